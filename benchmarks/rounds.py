"""Rounds to a relative error of 1e-6 from zero: every scheme, and the usual rivals.

All methods get the same noisy readings. Gauss-Seidel updates one node at a time, so a sweep takes
a round for each colour of a colouring. Conjugate gradients needs two fleet-wide sums an iteration,
each of which takes at least the diameter in rounds. Belief propagation sends each neighbour a
message of its own, and needs no tuning.
"""

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse

from grds_ros.cli.table import table
from grds_ros.geometry.spaces import Array, Vector
from grds_ros.graph.problem import Problem
from grds_ros.io.readings import read_problem
from grds_ros.solver.central.answer import Central
from grds_ros.solver.equations import block_diagonal
from grds_ros.solver.rounds import iterate
from grds_ros.solver.start import cold_start
from grds_ros.tuning.analysis.named import named_network
from grds_ros.tuning.names import SCHEMES
from grds_ros.tuning.schemes import tune

LIMIT = 20_000
GRAPHS = {  # name: the span of its weights
    "small-world": 1,
    "circulant:36,1,2": 1,
    "barbell:10,4": 1,
    "grid:8x8": 1,
    "line:20": 1,
    "geometric:60": 100,
}


def main() -> None:
    problems = {name: simulated(name, span) for name, span in GRAPHS.items()}
    show(problems)
    folder = Path(os.environ.get("GRDS_DATA", "")) / "survey"
    surveys = sorted(folder.glob("*/measurements.csv"))
    if not surveys:
        print("Set GRDS_DATA to add the survey networks.")
        return
    show({path.parent.name: read_problem(path, path.with_name("anchors.csv")) for path in surveys})


def simulated(name: str, span: float = 1.0) -> Problem:
    """Return noisy readings of random states on a named graph, with weights from 1 to `span`."""
    network, rng = named_network(name), np.random.default_rng(0)
    truth = 10 * rng.standard_normal((len(network.nodes), 1))
    information = span ** rng.random(network.weights.shape)
    values = truth[network.edges[:, 1]] - truth[network.edges[:, 0]]
    values += 0.1 * rng.standard_normal(values.shape) / np.sqrt(information[:, 0])
    return Problem(
        Vector(1),
        network.nodes,
        network.edges,
        values,
        information,
        network.fixed,
        network.priors,
        np.zeros_like(truth),
    )


def show(problems: dict[str, Problem]) -> None:
    columns = [measure(problem) for problem in problems.values()]
    rows = [[method, *(column[method] for column in columns)] for method in columns[0]]
    print(table([["", *problems], *rows], "<" + ">" * len(columns)), end="\n\n", flush=True)


def measure(problem: Problem) -> dict[str, str]:
    central, network = Central(problem), problem.network()
    graph = nx.Graph(problem.edges.tolist())
    start = cold_start(problem)
    goal = 1e-6 * np.linalg.norm(central.centred(start) - central.states)

    def count(iterates: Iterator[Array]) -> int:
        for k, x in enumerate(islice(iterates, LIMIT + 1)):
            if np.linalg.norm(central.centred(x.reshape(start.shape)) - central.states) <= goal:
                return k
        return LIMIT + 1

    def text(rounds: int, factor: int = 1) -> str:
        return f">{LIMIT * factor}" if rounds > LIMIT else str(rounds * factor)

    results = {}
    for scheme in SCHEMES[1:]:
        tuning = tune(network, scheme)
        iterates = iterate(network, central.equations, tuning, start)
        results[scheme] = "never" if tuning.problem else text(count(iterates))
    colours = nx.greedy_color(graph, "DSATUR")
    classes = np.array([colours[node] for node in range(len(graph))])
    sweeps, iterations = count(gauss_seidel(central, classes)), count(conjugate_gradients(central))
    diameter = nx.diameter(graph)
    return results | {
        "Gauss-Seidel, sweeps": text(sweeps),
        "Gauss-Seidel, rounds": text(sweeps, len(set(classes[~problem.fixed]))),
        "belief propagation": text(count(belief_propagation(central))),
        "conjugate gradients": text(iterations),
        "  with its sums": text(iterations, 1 + 2 * diameter),
        "diameter": str(diameter),
    }


def gauss_seidel(central: Central, colours: Array) -> Iterator[Array]:
    """Yield the states after each sweep, in which nodes of one colour update together."""
    x = cold_start(central.problem).ravel()
    inverses = [inverse_diagonal(central.problem, colours == each) for each in np.unique(colours)]
    while True:
        yield x
        for inverse in inverses:
            x = x + inverse @ central.equations.pull(x)


def conjugate_gradients(central: Central) -> Iterator[Array]:
    """Yield the iterates, preconditioned by the diagonal blocks."""
    x = cold_start(central.problem).ravel()
    inverse, residual = inverse_diagonal(central.problem, True), central.equations.pull(x)
    direction, square = np.zeros_like(x), np.inf
    while True:
        yield x
        scaled = inverse @ residual
        before, square = square, residual @ scaled
        direction = scaled + square / before * direction
        image = central.equations.normal @ direction
        length = square / (direction @ image)
        x, residual = x + length * direction, residual - length * image


def inverse_diagonal(problem: Problem, chosen: Array | bool) -> sparse.csr_matrix:
    blocks = np.linalg.inv(2 * problem.network().degrees())
    return block_diagonal(blocks * (chosen & ~problem.fixed)[:, None, None])


def belief_propagation(central: Central) -> Iterator[Array]:
    """Yield the means of Gaussian belief propagation, every node sending once a round.

    It runs on the normal equations, so repeated readings of a pair make no loop. Without an
    anchor a tree's last precision is singular; a prior of 1e-9 of each diagonal block mends that.
    On other bipartite graphs with no anchor it oscillates, as `plain` does.
    """
    problem = central.problem
    size, dim = problem.known.shape
    x = cold_start(problem)
    sources, targets = np.unique(np.vstack([problem.edges, problem.edges[:, ::-1]]), axis=0).T
    reverse = np.lexsort((sources, targets))
    normal = central.equations.normal.toarray().reshape(size, dim, size, dim)
    couplings = (
        normal[targets, :, sources]
        * ~(problem.fixed[sources] | problem.fixed[targets])[:, None, None]
    )
    own = normal[np.arange(size), :, np.arange(size)]
    own *= 1.0 if problem.anchored.any() else 1 + 1e-9
    pulls = central.equations.pull(x.ravel()).reshape(size, dim, 1) * ~problem.fixed[:, None, None]
    precisions, shifts = np.zeros_like(couplings), np.zeros((len(sources), dim, 1))
    yield x
    while True:
        total, drive = own.copy(), pulls.copy()
        np.add.at(total, targets, precisions)
        np.add.at(drive, targets, shifts)
        yield x + np.linalg.solve(total, drive)[:, :, 0]
        gains = couplings @ np.linalg.inv(total[sources] - precisions[reverse])
        precisions, shifts = (
            -gains @ couplings.swapaxes(1, 2),
            -gains @ (drive[sources] - shifts[reverse]),
        )
