"""`calibrate`, against simulated truth and against scipy's least squares."""

import math

import numpy as np
import pytest
from lone_poses import device, run, see, together
from scipy.optimize import least_squares

from grds_ros.errors import InputError
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.measurements.pose import RelativePose
from grds_ros.smoother import smoother
from grds_ros.smoother.calibration import PARTS, Advice, Calibration, Mountings
from trials.calibration import TAGS, Drive
from trials.fleets import fleet_from


def is_honest(result):
    scores = [error / sigma for part in result.misses.values() for error, sigma in part.values()]
    return result.healthy and result.error < 2.5 * result.sigma and np.abs(scores).max() < 4


def unobserved(drive, name="r1"):
    report = drive.runner.estimators[name].calibration()
    return {part: each["unobserved"] for part, each in report.items()}


@pytest.mark.parametrize("space", [PLANE, SPACE])
def test_a_wrong_camera_costs_under_four_centimetres_after_a_minute(space):
    drive = Drive(0, space)
    result = drive.run()["r1"]
    assert result.error < 0.04 and is_honest(result)
    assert unobserved(drive) == {"sensor_pose": []}


def test_the_same_camera_misleads_a_robot_that_does_not_calibrate():
    assert Drive(0, calibrate=()).run(12)["r1"].error > 0.15


@pytest.mark.parametrize(
    "sees, wrong",
    [
        ({"r1": [*TAGS, "r2"], "r2": ["r1"]}, PARTS),
        ({"r1": [*TAGS], "r2": ["r1"]}, ["marker_pose"]),
    ],
)
def test_a_marker_is_calibrated_by_a_robot_that_knows_nothing_else(sees, wrong):
    drive = Drive(1, sees=sees, wrong=wrong, off=(0.3, 0.3))
    for result in drive.run(20).values():
        assert result.error < 0.08 and is_honest(result)
    assert unobserved(drive) == {part: [] for part in wrong}


def test_a_calibration_outlives_the_readings_that_gave_it(monkeypatch):
    monkeypatch.setattr(smoother, "HORIZON", 8.0)
    cases = {"r1": {"r1": [*TAGS], "r2": ["r1"]}, "r2": {"r1": [*TAGS, "r2"], "r2": []}}
    for name, sees in cases.items():
        drive = Drive(1, sees=sees, wrong=["marker_pose"], progress=lambda time: min(time, 16))
        assert is_honest(drive.run(28)[name])
        assert unobserved(drive, name) == {"marker_pose": []}


def test_a_parked_robot_has_shown_nothing_and_its_sigma_says_so():
    drive = Drive(0, wrong=PARTS, progress=lambda time: 0.0)
    result = drive.run(4)["r1"]
    assert is_honest(result) and result.sigma > 0.3
    assert [len(axes) for axes in unobserved(drive).values()] == [3, 3, 2]


def test_a_floor_does_not_show_the_height():
    drive = Drive(0, SPACE, is_level=True)
    assert is_honest(drive.run(20)["r1"])
    assert unobserved(drive) == {"sensor_pose": ["z"]}


def test_a_mounting_that_is_far_off_is_not_healthy():
    drive = Drive(0, off=(1.5, 0.0))
    assert not drive.run(15)["r1"].healthy
    assert "further off than calibrate allows" in str(drive.runner.causes())


@pytest.mark.parametrize("horizon", [smoother.HORIZON, 5.0])
def test_a_lone_robot_finds_what_a_solver_over_all_its_poses_does(monkeypatch, horizon):
    monkeypatch.setattr(smoother, "HORIZON", horizon)
    rng, drift, sigma, door = np.random.default_rng(0), 0.01, 0.02, np.array([2.0, -1.0, 0.3])
    drifts = dict.fromkeys(["position_drift", "heading_drift", "turn_drift"], drift)
    parts = "sensor_pose", "odometry"
    robot = device(PLANE, "0", moving=True, robust=False, calibrate=parts, **drifts)
    robot.front_end.set_landmark("door", PLANE.to_ros(door))
    robot.front_end.calibrator.add_frame("", "", None)
    moves = np.array([[0.25, 0.0, 0.4 * math.sin(k / 2)] for k in range(23)])
    sigmas = drift * np.sqrt(0.25 + np.abs(moves[:, 2:]) * [0, 0, 1])
    truth, mount = [PLANE.identity()], np.array([0.2, -0.1, 0.15])
    for move in moves:
        truth.append(PLANE.retract(truth[-1], move))
    reported = (moves + sigmas * rng.normal(size=moves.shape)) / [1.05, 1.05, 0.95]
    seen = PLANE.between(PLANE.compose(np.array(truth), mount), door)
    seen = PLANE.retract(seen, sigma * rng.normal(size=seen.shape))
    runner, odometry = together(robot, period=0.5), PLANE.identity()
    runner.now = 100.0
    for k, each in enumerate(seen):
        odometry = PLANE.retract(odometry, reported[k - 1]) if k else odometry
        robot.front_end.add_odometry(odometry, runner.now)
        see(robot, "door", RelativePose.of(each, sigma=sigma), runner.now)
        runner.step()
    runner.period = 0.2
    run(runner, 10)

    def residuals(x):
        poses, scales = x[5:].reshape(-1, 3), x[[3, 3, 4]]
        driven = (PLANE.local(poses[:-1], poses[1:]) / scales - reported) / sigmas
        looked = PLANE.local(seen, PLANE.between(PLANE.compose(poses, x[:3]), door)) / sigma
        return np.r_[driven.ravel(), looked.ravel(), x[:3] / 0.3, (x[3:5] - 1) / 0.2]

    fit = least_squares(residuals, np.r_[mount, 1, 1, np.ravel(truth)])
    exact = np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal()[:5])
    sensor, wheels = robot.front_end.calibrator.report().values()
    found = np.r_[PLANE.from_ros(np.array(sensor["value"])), wheels["value"]]
    assert (found - fit.x[:5]) / exact == pytest.approx(0, abs=0.5)
    assert [*sensor["sigmas"].values(), *wheels["sigmas"].values()] == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("space", [PLANE, SPACE])
def test_the_jacobian_of_a_mounting_is_its_slope(space):
    rng, calibration = np.random.default_rng(0), Calibration(space, ["marker_pose"])
    calibration.pivots["marker_pose"] = rng.normal(size=space.axes)
    constants = 0.3 * rng.normal(size=2 + space.dim)
    pose, jacobian = calibration.correction("marker_pose", constants)
    moved = [
        calibration.correction("marker_pose", constants + 1e-7 * unit)[0]
        for unit in np.eye(len(constants))
    ]
    slopes = space.local(pose, np.array(moved)).T / 1e-7
    assert slopes == pytest.approx(jacobian, abs=1e-5)


@pytest.mark.parametrize("kind, length", [(Mountings, 102), (Advice, 33)])
def test_damaged_numbers_of_a_neighbour_are_refused(kind, length):
    assert not kind.decode(PLANE, [0.0] * length).poses.any()
    for numbers in [0.0] * (length - 1), [math.nan] * length:
        with pytest.raises(InputError, match=kind.__name__.lower()):
            kind.decode(PLANE, numbers)


@pytest.mark.parametrize(
    "parameters, words",
    [
        ({"calibrate": ["camera"]}, "calibrate: must be one of sensor_pose, marker_pose, odometry"),
        ({"calibrate": ["odometry"], "odometry_topic": ""}, "calibrate: it needs odometry_topic"),
        ({"odometry_scale": [1.1]}, "odometry_scale: it has 1 numbers, not 2"),
        ({"odometry_scale": [1, 0]}, "odometry_scale: must be from"),
        (
            {"calibrate": ["marker_pose"], "marker_ids": ["r1=3"], "marker_poses": ["3=0,0,0"]},
            "marker_poses: it places 3",
        ),
    ],
)
def test_bad_parameters_are_named(parameters, words):
    with pytest.raises(InputError, match=words):
        fleet_from(state="se2", nodes={"r1": {"odometry_topic": "odom"} | parameters})


def test_what_is_not_calibrated_yet_is_not_taken_for_a_wrong_clock():
    sees = {"r1": [*TAGS, "r2", "r3"], "r2": ["r1", "r3"], "r3": ["r1", "r2"]}
    for result in Drive(0, sees=sees, wrong=PARTS, off=(0.3, 0.3)).run(16).values():
        assert result.error < 0.06 and is_honest(result)
