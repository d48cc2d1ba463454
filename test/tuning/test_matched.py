"""The rounds that the matched schedule takes, in floating point."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from tuning_reference import Trial, network_of, random_graph, tree

from grds_ros.io.readings import read_problem
from grds_ros.tuning.analysis.named import named_network
from grds_ros.tuning.schemes import tune


def weighted(name, span, seed=0):
    network = named_network(name)
    exponents = np.random.default_rng(seed).random(network.weights.shape)
    return replace(network, weights=span**exponents)


FAMILIES = {
    "line": lambda: named_network("line:500"),
    "weighted line": lambda: weighted("line:150", 1e4),
    "ring": lambda: named_network("ring:301"),
    "star": lambda: weighted("star:100", 1e4),
    "complete": lambda: named_network("complete:30"),
    "tree": lambda: network_of(tree(500)),
    "weighted tree": lambda: network_of(tree(100), 1e4, fixed=[0]),
    "binary tree": lambda: network_of(nx.balanced_tree(2, 7)),
    "lollipop": lambda: network_of(nx.lollipop_graph(40, 100)),
    "barbell": lambda: named_network("barbell:50,50"),
    "caves": lambda: network_of(nx.connected_caveman_graph(30, 10), 100),
    "hubs": lambda: network_of(nx.barabasi_albert_graph(500, 2, seed=1)),
    "small world": lambda: named_network("watts-strogatz:500"),
    "geometric": lambda: weighted("geometric:500", 100),
    "grid, weights to 1e6": lambda: weighted("grid:15", 1e6),
    "geometric, weights to 1e12": lambda: weighted("geometric:200", 1e12),
    "3-D tree": lambda: network_of(tree(60), 100, dim=3, fixed=[0]),
    "3-D grid": lambda: network_of(nx.grid_2d_graph(10, 10), 100, dim=3, soft=[0]),
}


def reaches_1e6_within(rounds, network, tuning):
    errors = Trial(network).errors(tuning, rounds)
    return errors.min() <= 1e-6 * errors[0]


@pytest.mark.parametrize(
    ("name", "span", "rounds"),
    [
        ("small-world", 1, 16),
        ("circulant:36,1,2", 1, 24),
        ("barbell:10,4", 1, 24),
        ("grid:8x8", 1, 32),
        ("line:20", 1, 40),
        *((f"geometric:60,{seed}", 100, 70) for seed in range(5)),
    ],
)
def test_rounds_on_the_reference_graphs(name, span, rounds):
    network = weighted(name, span)
    errors = Trial(network).errors(tune(network, "matched"), rounds)
    assert errors[-1] <= 1e-6 * errors[0]


@pytest.mark.parametrize("name", FAMILIES)
def test_at_most_twice_conjugate_gradients_on_each_family(name):
    network = FAMILIES[name]()
    assert reaches_1e6_within(2 * Trial(network).conjugate_gradients(), network, tune(network))


@pytest.mark.parametrize("seed", range(40))
def test_at_most_twice_conjugate_gradients_on_random_networks(seed):
    span, dim, fixed = 100.0 ** (seed % 4), 1 + seed % 3, [0][: seed % 2]
    network = network_of(random_graph(seed, 30), span, dim, fixed, seed=seed)
    assert reaches_1e6_within(2 * Trial(network).conjugate_gradients(), network, tune(network))


@pytest.mark.parametrize(
    "name", ["level_ghilani", "level_krumm", "level_stroner", "gnss_ghilani", "gnss_dopnul"]
)
def test_at_most_twice_conjugate_gradients_on_surveys(data, name):
    folder = data / "survey" / name
    network = read_problem(folder / "measurements.csv", folder / "anchors.csv").network()
    assert reaches_1e6_within(2 * Trial(network).conjugate_gradients(), network, tune(network))


@pytest.mark.parametrize("name", ["line", "tree", "lollipop", "caves", "geometric", "3-D tree"])
def test_coordinates_in_the_millions_end_within_ten_microns_and_stay_there(name):
    network = FAMILIES[name]()
    tuning = tune(network)
    length = len(tuning.schedule.a)
    errors = Trial(network, offset=6e6, scatter=1.0).errors(tuning, length + 100)
    assert errors[length:].max() < 1e-5


def test_the_steady_pair_does_not_undo_the_schedule():
    network = named_network("line:100")
    tuning = tune(network)
    length = len(tuning.schedule.a)
    errors = Trial(network).errors(tuning, length + 200)
    assert errors[length:].max() < 1e-10 * errors[0]


def test_weights_that_differ_by_rounding_do_no_harm():
    network = weighted("geometric:100", 100)
    noise = 1e-9 * np.random.default_rng(0).standard_normal(network.weights.shape)
    tuning = tune(replace(network, weights=network.weights * (1 + noise)))
    assert reaches_1e6_within(tuning.rounds(), network, tuning)
