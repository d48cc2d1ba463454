"""Robots that each own a run of a pose graph's poses reach its optimum."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pose_graph_reference import cost_of, position_error, scipy_answer

from grds_ros.api import SE2, Anchor, InputError, read_problem, solve
from grds_ros.io.g2o import g2o_text, parse_g2o
from grds_ros.sim.pose_graphs import measured, with_false_closures
from grds_ros.solver.central.answer import Central
from trials.pose_graphs import city, drive, torus

PUBLISHED = {
    "CSAIL": 40.4036,
    "INTEL": 215.84,
    "MITb": 41.207,
    "M3500": 137.91,
    "kitti_00": 98.307,
    "parking-garage": 1.2684,
    "sphere2500": 1351.4,
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_five_robots_reach_gtsams_optimum_in_thirty_rounds(data, name):
    problem = read_problem(data / "g2o" / f"{name}.g2o")
    solution = solve(problem, robots=5, rounds=30)
    assert solution.converged and solution.rounds == 30
    assert cost_of(problem, solution.states) == pytest.approx(PUBLISHED[name], rel=1e-3)


@pytest.mark.parametrize("robots", [1, 2, 7, 20])
@pytest.mark.parametrize("graph", [lambda: city(60, 1), lambda: torus(40, ring=8)])
def test_any_number_of_robots_agree_with_scipy(graph, robots):
    problem, truth = graph()
    solution = solve(problem, robots=robots, tolerance=1e-7)
    assert solution.converged
    assert np.abs(problem.space.local(solution.states, scipy_answer(problem, truth))).max() < 1e-5


def test_one_loop_through_twenty_robots_closes():
    turns = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    truth = SE2().normalize(np.c_[150 * np.cos(turns), 150 * np.sin(turns), turns + np.pi / 2])
    problem = measured(SE2(), truth, [(999, 0)], (0.04, 0.04, 0.01), np.random.default_rng(0))
    solution = solve(problem, robots=20)
    assert solution.converged and solution.rounds < 100
    assert cost_of(problem, solution.states) < 1.001 * cost_of(problem, Central(problem).states)


def test_nothing_but_rounds_carries_news_along_the_fleet():
    """A change in the last robot's readings cannot reach the first before it has been passed on."""
    turns = np.linspace(0, 1, 100)
    truth = np.c_[100 * turns, 0 * turns, 0 * turns]
    problem = measured(SE2(), truth, [(90, 99)], (0.1, 0.1, 0.01), np.random.default_rng(0))
    problem = problem.with_anchors([Anchor(n, truth[int(n)], np.eye(3)) for n in ("0", "99")])
    values = problem.values.copy()
    values[95, 0] += 1
    early, late = (
        [
            solve(p, robots=10, rounds=k).states[:10]
            for p in (problem, replace(problem, values=values))
        ]
        for k in (9, 40)
    )
    assert np.array_equal(*early) and not np.allclose(*late, atol=1e-3)


def test_vertex_lines_are_no_help():
    problem, truth = city(200)
    told = replace(problem, known=np.vstack([np.zeros(3), truth[1:]]))
    assert np.array_equal(*(solve(p, robots=4, rounds=8).states for p in (problem, told)))


@pytest.mark.parametrize("east", [0.0, 448251.795])
def test_anchors_hold_wherever_the_map_is(east):
    problem, truth = city(80, 2)
    truth = truth + [east, 12 * east, 0]
    soft = Anchor("40", truth[40] + [0.1, 0, 0], 0.01 * np.eye(3))
    problem = problem.with_anchors([Anchor("5", truth[5]), soft, Anchor("79", truth[79])])
    solution = solve(problem, robots=4, tolerance=1e-6)
    assert solution.converged and np.array_equal(solution.states[5], truth[5])
    assert np.abs(SE2().local(solution.states, Central(problem).states)).max() < 1e-5


def test_runs_may_fall_apart_and_so_may_the_graph():
    problem, _ = city(120, 3)
    order = np.random.default_rng(0).permutation(240)
    edges = order[np.vstack([problem.edges, problem.edges + 120])]
    twice = {
        name: np.concatenate([getattr(problem, name)] * 2)
        for name in ("values", "information", "fixed", "priors", "known")
    }
    shuffled = replace(problem, nodes=tuple(map(str, range(240))), edges=edges, **twice)
    solution = solve(shuffled, robots=3)
    assert solution.converged
    best = cost_of(problem, Central(problem).states)
    assert cost_of(shuffled, solution.states) == pytest.approx(2 * best, rel=1e-3)


def test_a_repeated_line_counts_twice():
    problem, truth = city(40)
    rows = np.r_[: len(problem.edges), 3, 3, 19]
    repeated = replace(
        problem, **{n: getattr(problem, n)[rows] for n in ("edges", "values", "information")}
    )
    states = solve(repeated, robots=2, tolerance=1e-7).states
    assert_allclose(SE2().local(states, scipy_answer(repeated, truth)), 0, atol=1e-5)


@pytest.mark.parametrize(
    "graph", [lambda: city(600), lambda: drive(3000), lambda: torus(300, ring=20)]
)
def test_a_fifth_of_the_closures_may_be_false(graph):
    problem, truth = graph()
    spoilt = with_false_closures(problem, 0.2)
    solution = solve(spoilt, robots=5, robust=True)
    assert solution.converged
    assert solution.rejected == list(range(len(problem.edges), len(spoilt.edges)))
    robust, clean, plain = (
        position_error(problem.space, found.states, truth)
        for found in (solution, solve(problem, robots=5), solve(spoilt, robots=5, rounds=20))
    )
    assert robust < 1.1 * clean < plain / 2


def test_a_long_chain_is_cut_without_being_asked():
    problem, _ = drive(1500)
    solution = solve(problem)
    assert solution.converged and solution.trajectories.chosen and solution.distance <= 1e-6
    assert solve(city(30)[0]).trajectories is None


def test_too_few_rounds_are_not_converged():
    solution = solve(city(300)[0], robots=5, rounds=3)
    assert not solution.converged and "at the optimum" in solution.reason


@pytest.mark.parametrize("robots", [0, -1, 31, 2.5])
def test_an_impossible_number_of_robots_is_refused(robots):
    with pytest.raises(InputError, match="from 1 to 30"):
        solve(city(30)[0], robots=robots)


@pytest.mark.parametrize("fixes", [range(0), range(0, 600, 70)])
def test_ten_robots_share_landmarks_and_need_no_heading(fixes):
    (problem, truth), rng = drive(600, 3), np.random.default_rng(3)
    truth = SE2().compose(np.array([5, 5, 2.7]), truth)
    marks, text = truth[::25, :2] + rng.normal(0, 5, (24, 2)), g2o_text(problem, problem.known)
    for i in range(0, 600, 3):
        for j in np.flatnonzero(np.linalg.norm(marks - truth[i, :2], axis=1) < 15):
            x, y = (marks[j] - truth[i, :2]) @ SE2().rotation(truth[i]) + rng.normal(0, 0.1, 2)
            text += f"EDGE_SE2_XY {i} {5000 + j} {x} {y} 100 0 100\n"
    for i in fixes:
        x, y = truth[i, :2] + rng.normal(0, 1, 2)
        text += f"EDGE_PRIOR_SE2_XY {i} {x} {y} 1 0 1\n"
    solution = solve(parse_g2o(text, "graph.g2o"), robots=10)
    assert solution.converged and solution.rounds < 80
    assert position_error(SE2(), solution.states[:600], truth) < 2
