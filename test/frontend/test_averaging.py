"""Readings from a topic, and how repeated ones are held."""

import math

import numpy as np
import pytest
from reference_fleets import agents, converge, noisy_problem, run, started

from grds_ros.errors import InputError
from grds_ros.frontend.averaging import AveragingFrontEnd
from grds_ros.geometry.spaces import Vector
from grds_ros.measurements.difference import to_difference

LINE, PLANE = Vector(1), Vector(2)


@pytest.mark.parametrize(
    "covariance, information",
    [
        ([], [[4, 0], [0, 4]]),
        ([0, 0, 0, 0], [[4, 0], [0, 4]]),
        ([2, 4], [[0.5, 0], [0, 0.25]]),
        ([2, 0, 0, 1e308], [[0.5, 0], [0, 0]]),
        ([1e308] * 4, [[0, 0], [0, 0]]),
        ([2, 1.0001, 0.9999, 1], [[1, -1], [-1, 2]]),
    ],
)
def test_covariances_as_ros_users_write_them(covariance, information):
    factor = to_difference(PLANE, [1, 2], covariance, default_sigma=0.5)
    np.testing.assert_allclose(factor.information, information, atol=1e-12)


@pytest.mark.parametrize(
    "value, covariance, cause",
    [
        ([1, math.nan], [], "NaN"),
        ([1, 1e20], [], "absurd"),
        ([1], [], "1 numbers, not 2"),
        ([1, 2], [1, 0, 1], "3 numbers"),
        ([1, 2], [math.nan, 0, 0, 1], "NaN"),
        ([1, 2], [1, 2, 2, 1], "not positive definite"),
        ([1, 2], [-1, 1], "not positive definite"),
        ([1, 2], [1, 0.5, 0, 1], "not symmetric"),
    ],
)
def test_a_bad_reading_is_refused_with_its_cause(value, covariance, cause):
    with pytest.raises(InputError, match=cause):
        to_difference(PLANE, value, covariance, 1.0)


def mean_of(window, *readings):
    held = AveragingFrontEnd(LINE, window)
    for value, variance, stamp in readings:
        held.add("b", to_difference(LINE, [value], [variance], 1.0), stamp)
    factor = held.view(0.0).links["b"]
    return factor.value.item(), factor.information.item()


def test_readings_replace_each_other_or_are_averaged_over_a_window():
    readings = (100, 1, 1.0), (1, 1, 2.0), (5, 1 / 3, 3.0)
    assert mean_of(1, *readings) == pytest.approx((5, 3))
    assert mean_of(2, *readings) == pytest.approx((4, 4))


def test_a_reading_counts_once_unless_its_stamp_is_zero():
    assert mean_of(9, (1, 1, 7.0), (4, 1, 8.0), (1, 1, 7.0)) == pytest.approx((2.5, 2))
    assert mean_of(9, (1, 1, 0.0), (4, 1, 0.0), (1, 1, 0.0)) == pytest.approx((2, 3))


def test_readings_expire_by_the_nodes_own_clock():
    held = AveragingFrontEnd(LINE, lifetime=2.0)
    held.add("b", to_difference(LINE, [1], [], 1.0), stamp=1e9)
    alive = ["b" in held.view(now).links for now in (50.0, 51.0, 0.0, 0.9, 1.5)]
    assert alive == [True, True, True, True, False]


def test_the_published_covariance_bounds_the_true_one_and_is_exact_on_a_chain():
    problem = noisy_problem([(0, 1), (1, 2), (2, 3), (3, 4), (4, 2)], 0, 2, [0], (), 1.0, 10)
    runner = started(problem)
    converge(runner)
    run(runner, 50)
    normal = sum(
        np.kron(np.outer(row, row), information)
        for (i, j), information in zip(problem.edges, problem.information, strict=True)
        for row in [np.eye(5)[j] - np.eye(5)[i]]
    )
    free = np.repeat(~problem.fixed, 2)
    exact = np.linalg.inv(normal[np.ix_(free, free)])
    for k, name in enumerate(name for name in problem.nodes if name != "0"):
        excess = agents(runner)[name].covariance - exact[2 * k : 2 * k + 2, 2 * k : 2 * k + 2]
        assert np.linalg.eigvalsh(excess).min() > -1e-9
        assert name in "34" or np.abs(excess).max() < 1e-9


def test_a_node_that_keeps_up_with_noisy_readings_is_converged_until_one_leaps():
    runner = started(noisy_problem([(0, 1)], fixed=[0]))
    runner.supervisors.clear()
    agent, rng, flags = agents(runner)["1"], np.random.default_rng(0), []
    for tick in range(300):
        noise = rng.normal() if tick < 200 else 100.0 * tick
        agent.front_end.add("0", to_difference(LINE, [noise], [1], 1.0))
        runner.step()
        flags.append(agent.health.converged)
    assert all(flags[40:200]) and not any(flags[220:])
