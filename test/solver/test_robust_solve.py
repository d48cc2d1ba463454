"""The robust loss in `solve`, on poses and on vectors."""

from dataclasses import replace

import numpy as np
import pytest
from camera_networks import camera_network, position_error, with_outliers
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from grds_ros.errors import InputError
from grds_ros.geometry.names import space_named
from grds_ros.graph.readings import Anchor
from grds_ros.solver.central.answer import Central
from grds_ros.solver.solve import solve
from grds_ros.solver.start import warm_start


@pytest.fixture(params=["se2", "se3", "vector3"])
def space(request):
    return space_named(request.param)


@pytest.mark.parametrize("seed", range(6))
def test_a_fifth_of_gross_outliers_at_most_doubles_the_error(space, seed):
    clean, truth = camera_network(space, seed, count=24, sees=8)
    spoilt, wrong = with_outliers(clean, seed)
    error = position_error(space, Central(clean).states, truth)
    assert position_error(space, warm_start(spoilt), truth) > 20 * error
    solution = solve(spoilt, robust=True)
    assert solution.converged
    assert position_error(space, solution.states, truth) <= 2 * error
    assert solution.rejected == np.flatnonzero(wrong).tolist()


def test_sound_readings_are_kept_and_lose_little(space):
    problem, truth = camera_network(space, 0, count=24, sees=8)
    plain, robust = solve(problem), solve(problem, robust=True)
    assert (plain.rejected, robust.rejected) == (None, [])
    errors = [position_error(space, found.states, truth) for found in (plain, robust)]
    assert errors[1] <= 1.15 * errors[0]


def test_the_start_may_leave_its_only_anchor_through_outliers(space):
    problem, truth = camera_network(space, 3, sees=8)
    problem = problem.with_anchors([Anchor(problem.nodes[0], truth[0])])
    own = np.flatnonzero((problem.edges == 0).any(axis=1))
    values = problem.values.copy()
    values[own[::2], 0] += 1e4 * np.arange(1, len(own[::2]) + 1)
    solution = solve(replace(problem, values=values), robust=True)
    assert solution.converged
    assert solution.rejected == own[::2].tolist()
    assert np.abs(space.local(solution.states, truth)).max() < 0.3


def test_the_answer_minimises_the_cauchy_cost():
    clean, truth = camera_network(space_named("vector2"), 0, count=6)
    problem = with_outliers(clean, 0, share=0.1)[0]
    problem = problem.with_anchors([Anchor(problem.nodes[0], truth[0], 0.01 * np.eye(2))])

    def cost(flat):
        x = flat.reshape(-1, 2)
        e = x[problem.edges[:, 1]] - x[problem.edges[:, 0]] - problem.values
        squares = np.einsum("ki,kij,kj->k", e, problem.information, e)
        return 6.7 * np.log1p(squares / 6.7).sum() + 100 * ((x[0] - truth[0]) ** 2).sum()

    expected = minimize(cost, truth.ravel(), jac="3-point").x
    assert_allclose(solve(problem, robust=True).states.ravel(), expected, atol=1e-5)


def test_a_cold_start_is_refused():
    with pytest.raises(InputError, match="robust loss"):
        solve(camera_network(space_named("scalar"), 0)[0], robust=True, cold=True)
