"""The solver against dense least squares, and against the paper's recursion written out."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from grds_ros.errors import InputError
from grds_ros.graph.problem import Problem
from grds_ros.graph.readings import Anchor, Reading
from grds_ros.solver.central import linear
from grds_ros.solver.central.answer import Central
from grds_ros.solver.quality import MAX_UNKNOWNS, assess
from grds_ros.solver.solution import judge
from grds_ros.solver.solve import solve
from grds_ros.tuning.names import SCHEMES
from grds_ros.tuning.schemes import tune

WORLD = nx.connected_watts_strogatz_graph(14, 4, 0.3, seed=1)


def noisy(graph, dim=1, anchors="", seed=0):
    """Return a problem with a fixed anchor for each "f" in `anchors`, a soft one for each "s"."""
    rng = np.random.default_rng(seed)
    truth = 10 * rng.normal(size=(len(graph), dim))
    readings = []
    for i, j in graph.edges:
        root = 0.1 * (np.eye(dim) + rng.uniform(-0.3, 0.3, (dim, dim)))
        value = truth[j] - truth[i] + root @ rng.uniform(-1, 1, dim)
        readings.append(Reading(str(i), str(j), value, root @ root.T))
    kinds = {"f": None, "s": 0.04}
    return Problem.of(readings, [Anchor(str(i), truth[i], kinds[k]) for i, k in enumerate(anchors)])


def dense(problem):
    """Return the answer of least norm and its covariance, from whitened equations."""
    n, dim = len(problem.nodes), problem.space.dim
    unit = np.eye(n)
    terms = [
        (unit[j] - unit[i], value, information)
        for (i, j), value, information in zip(
            problem.edges, problem.values, problem.information, strict=True
        )
    ] + list(zip(unit, problem.known, problem.priors, strict=True))
    rows, right = [], []
    for signs, value, information in terms:
        eigenvalues, vectors = np.linalg.eigh(information)
        root = (vectors * np.sqrt(eigenvalues)).T
        rows.append(np.kron(signs * ~problem.fixed, root))
        right.append(root @ (value - (signs * problem.fixed) @ problem.known))
    inverse = np.linalg.pinv(np.vstack(rows), 1e-10)
    x = (inverse @ np.concatenate(right)).reshape(n, dim)
    return np.where(problem.fixed[:, None], problem.known, x), inverse @ inverse.T


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("dim", "anchors"), [(1, ""), (2, "fs"), (3, "s")])
def test_every_scheme_ends_within_the_tolerance_and_no_later(scheme, dim, anchors):
    problem = noisy(WORLD, dim, anchors)
    solution = solve(problem, scheme, tolerance=1e-5)
    distance = np.linalg.norm(solution.states - dense(problem)[0], axis=1).max()
    assert solution.converged
    assert distance <= 1e-5 < solution.errors[-2] * 1.001
    assert solution.distance == pytest.approx(distance, abs=1e-11)


@pytest.mark.parametrize("scheme", ["plain", "eta", "optimal"])
@pytest.mark.parametrize("rounds", [0, 1, 7, 60])
def test_cold_rounds_are_the_papers_recursion(scheme, rounds):
    rng = np.random.default_rng(2)
    seen = {(i, j): rng.normal() for i in WORLD for j in WORLD[i]}
    problem = Problem.of([Reading(str(i), str(j), z, 1) for (i, j), z in seen.items()])
    q = dict(zip(map(int, problem.nodes), tune(problem.network(), scheme).q, strict=True))
    x = dict.fromkeys(q, 0.0)
    for _ in range(rounds):
        best = {i: np.mean([x[j] + (seen[j, i] - seen[i, j]) / 2 for j in WORLD[i]]) for i in x}
        x = {i: q[i] * x[i] + (1 - q[i]) * best[i] for i in x}
    expected = np.array(list(x.values()))
    solution = solve(problem, scheme, cold=True, rounds=rounds)
    assert solution.rounds == rounds
    np.testing.assert_allclose(solution.states[:, 0], expected - expected.mean(), atol=1e-13)


def test_warm_start_solves_a_tree_in_no_rounds():
    problem = noisy(nx.balanced_tree(2, 5), 2, "f")
    solution = solve(problem)
    assert solution.rounds == 0
    np.testing.assert_allclose(solution.states, dense(problem)[0], atol=1e-9)


def test_large_coordinates_cost_no_rounds_and_no_accuracy():
    near = noisy(nx.cycle_graph(40), 3, "f")
    far = replace(near, known=near.known + 6e6)
    assert solve(far, "eta").rounds == pytest.approx(solve(near, "eta").rounds, abs=2)
    solution = solve(far, "eta", cold=True, tolerance=1e-8)
    assert solution.converged
    np.testing.assert_allclose(solution.states - 6e6, dense(near)[0], atol=1.1e-8, rtol=0)


def test_parts_are_solved_each_by_itself():
    problem = noisy(nx.disjoint_union_all([WORLD, nx.cycle_graph(6), nx.path_graph(2)]), 2, "f")
    solution = solve(problem, cold=True)
    assert solution.converged
    np.testing.assert_allclose(solution.states, dense(problem)[0], atol=1e-6)


def test_axis_that_nothing_anchors_has_zero_mean():
    problem = noisy(WORLD, 2).with_anchors([Anchor("0", [5, 5], np.diag([1, 1e308]))])
    np.testing.assert_allclose(solve(problem).states, dense(problem)[0], atol=1e-6)


def test_plain_on_a_bipartite_graph_is_explained_unless_the_answer_is_reached():
    problem = noisy(nx.path_graph(6))
    assert "bipartite" in solve(problem, "plain", cold=True).reason
    assert solve(problem, "plain", cold=True, rounds=1500).rounds == 1500
    assert solve(problem, "plain").converged


@pytest.mark.parametrize(
    ("variance", "scheme", "tolerance", "reason"),
    [
        (1, "auto", 1e-20, "below the rounding"),
        (1e-10, "eta", 1e-6, "would need about"),
        (1e-24, "auto", 1e-6, "too unequal"),
    ],
)
def test_hopeless_work_ends_early_with_the_reason(variance, scheme, tolerance, reason):
    readings = [Reading("a", "b", 1, 1), Reading("b", "c", 1, variance), Reading("c", "a", 1, 1)]
    solution = solve(Problem.of(readings, [Anchor("a", 0)]), scheme, tolerance=tolerance)
    assert not solution.converged
    assert reason in solution.reason
    assert solution.rounds <= 1000


def test_anchor_far_weaker_than_the_readings_still_holds():
    loose = noisy(WORLD)
    solution = solve(loose.with_anchors([Anchor("0", 1000, 1e7)]), cold=True)
    answer = dense(loose)[0]
    assert solution.converged
    np.testing.assert_allclose(solution.states, answer - answer[0] + 1000, atol=1e-6, rtol=0)


def test_small_world_is_solved_without_factors(monkeypatch):
    problem = noisy(nx.connected_watts_strogatz_graph(2500, 6, 0.3, seed=0))
    with monkeypatch.context() as patch:
        patch.delattr(linear, "splu")
        iterated = Central(problem)
    monkeypatch.setattr(linear, "ALWAYS_FACTORED", 2500)
    np.testing.assert_allclose(iterated.states, Central(problem).states, atol=1e-12, rtol=0)


def test_any_estimates_are_judged_up_to_their_offset():
    problem = noisy(WORLD, 2)
    central, answer = Central(problem), dense(problem)[0]
    moved = judge(central, answer + [100, -7], rounds=1, rate=0.5, scheme="eta")
    assert moved.converged
    np.testing.assert_allclose(moved.states, answer, atol=1e-10)
    for error in (1e-5, np.nan):
        answer[3, 1] += error
        assert not judge(central, answer, rounds=1, rate=0.5, scheme="eta").converged


@pytest.mark.parametrize(("dim", "anchors"), [(1, ""), (3, ""), (2, "fs"), (1, "s")])
def test_sigmas_are_those_of_the_pseudo_inverse(dim, anchors):
    problem = noisy(nx.disjoint_union(WORLD, nx.cycle_graph(9)), dim, anchors)
    quality = assess(problem)
    expected = np.sqrt(dense(problem)[1].diagonal())
    np.testing.assert_allclose(quality.sigmas.ravel(), expected, atol=1e-10)
    assert quality.blunders == ()


@pytest.mark.parametrize("dim", [1, 3])
def test_only_the_blunders_are_named(dim):
    problem = noisy(nx.complete_graph(8), dim, "fsss")
    problem.values[5, 0] += 30
    problem.values[20, -1] -= 2
    problem.known[2, 0] += 9
    named = [(blunder.source, blunder.target) for blunder in assess(problem).blunders]
    assert named == [("0", "6"), (None, "2"), ("3", "6")]


def test_readings_of_a_single_loop_cannot_be_told_apart():
    loop = [Reading(a, b, 4, 1) for a, b in ("ab", "bc", "ca")]
    blunders = assess(Problem.of([*loop, Reading("c", "d", 99, 1)])).blunders
    assert [blunder.residual for blunder in blunders] == pytest.approx([12 / np.sqrt(3)] * 3)


def test_sigmas_have_a_limit():
    chain = [Reading(str(k), str(k + 1), np.zeros(16), 1) for k in range(MAX_UNKNOWNS // 16)]
    with pytest.raises(InputError, match="at most 20,000 unknowns"):
        assess(Problem.of(chain))
