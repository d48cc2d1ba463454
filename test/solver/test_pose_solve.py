"""Pose graphs through `solve`, against GTSAM, the truth and published costs."""

from dataclasses import replace

import numpy as np
import pytest
from camera_networks import camera_network, random_states, with_outliers
from numpy.testing import assert_allclose

from grds_ros.errors import InputError
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.graph.problem import Problem
from grds_ros.graph.readings import Anchor, Reading
from grds_ros.io.readings import read_problem
from grds_ros.solver.central.answer import Central
from grds_ros.solver.central.gauss_newton import descend, lowest_minimum
from grds_ros.solver.central.nonlinear import reconsider
from grds_ros.solver.linearization import Linearization
from grds_ros.solver.solution import TOLERANCE, judge
from grds_ros.solver.solve import solve


@pytest.fixture(params=[SE2(), SE3()], ids=repr)
def space(request):
    return request.param


def gtsam_answer(problem, start):
    """GTSAM's minimum near `start`. With no anchor, it holds the first pose."""
    gtsam = pytest.importorskip("gtsam")
    planar = problem.space.dim == 3
    order = [0, 1, 2] if planar else [3, 4, 5, 0, 1, 2]
    between = gtsam.BetweenFactorPose2 if planar else gtsam.BetweenFactorPose3
    prior = gtsam.PriorFactorPose2 if planar else gtsam.PriorFactorPose3

    def pose(x):
        if planar:
            return gtsam.Pose2(*x)
        return gtsam.Pose3(gtsam.Rot3.Quaternion(x[6], *x[3:6]), x[:3])

    def noise(information):
        return gtsam.noiseModel.Gaussian.Information(information[np.ix_(order, order)])

    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for k, (i, j) in enumerate(problem.edges):
        graph.add(between(i, j, pose(problem.values[k]), noise(problem.information[k])))
    for i in np.flatnonzero(problem.anchored) if problem.anchored.any() else [0]:
        weight = problem.priors[i] if problem.priors[i].any() else 1e14 * np.eye(len(order))
        graph.add(prior(i, pose(problem.known[i]), noise(weight)))
    for i, x in enumerate(start):
        values.insert(i, pose(x))
    for _ in range(15):
        values = values.retract(graph.linearize(values).optimize())
    if planar:
        found = [values.atPose2(i) for i in range(len(start))]
        return np.array([[x.x(), x.y(), x.theta()] for x in found])
    found = [values.atPose3(i) for i in range(len(start))]
    return np.array([[*x.translation(), *x.rotation().toQuaternion().coeffs()] for x in found])


def ring(count, turns=0):
    """Planar poses in one place that all read "no motion", and states wound `turns` times."""
    nodes = [str(k) for k in range(count)]
    readings = [Reading(nodes[k - 1], nodes[k], np.zeros(3), np.eye(3)) for k in range(count)]
    wound = np.outer(np.arange(count), [0, 0, 2 * np.pi * turns / count])
    return Problem.of(readings, space=SE2()), SE2().normalize(wound)


@pytest.mark.parametrize("anchors", ["none", "fixed", "soft"])
@pytest.mark.parametrize("seed", range(3))
def test_camera_networks_agree_with_gtsam(space, seed, anchors):
    problem, truth = camera_network(space, seed)
    covariance = 1e-3 * np.eye(space.dim) if anchors == "soft" else None
    if anchors == "none":
        truth = space.between(truth[0], truth)
    else:
        problem = problem.with_anchors(
            Anchor(problem.nodes[i], truth[i], covariance) for i in (3, 7)
        )
    solution = solve(problem)
    assert solution.converged
    assert solution.rounds > 0
    assert_allclose(space.local(solution.states, gtsam_answer(problem, truth)), 0, atol=2e-6)


@pytest.mark.parametrize("seed", range(3))
def test_exact_readings_give_back_the_truth(space, seed):
    problem, truth = camera_network(space, seed, count=30, noise=0)
    solution = solve(problem.with_anchors([Anchor(problem.nodes[5], truth[5])]))
    assert solution.converged
    assert_allclose(space.local(solution.states, truth), 0, atol=1e-5)


def test_the_network_has_the_spectrum_of_the_gauss_newton_hessian(space):
    problem, truth = camera_network(space, 0, noise=5)
    problem = problem.with_anchors([Anchor("2", truth[0], np.eye(space.dim))])
    network, fit = problem.network(truth), Linearization(problem, truth)
    count, dim = len(truth), space.dim
    laplacian = np.zeros((count, dim, count, dim))
    for (i, j), weight in zip(network.edges, network.weights, strict=True):
        laplacian[i, :, j] -= weight
        laplacian[j, :, i] -= weight
    laplacian[range(count), :, range(count)] = network.degrees()

    def spectrum(blocks, matrix):
        rows = np.linalg.solve(blocks, matrix.reshape(count, dim, -1))
        return np.sort(np.linalg.eigvals(rows.reshape(count * dim, -1)).real)

    expected = spectrum(fit.blocks, fit.hessian().toarray())
    assert_allclose(spectrum(network.degrees(), laplacian), expected, atol=1e-9)


def test_coordinates_in_the_millions_cost_no_rounds(space):
    problem, truth = camera_network(space, 1)
    far = truth[0] + 5e6 * (np.arange(space.size) < space.axes)
    here, there = (solve(problem.with_anchors([Anchor("1", x)])) for x in (truth[0], far))
    assert there.converged
    assert there.rounds <= here.rounds + 5
    assert_allclose(there.states - (far - truth[0]), here.states, atol=3e-6)


@pytest.mark.parametrize("scheme", ["plain", "eta", "rho", "epsilon", "optimal"])
def test_other_schemes_reach_the_same_answer_more_slowly(scheme):
    problem, _ = camera_network(SE2(), 2, count=8)
    fast, slow = solve(problem), solve(problem, scheme)
    assert slow.converged
    assert slow.rounds > fast.rounds
    assert_allclose(slow.states, fast.states, atol=2e-6)


def test_rounds_are_exact_and_too_few_are_not_converged(space):
    problem, _ = camera_network(space, 0)
    few, many = solve(problem, rounds=3), solve(problem, rounds=150)
    assert (few.rounds, few.converged, many.rounds, many.converged) == (3, False, 150, True)


@pytest.mark.parametrize("options", [{"cold": True}, {"scheme": "matched"}])
def test_settings_that_need_a_linear_problem_are_refused(options):
    with pytest.raises(InputError, match="poses"):
        solve(ring(4)[0], **options)


def test_any_estimates_are_judged_in_the_answers_gauge(space):
    rng = np.random.default_rng(0)
    first, second = (camera_network(space, seed, count=5)[0].readings() for seed in (0, 1))
    second = [replace(r, source=f"b{r.source}", target=f"b{r.target}") for r in second]
    central = Central(Problem.of([*first, *second], space=space))
    moved = space.compose(np.repeat(random_states(space, rng, 2), 5, axis=0), central.states)
    solution = judge(central, moved, rounds=1, rate=0.5, scheme="eta")
    assert solution.converged
    assert_allclose(solution.states, central.states, atol=1e-9)
    assert solution.states[[0, 5]].tolist() == 2 * [space.identity().tolist()]
    moved[7] = space.retract(moved[7], 0.01 * np.eye(space.dim)[-1])
    solution = judge(central, moved, rounds=1, rate=0.5, scheme="eta")
    assert not solution.converged
    assert solution.distance == pytest.approx(0.01)


def test_a_local_minimum_is_not_taken_for_the_answer():
    problem, wound = ring(12, turns=1)
    assert descend(Linearization(problem, wound)).fit.cost == pytest.approx(np.pi**2 / 3)
    best = lowest_minimum(Linearization(problem, wound)).fit
    assert best.cost == pytest.approx(0)
    assert "local minimum" in reconsider(problem, best.states, wound, robust=False)[1]
    answer, reason = reconsider(problem, wound, best.states, robust=False)
    assert reason is None
    assert_allclose(answer, 0, atol=1e-9)


def test_least_squares_survives_the_curvature_of_gross_errors():
    assert solve(with_outliers(camera_network(SE3(), 2, sees=6)[0], 2)[0]).converged


def test_the_central_answer_settles_where_gauss_newton_alone_crawls():
    problem = camera_network(SE3(), 0, count=6, sees=3)[0]
    in_millimetres = problem.values * [1e3, 1e3, 1e3, 1, 1, 1, 1]
    assert Central(replace(problem, values=in_millimetres)).error_bound < TOLERANCE


def test_readings_may_leave_an_axis_unmeasured(space):
    problem, truth = camera_network(space, 0, noise=0)
    blind = np.arange(len(problem.edges)) % 4 == 0
    information, values = problem.information.copy(), problem.values.copy()
    information[blind, 0], information[blind, :, 0] = 0, 0
    values[blind] = space.retract(values[blind], np.eye(space.dim)[0])
    solution = solve(replace(problem, information=information, values=values))
    assert solution.converged
    assert_allclose(space.local(solution.states, space.between(truth[0], truth)), 0, atol=1e-5)


def test_a_hopeless_graph_ends_early_with_the_reason():
    problem, _ = ring(40)
    rng = np.random.default_rng(0)
    stiffness = np.where(np.arange(40) % 2, 1e10, 1.0)[:, None, None]
    noisy = 0.1 * rng.normal(size=(40, 3))
    solution = solve(replace(problem, values=noisy, information=stiffness * problem.information))
    assert not solution.converged
    assert "badly conditioned" in solution.reason
    assert solution.rounds <= 200


@pytest.mark.parametrize(("name", "cost"), [("tinyGrid3D", 18.6278), ("smallGrid3D", 1035.85)])
@pytest.mark.parametrize("seed", [None, 0, 1])
def test_public_graphs_reach_their_optimal_cost_whichever_way_devices_face(data, name, cost, seed):
    problem = read_problem(data / "g2o" / f"{name}.g2o")
    if seed is not None:
        space, rng = problem.space, np.random.default_rng(seed)
        turns = random_states(space, rng, len(problem.nodes)) * [0, 0, 0, 1, 1, 1, 1]
        sources, targets = turns[problem.edges.T]
        # The information of these files is the same on every axis, so it need not turn.
        values = space.compose(space.between(sources, problem.values), targets)
        readings = list(replace(problem, values=values).readings())
        problem = Problem.of([readings[k] for k in rng.permutation(len(readings))], space=space)
    solution = solve(problem)
    assert solution.converged
    assert Linearization(problem, solution.states).cost == pytest.approx(cost, rel=1e-5)


def test_csail_is_not_converged_although_its_central_answer_is_right(data):
    problem = read_problem(data / "g2o" / "CSAIL.g2o")
    assert Linearization(problem, Central(problem).states).cost == pytest.approx(40.4036, rel=1e-5)
    solution = solve(problem)
    assert not solution.converged
    assert "badly conditioned" in solution.reason
