"""Every scheme, on every kind of network, against the state matrix itself."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from tuning_reference import Trial, laplacian_of, network_of, random_graph, rate_of, state_matrix

from grds_ros.errors import InputError
from grds_ros.graph.network import Network
from grds_ros.graph.update import MAX_SCHEDULE
from grds_ros.tuning.analysis.named import named_network
from grds_ros.tuning.components import split
from grds_ros.tuning.names import SCHEMES
from grds_ros.tuning.schemes import tune

GRAPH = nx.lollipop_graph(4, 3)


def unmeasured(network, edges):
    """Return a network whose `edges` do not measure the last axis."""
    weights = network.weights.copy()
    weights[edges, -1] = weights[edges, :, -1] = 0.0
    return replace(network, weights=weights)


def along_one_direction(network):
    directions = np.random.default_rng(0).standard_normal((len(network.edges), network.dim, 1))
    return replace(network, weights=directions @ directions.swapaxes(1, 2))


def repeated(network):
    return replace(
        network,
        edges=np.vstack([network.edges, network.edges[:3, ::-1]]),
        weights=np.vstack([network.weights, network.weights[:3]]),
    )


NETWORKS = {
    "weighted": network_of(GRAPH, 30),
    "fixed": network_of(GRAPH, 30, fixed=[0, 5]),
    "soft": network_of(GRAPH, 30, soft=[6]),
    "vectors": network_of(GRAPH, 10, dim=3),
    "anchored vectors": network_of(GRAPH, 10, dim=2, fixed=[1], soft=[6]),
    "repeated edges": repeated(network_of(GRAPH, 10)),
    "one free node": network_of(nx.star_graph(3), 10, dim=2, fixed=[1, 2, 3]),
    "lone soft anchor": network_of(nx.empty_graph(1), dim=2, soft=[0]),
    "complete": network_of(nx.complete_graph(6)),
}
SINGULAR = {
    "an axis that nothing measures": unmeasured(network_of(GRAPH, 10, dim=3), slice(None)),
    "an axis that falls apart": unmeasured(network_of(nx.barbell_graph(3, 0), dim=2), [3]),
    "a leaf with a loose axis": unmeasured(network_of(GRAPH, dim=2, fixed=[0]), [-1]),
    "ranges": along_one_direction(network_of(nx.wheel_graph(6), dim=2, fixed=[0])),
    "a prior on one axis": replace(
        network_of(GRAPH, dim=2), priors=np.eye(7)[0][:, None, None] * np.diag([1.0, 0.0])
    ),
}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", NETWORKS | SINGULAR)
def test_the_reported_rate_is_that_of_the_state_matrix(name, scheme):
    network = (NETWORKS | SINGULAR)[name]
    tuning = tune(network, scheme)
    assert tuning.gain_rate == pytest.approx(rate_of(network, tuning.q), abs=1e-7)
    assert np.abs(tuning.q).max() < 1
    assert not tuning.q[network.fixed].any()
    assert tuning.scheme == ("matched" if scheme == "auto" else scheme)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", NETWORKS)
def test_the_predicted_rounds_suffice(name, scheme):
    tuning = tune(NETWORKS[name], scheme)
    rounds = tuning.rounds(1e-5)
    errors = Trial(NETWORKS[name]).errors(tuning, rounds)
    # The prediction holds in a weighted norm, and this error is in the plain one.
    assert errors[-1] <= 3e-5 * errors[0]
    assert tuning.errors(rounds)[-1] <= 1e-5 < tuning.errors(rounds)[-2]


@pytest.mark.parametrize("name", NETWORKS | SINGULAR)
def test_the_gap_is_the_smallest_eigenvalue_that_is_not_zero(name):
    network = (NETWORKS | SINGULAR)[name]
    eigenvalues = 1 - np.linalg.eigvals(state_matrix(network, 0.0)).real
    assert tune(network).gap == pytest.approx(eigenvalues[eigenvalues > 1e-9].min())


@pytest.mark.parametrize("scheme", ["eta", "rho", "epsilon"])
@pytest.mark.parametrize("seed", range(8))
def test_no_other_parameter_is_better(scheme, seed):
    network = network_of(random_graph(seed), 20, fixed=[0][: seed % 2])
    degrees, tuning = laplacian_of(network).diagonal(), tune(network, scheme)
    gains = {
        "eta": lambda eta: np.full(len(degrees), eta),
        "rho": lambda rho: rho / (2 * degrees + rho),
        "epsilon": lambda epsilon: 1 - epsilon * degrees,
    }[scheme]
    free = ~network.fixed
    assert tuning.q[free] == pytest.approx(gains(tuning.parameter)[free], abs=1e-9)
    for factor in (0.5, 0.99, 1.01, 1.3):
        assert rate_of(network, gains(factor * tuning.parameter)) >= tuning.rate - 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_wider_choices_are_never_worse(seed):
    network = network_of(random_graph(seed, 8), 20, dim=1 + seed % 2)
    rate = {scheme: tune(network, scheme).gain_rate for scheme in SCHEMES}
    for scheme in ("eta", "rho", "epsilon"):
        assert rate["greedy"] <= rate[scheme] <= rate[f"{scheme}-original"] + 1e-12
    assert rate["optimal"] <= min(rate.values()) + 1e-6


@pytest.mark.parametrize("scheme", ["random", "greedy"])
def test_the_seed_decides_the_draw(scheme):
    first, again, other = (tune(NETWORKS["weighted"], scheme, seed=s).q for s in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize("graph", ["line:2", "ring:6", "grid:3x4", "grid:25x25"])
def test_plain_on_a_bipartite_graph_is_explained_unless_it_is_anchored(graph):
    network = named_network(graph)
    tuning = tune(network, "plain")
    assert "bipartite" in tuning.problem
    assert tuning.rounds() is None
    anchored = replace(network, fixed=np.arange(len(network.nodes)) == 0)
    assert tune(anchored, "plain").problem is None
    assert tune(network, "eta").problem is None


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("graph", [nx.path_graph(3), nx.empty_graph(1)])
def test_nothing_to_estimate_takes_no_round(graph, scheme):
    tuning = tune(network_of(graph, fixed=range(3) if graph.edges else ()), scheme)
    assert (tuning.rate, tuning.rounds(), tuning.problem, tuning.q.any()) == (0, 0, None, False)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", range(4))
def test_weights_spanning_1e12_give_usable_gains(scheme, seed):
    tuning = tune(network_of(random_graph(seed, 7), 1e12, dim=1 + seed % 2), scheme)
    assert np.abs(tuning.q).max() < 1
    assert np.isfinite([*tuning.schedule.a, *tuning.schedule.b]).all()
    assert 1 <= tuning.schedule.omega < 2
    assert tuning.rate < 1 or tuning.problem
    assert len(tuning.schedule.a) <= MAX_SCHEDULE


def test_a_weak_link_is_not_taken_for_a_missing_one():
    network = Network.from_edges([("a", "b", 1.0), ("b", "c", 1e-12), ("c", "d", 1.0)])
    assert tune(network).gap == pytest.approx(1e-12, rel=1e-2, abs=0)


def test_a_link_too_weak_for_doubles_is_explained():
    tuning = tune(Network.from_edges([("a", "b", 1.0), ("b", "c", 1e-20), ("c", "d", 1.0)]))
    assert "weights are too unequal" in tuning.problem
    assert tuning.schedule.omega < 2


def test_the_units_of_the_axes_do_not_matter():
    network, units = NETWORKS["vectors"], np.diag([1e-6, 1.0, 1e6])
    scaled = replace(network, weights=units @ network.weights @ units)
    assert tune(scaled, "optimal").rate == pytest.approx(tune(network, "optimal").rate, abs=1e-6)


def test_inexact_weights_leave_room_at_the_top():
    network = named_network("small-world")
    loose, exact = tune(network, exact_weights=False), tune(network, "chebyshev")
    assert loose.scheme == "chebyshev"
    stiffer = Trial(network)
    stiffer.inverses *= 1.05
    assert stiffer.errors(loose, 100)[-1] < 1e-9
    assert stiffer.errors(exact, 100)[-1] > 1


def test_the_chebyshev_schedule_gives_the_chebyshev_polynomials():
    tuning = tune(named_network("line:20"), "chebyshev")
    rate, count = tuning.gain_rate, len(tuning.schedule.a)
    points = np.linspace(-rate, rate, 50)
    now = before = np.ones(50)
    for a, b in map(tuning.schedule.at, range(count)):
        now, before = now + a * (points - 1) * now + b * (now - before), now
    polynomial = np.polynomial.Chebyshev.basis(count)
    assert now == pytest.approx(polynomial(points / rate) / polynomial(1 / rate))
    assert tuning.schedule.omega == pytest.approx(2 / (1 + np.sqrt(1 - rate**2)))


@pytest.mark.parametrize("scheme", ["greedy", "optimal", "matched"])
def test_dense_schemes_refuse_large_networks(scheme):
    with pytest.raises(InputError, match=f"{scheme} takes at most 500 free nodes.* has 501"):
        tune(named_network("ring:501"), scheme)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="unknown scheme 'fast'.*matched"):
        tune(NETWORKS["weighted"], "fast")
    with pytest.raises(InputError, match="seed"):
        tune(NETWORKS["weighted"], "random", seed=-1)


def test_parts_carry_their_own_links_and_anchors():
    graph = nx.empty_graph(6)
    graph.add_edges_from([(0, 4), (1, 3), (3, 5)])
    network = network_of(graph, 10, fixed=[3], soft=[4])
    parts = split(network)
    assert [part.network.nodes for part in parts] == [("0", "4"), ("1", "3", "5"), ("2",)]
    for part, nodes, edges in parts:
        assert (laplacian_of(part) == laplacian_of(network)[np.ix_(nodes, nodes)]).all()
        assert (nodes[part.edges] == network.edges[edges]).all()
        assert (part.fixed == network.fixed[nodes]).all()
