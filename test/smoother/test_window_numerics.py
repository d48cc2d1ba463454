"""Windows against scipy's least squares over every pose that the robots ever had."""

import numpy as np
import pytest
from lone_poses import device, run, see, together
from scipy.optimize import least_squares

from grds_ros.geometry.names import PLANE
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.smoother import smoother

DRIFT, SIGMA, PERIOD = 0.03, 0.05, 0.5
STEP = np.array([0.25, 0.0, 0.1])
DOOR = np.array([2.0, -1.0, 0.3])
ODOMETRY_SIGMAS = DRIFT * np.sqrt([0.25, 0.25, 0.35])


def drive(count, steps, seed=0):
    """Robot 0 sees a door, and each other the one before it, as a pose or as a point in turn."""
    rng, drifts = np.random.default_rng(seed), ["position_drift", "heading_drift", "turn_drift"]
    settings = {"moving": True, "robust": False, **dict.fromkeys(drifts, DRIFT)}
    robots = [device(PLANE, str(k), **settings) for k in range(count)]
    robots[0].front_end.set_landmark("door", PLANE.to_ros(DOOR))
    runner, odometry = together(*robots, period=PERIOD), PLANE.identity()
    truth, readings = [np.array([[3.0 * k, 0.5 * k, k] for k in range(count)])], []
    runner.now = 100.0
    for step in range(steps):
        if step:
            odometry = PLANE.retract(odometry, STEP)
            slips = ODOMETRY_SIGMAS * rng.normal(size=(count, 3))
            truth.append(PLANE.retract(PLANE.retract(truth[-1], np.tile(STEP, (count, 1))), slips))
        for k, robot in enumerate(robots):
            robot.front_end.add_odometry(odometry, runner.now)
            seen = PLANE.between(truth[-1][k], truth[-1][k - 1] if k else DOOR)
            seen = PLANE.retract(seen, SIGMA * rng.normal(size=3))[: 3 - step % 2]
            kind = RelativePoint if step % 2 else RelativePose
            see(robot, str(k - 1) if k else "door", kind.of(seen, sigma=SIGMA), runner.now)
            readings.append((step, k, seen))
        runner.step()
    return runner, robots, np.array(truth), readings


def central(truth, readings):
    """Return the last poses, and the sigmas of their positions."""
    moved = PLANE.retract(PLANE.identity(), STEP)

    def residuals(steps):
        x = PLANE.retract(truth, steps.reshape(truth.shape))
        rows = [(PLANE.local(moved, PLANE.between(x[:-1], x[1:])) / ODOMETRY_SIGMAS).ravel()]
        for step, k, seen in readings:
            z = PLANE.between(x[step, k], x[step, k - 1] if k else DOOR)
            rows.append((PLANE.local(seen, z) if len(seen) == 3 else z[:2] - seen) / SIGMA)
        return np.concatenate(rows)

    fit = least_squares(residuals, np.zeros(truth.size))
    variances = np.linalg.inv(fit.jac.T @ fit.jac).diagonal().reshape(truth.shape)
    last = PLANE.retract(truth[-1], fit.x.reshape(truth.shape)[-1])
    return last, np.sqrt(variances[-1, :, :2].sum(axis=1))


def stated(robots):
    poses, covariances = map(np.array, zip(*(robot.stated() for robot in robots), strict=True))
    return poses, np.sqrt(covariances[:, 0, 0] + covariances[:, 1, 1])


def keep_talking(runner, ticks):
    """Time passes slowly, so that nothing leaves the windows."""
    runner.period = 0.2
    run(runner, ticks)


@pytest.mark.parametrize("horizon", [smoother.HORIZON, 2.0])
def test_a_lone_robot_has_the_whole_answer_however_short_its_window(monkeypatch, horizon):
    monkeypatch.setattr(smoother, "HORIZON", horizon)
    runner, robots, truth, readings = drive(1, 24)
    assert (len(robots[0].front_end.smoother.window) < 10) == (horizon == 2.0)
    keep_talking(runner, 6)
    (poses, sigmas), (answer, exact) = stated(robots), central(truth, readings)
    assert poses == pytest.approx(answer, abs=2e-3)
    assert sigmas == pytest.approx(exact, rel=0.01)


def test_the_fixed_point_of_a_fleet_is_the_central_smoothers():
    runner, robots, truth, readings = drive(3, 12)
    runner.start_supervisor()
    keep_talking(runner, 200)
    (poses, sigmas), (answer, exact) = stated(robots), central(truth, readings)
    assert poses == pytest.approx(answer, abs=4e-3)
    assert sigmas == pytest.approx(exact, rel=0.3)


def test_corrections_straighten_a_chain_that_local_steps_leave_bent():
    distances = []
    for supervised in False, True:
        runner, robots, truth, readings = drive(8, 8, seed=1)
        if supervised:
            runner.start_supervisor()
        keep_talking(runner, 150)
        answer = central(truth, readings)[0]
        distances.append(np.linalg.norm((stated(robots)[0] - answer)[:, :2], axis=1).max())
    assert distances[1] < 0.1 and distances[0] > 5 * distances[1]


def test_what_a_robot_holds_does_not_grow_with_time(monkeypatch):
    monkeypatch.setattr(smoother, "HORIZON", 5.0)
    sizes = []
    for steps in 30, 90:
        held = drive(2, steps)[1][1].front_end.smoother
        sizes.append((len(held.window), len(held.readings.rows), len(held.readings.sources)))
    assert sizes[0] == sizes[1]
