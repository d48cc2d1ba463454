"""The topology report, the check of gains, and the named graphs."""

import itertools

import networkx as nx
import numpy as np
import pytest
from tuning_reference import laplacian_of, network_of, random_graph, rate_of

from grds_ros.errors import InputError
from grds_ros.tuning.analysis import cheeger
from grds_ros.tuning.analysis.compare import analyze
from grds_ros.tuning.analysis.named import named_network
from grds_ros.tuning.analysis.topology import check_gains, topology
from grds_ros.tuning.laplacian import Laplacian


def facts_of(network):
    return topology(Laplacian(network))


def cheeger_by_networkx(network):
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(*network.edges.T, network.weights.ravel(), strict=True))
    sides = (s for k in range(1, len(graph)) for s in itertools.combinations(graph, k))
    return min(nx.conductance(graph, side, weight="weight") for side in sides)


@pytest.mark.parametrize("seed", range(15))
def test_facts_agree_with_networkx(seed):
    graph = random_graph(seed, 9)
    facts, spectrum = facts_of(network_of(graph)), nx.normalized_laplacian_spectrum(graph)
    assert (facts.nodes, facts.edges) == (len(graph), len(graph.edges))
    assert facts.bipartite == nx.is_bipartite(graph)
    assert (facts.lambda_1, facts.lambda_max) == pytest.approx((spectrum[1], spectrum[-1]))
    shared = (
        len(set(graph[i]) & set(graph[j])) / (2 * max(graph.degree[i], graph.degree[j]))
        for i, j in graph.edges
    )
    assert facts.h == pytest.approx(min(shared))


@pytest.mark.parametrize("seed", range(15))
def test_the_cheeger_constant_and_its_bounds(seed, monkeypatch):
    network = network_of(random_graph(seed, 9), [1, 100, 1e12][seed % 3], seed=seed)
    expected = cheeger_by_networkx(network)
    value = pytest.approx(expected, rel=1e-9, abs=0)
    assert facts_of(network).cheeger == (value, value, True)
    monkeypatch.setattr(cheeger, "MAX_EXACT_NODES", 2)
    lower, upper, exact = facts_of(network).cheeger
    assert not exact
    assert lower <= expected * (1 + 1e-3)
    assert expected * (1 - 1e-9) <= upper <= np.sqrt(4 * lower) * (1 + 1e-3)


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        (nx.petersen_graph(), True),
        (nx.complete_bipartite_graph(3, 3), True),
        (nx.cycle_graph(9), True),
        (nx.circular_ladder_graph(12), True),  # 1 + 2 cos(2π/n) passes 2√2 before n = 16.
        (nx.circular_ladder_graph(16), False),
        (nx.circulant_graph(600, [1, 2]), False),
        (nx.star_graph(4), False),
    ],
)
def test_the_ramanujan_property(graph, expected):
    assert facts_of(network_of(graph)).ramanujan == expected


@pytest.mark.parametrize("seed", range(8))
def test_the_domains_of_eta_and_epsilon_end_where_convergence_does(seed):
    network = network_of(random_graph(seed), 10, fixed=[0][: seed % 2])
    domains, degrees = facts_of(network).domains, laplacian_of(network).diagonal()
    assert rate_of(network, domains["eta"][0]) == pytest.approx(1)
    assert rate_of(network, 1 - domains["epsilon"][1] * degrees) == pytest.approx(1)
    rho = domains["rho"][0]
    assert (rho / (2 * degrees + rho))[~network.fixed].min() == pytest.approx(domains["eta"][0])


def test_gains_outside_the_safe_domain_may_still_converge():
    network = named_network("line:3")
    for q, converges, unsafe in [
        ([0.3, 0.3, 0.3], True, ()),
        ([0.4, -0.2, 0.4], True, ("1",)),
        ([0.0, 0.0, 0.0], False, ("0", "1", "2")),
        ([0.1, -0.5, 0.1], False, ("1",)),
    ]:
        check = check_gains(Laplacian(network), np.array(q))
        assert (check.converges, check.unsafe) == (converges, unsafe)
        assert check.rate == pytest.approx(rate_of(network, np.array(q)))


@pytest.mark.parametrize(
    ("gains", "cause"),
    [([0, 1, 0], "gain of '1' is 1,"), (np.nan, "gain of '0' is nan"), ([0, 0], "3 nodes, but 2")],
)
def test_impossible_gains_are_refused(gains, cause):
    with pytest.raises(InputError, match=cause):
        analyze(named_network("line:3"), ["eta"], gains=gains)


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        ("small-world", 22, 76),
        ("circulant", 36, 72),
        ("circulant:10,1,3,5", 10, 25),
        ("friendship", 19, 27),
        ("Ramanujan", 16, 24),
        ("ring:7", 7, 7),
        ("path:7", 7, 6),
        ("grid:3x4", 12, 17),
        ("grid:3", 9, 12),
        ("star:5", 5, 4),
        ("complete:5", 5, 10),
        ("barbell:10,4", 24, 95),
        ("watts-strogatz:20,3", 20, 60),
    ],
)
def test_named_graphs_have_their_sizes(name, nodes, edges):
    network = named_network(name)
    assert (len(network.nodes), len(network.edges)) == (nodes, edges)


@pytest.mark.parametrize("size", [2, 3, 10, 60])
def test_geometric_graphs_are_connected(size):
    for seed in range(5):
        laplacian = laplacian_of(named_network(f"geometric:{size},{seed}"))
        assert np.linalg.matrix_rank(laplacian) == size - 1


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("torus:4", "no graph has this name"),
        ("ring", "write it as ring:N"),
        ("ring:-4", "whole numbers"),
        ("ring:1", "at least 2 nodes"),
        ("grid:0x5", "at least 2 nodes"),
        ("friendship:8", "odd"),
        ("circulant:5,5", "offset"),
        ("complete:100000", "at most"),
        ("line:999999999", "at most"),
        ("small-world:30", "write it as small-world$"),
    ],
)
def test_bad_names_are_explained(name, cause):
    with pytest.raises(InputError, match=cause):
        named_network(name)
