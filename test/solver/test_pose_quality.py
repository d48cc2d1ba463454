"""The sigmas of poses, and the test of a pose graph's cost."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from grds_ros.api import SE2, Anchor, assess, read_problem, solve
from grds_ros.cli.main import main
from grds_ros.errors import InputError
from grds_ros.io.g2o import g2o_text
from grds_ros.sim.pose_graphs import measured, with_false_closures
from grds_ros.solver.misfit import degrees_of_freedom
from grds_ros.solver.ordering import _fill
from trials.pose_graphs import city, torus, with_false_clusters


@pytest.mark.parametrize("make", [city, lambda count: torus(count, ring=6)])
def test_sigmas_are_those_of_gtsams_marginals_on_the_maps_axes(make):
    gtsam = pytest.importorskip("gtsam")
    problem, truth = make(40)
    space = problem.space
    problem = problem.with_anchors([Anchor("3", truth[3], 0.01 * np.eye(space.dim))])
    states, planar = solve(problem, robots=1, tolerance=1e-7).states, space.dim == 3
    order = np.ix_(*[[0, 1, 2] if planar else [3, 4, 5, 0, 1, 2]] * 2)

    def pose(z):
        if planar:
            return gtsam.Pose2(*z)
        return gtsam.Pose3(gtsam.Rot3.Quaternion(z[6], *z[3:6]), z[:3])

    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    between = gtsam.BetweenFactorPose2 if planar else gtsam.BetweenFactorPose3
    prior = gtsam.PriorFactorPose2 if planar else gtsam.PriorFactorPose3
    noise = gtsam.noiseModel.Gaussian.Information
    for (i, j), z, weight in zip(problem.edges, problem.values, problem.information, strict=True):
        graph.add(between(int(i), int(j), pose(z), noise(weight[order])))
    graph.add(prior(3, pose(truth[3]), noise(100 * np.eye(space.dim))))
    for k, state in enumerate(states):
        values.insert(k, pose(state))
    marginals = gtsam.Marginals(graph, values)
    own = np.array([marginals.marginalCovariance(k)[order] for k in range(len(states))])
    expected = np.sqrt(np.einsum("kii->ki", space.covariance_to_ros(states, own)))
    assert_allclose(assess(problem).sigmas, expected[:, space.ros_axes], rtol=0.02)


def test_sigmas_of_points_are_those_of_a_numerical_jacobian(tmp_path, capsys):
    path = tmp_path / "points.g2o"
    path.write_text(
        "EDGE_SE2 0 1 2 0 1 100 0 0 100 0 400\n"
        "EDGE_SE2_XY 0 2 3 1 100 0 25\nEDGE_SE2_XY 1 2 1.4 -0.3 100 0 25\n"
    )
    assert main(["solve", str(path), "--sigmas", "--json"]) == 0
    sigmas = json.loads(capsys.readouterr().out)["sigmas"]

    def residuals(x):
        cosine, sine = np.cos(x[2]), np.sin(x[2])
        seen = np.array([[cosine, sine], [-sine, cosine]]) @ (x[3:] - x[:2])
        errors = np.concatenate([x[:3] - [2, 0, 1], x[3:] - [3, 1], seen - [1.4, -0.3]])
        return errors * [10, 10, 20, 10, 5, 10, 5]

    jacobian = least_squares(residuals, [2, 0, 1, 3, 1]).jac
    expected = np.sqrt(np.linalg.inv(jacobian.T @ jacobian).diagonal())
    assert_allclose(sigmas["1"] + sigmas["2"], [*expected, 0], rtol=1e-3)
    assert sigmas["0"] == [0, 0, 0] and degrees_of_freedom(read_problem(path)) == 2


def test_a_wrong_closure_is_the_first_blunder():
    problem, _ = city(100)
    values = problem.values.copy()
    values[-5, 1] += 0.5
    first = assess(replace(problem, values=values)).blunders[0]
    assert [int(first.source), int(first.target)] == problem.edges[-5].tolist()


def test_a_pose_that_may_turn_freely_has_no_sigmas(tmp_path, capsys):
    path = tmp_path / "loose.g2o"
    path.write_text("EDGE_SE2 0 1 2 0 0 1 0 0 1 0 1\nEDGE_PRIOR_SE2_XY 0 3 1 1 0 1\n")
    assert main(["solve", str(path), "--sigmas"]) == 2
    assert "undetermined" in capsys.readouterr().err


def test_the_cost_of_a_sound_graph_is_about_its_degrees_of_freedom():
    problem, _ = city(600)
    solution, degrees = solve(problem, robots=2), degrees_of_freedom(problem)
    assert abs(solution.cost - degrees) < 4 * (2 * degrees) ** 0.5 and solution.misfit is None


def test_false_closures_that_agree_are_not_passed_in_silence(tmp_path, capsys):
    problem = with_false_clusters(*city(300), 1)
    (tmp_path / "a.g2o").write_text(g2o_text(problem, problem.known))
    assert main(["solve", str(tmp_path / "a.g2o"), "--robots=2"]) == 0
    printed = capsys.readouterr()
    assert "may be far off" in printed.out and "degrees of freedom allow" in printed.err


def test_the_predicted_fill_is_that_of_a_dense_cholesky_factor():
    pairs = np.sort(np.random.default_rng(0).choice(150, (260, 2)), axis=1)
    matrix = 100 * np.eye(150)
    matrix[tuple(pairs.T)] -= 1
    sizes = np.count_nonzero(np.linalg.cholesky(matrix + matrix.T), axis=0)
    assert _fill(150, pairs)[:2] == (sizes.sum(), ((sizes - 1) ** 2).sum())


@pytest.mark.parametrize("robots", [None, 5])
def test_a_graph_that_would_fill_in_is_refused(robots):
    truth, rng = city(20_000)[1], np.random.default_rng(0)
    closures = np.column_stack([order := rng.permutation(20_000), np.roll(order, 1)])
    with pytest.raises(InputError, match="too tangled"):
        solve(measured(SE2(), truth, closures, (0.03, 0.03, 0.01), rng), robots=robots)


def test_only_rejected_closures_that_agree_are_contested():
    problem, truth = city(200)
    lone, agreeing = with_false_closures(problem, 0.1), with_false_clusters(problem, truth, 1)
    found = [solve(each, robots=1, robust=True) for each in (lone, agreeing)]
    assert found[0].rejected and not found[0].trajectories.contested
    assert found[1].trajectories.contested >= 5
