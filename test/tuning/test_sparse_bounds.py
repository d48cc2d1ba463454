"""Past the dense size, the bounds must enclose the spectrum closely."""

import tracemalloc
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import eigvalsh
from tuning_reference import Trial, laplacian_of, network_of, tree

from grds_ros.tuning.analysis.named import named_network
from grds_ros.tuning.laplacian import Laplacian
from grds_ros.tuning.schemes import tune

GRAPHS = {
    "grid": nx.grid_2d_graph(23, 23),
    "odd ring": nx.cycle_graph(511),
    "star": nx.star_graph(510),
    "tree": tree(510),
    "lollipop": nx.lollipop_graph(60, 450),
    "small world": nx.connected_watts_strogatz_graph(510, 6, 0.1, seed=0),
}


def true_ends(network, q=0.0):
    free = ~network.fixed
    matrix = laplacian_of(network)[np.ix_(free, free)]
    values = eigvalsh(matrix, np.diag(matrix.diagonal() / (1 - q * np.ones(len(free)))[free]))
    return values[0 if network.anchored else 1], values[-1]


@pytest.mark.parametrize("anchors", [{}, {"fixed": [0], "span": 100}, {"soft": [0]}])
@pytest.mark.parametrize("name", GRAPHS)
def test_the_bounds_enclose_the_spectrum(name, anchors):
    network = network_of(GRAPHS[name], **anchors)
    laplacian, (low, high) = Laplacian(network), true_ends(network)
    assert not laplacian.dense
    assert 0.9 * low <= laplacian.ends.low <= low + 1e-13
    assert high - 1e-13 <= laplacian.ends.high <= 1.02 * high


@pytest.mark.parametrize("name", GRAPHS)
def test_an_axis_that_nothing_measures_does_not_close_the_gap(name):
    scalar = network_of(GRAPHS[name], 10)
    flat = replace(
        scalar, weights=scalar.weights * np.diag([1.0, 0.0]), priors=scalar.priors * np.eye(2)
    )
    low = true_ends(scalar)[0]
    assert 0.9 * low <= tune(flat).gap <= low + 1e-13


def test_a_weak_link_between_two_clusters_is_found():
    half = nx.random_regular_graph(4, 300, seed=0)
    graph = nx.disjoint_union(half, half)
    graph.add_edge(0, 300)
    network = network_of(graph)
    network.weights[(network.edges == (0, 300)).all(axis=1)] = 1e-7
    assert tune(network).gap == pytest.approx(true_ends(network)[0], rel=0.1, abs=0)


@pytest.mark.parametrize("scheme", ["plain", "eta", "rho", "epsilon", "random", "chebyshev"])
def test_the_reported_rate_is_a_close_upper_bound(scheme):
    network = network_of(GRAPHS["small world"], 10)
    tuning = tune(network, scheme)
    low, high = true_ends(network, tuning.q)
    slack = min(low, 2 - high)
    assert 0.8 * slack <= 1 - tuning.gain_rate <= slack + 1e-12


def test_a_large_network_gets_chebyshev_in_linear_memory():
    network = named_network("watts-strogatz:5000")
    tracemalloc.start()
    tuning = tune(network)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert tuning.scheme == "chebyshev"
    assert peak < 8 * 5000**2 / 20
    errors = Trial(network).errors(tuning, tuning.rounds())
    assert errors[-1] <= 1e-6 * errors[0]
