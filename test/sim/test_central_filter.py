"""The yardstick, against scipy's least squares and against the truth."""

import math

import numpy as np
import pytest
from scipy.optimize import least_squares
from synthetic_bags import START, header, new, odometry, pose_stamped, recorded, xyz

from grds_ros.geometry.names import PLANE, SPACE
from trials.central import BIAS_SIGMAS, CentralFilter
from trials.fleets import fleet_from
from trials.poses import random_poses
from trials.recordings import load
from trials.scenarios import blackout, corridor
from trials.scoring import planar_starts, scored

SIGMA, DRIFT, STEPS = 0.01, 0.01, 8
MOVE = np.array([0.4, 0.0, 0.2])
DOOR, MARKER = np.array([4.0, 1.0, 2.0]), np.array([0.2, -0.1, 1.0])


def relative(a, b):
    place = complex(*(b - a)[:2]) * np.exp(-1j * a[2])
    return np.array([place.real, place.imag, math.remainder(b[2] - a[2], math.tau)])


def predictions(a, b, bias):
    """By topic, what robot a and robot b measure."""
    x, y, _ = relative(b, a)
    return {
        "/a/seen/b": relative(a, PLANE.compose(b, MARKER)),
        "/a/seen/door": relative(a, DOOR)[:2],
        "/a/range/b": np.array([bias[0] + bias[1] * math.hypot(x, y)]),
        "/b/range_bearing": np.array([math.hypot(x, y), math.atan2(y, x)]),
        "/b/fix": b,
    }


def message_of(topic, stamp, value):
    head = header(stamp, "base_link")
    if topic.endswith("door"):
        point = new("geometry_msgs/msg/Point", **xyz(value))
        return new("geometry_msgs/msg/PointStamped", header=head, point=point)
    if len(value) == 1:
        return new("sensor_msgs/msg/Range", header=head, range=value[0])
    if len(value) == 2:
        polar = {"range": value[0], "bearing": value[1]}
        return new("grds_ros/msg/RangeBearing", header=head, target="a", **polar)
    return pose_stamped(stamp, "map" if topic.endswith("fix") else "base_link", value)


def test_the_last_poses_and_their_covariance_are_those_of_least_squares_over_the_whole_drive():
    rng, starts = np.random.default_rng(0), np.array([[0.0, 0.0, 0.0], [1.0, -3.0, -0.5]])
    step = PLANE.retract(np.zeros(3), MOVE)
    slip = DRIFT * np.sqrt([MOVE[0], MOVE[0], MOVE[0] + MOVE[2]])
    true, messages, readings = [starts], [], []
    for k in range(STEPS):
        stamp, wheels = START + k, PLANE.retract(np.ones(3), k * MOVE)
        messages += [recorded(stamp, f"/{name}/odom", odometry(stamp, wheels)) for name in "ab"]
        if k:
            true.append(PLANE.retract(PLANE.compose(true[-1], step), rng.normal(0, slip, (2, 3))))
            for topic, value in predictions(*true[-1], (0.2, 1.03)).items():
                readings.append((k, topic, value + rng.normal(0, SIGMA, len(value))))
                messages.append(recorded(stamp, topic, message_of(topic, stamp, readings[-1][2])))

    def residuals(x):
        poses, bias = x[:-2].reshape(STEPS, 2, 3), x[-2:]
        found = [(poses[0] - starts).ravel() / 0.1, (bias - [0, 1]) / list(BIAS_SIGMAS.values())]
        for before, after in zip(*(p.reshape(-1, 3) for p in (poses[:-1], poses[1:])), strict=True):
            found.append(relative(step, relative(before, after)) / slip)
        found += [(predictions(*poses[k], bias)[t] - value) / SIGMA for k, t, value in readings]
        return np.concatenate(found)

    fit = least_squares(residuals, np.r_[np.ravel(true), 0, 1])
    variances = np.linalg.inv(fit.jac.T @ fit.jac).diagonal()[-8:-2].reshape(2, 3)
    common = {"rate": 1, "odometry_topic": "odom", "robust": False}
    common |= dict.fromkeys(["position_sigma", "angle_sigma", "range_sigma"], SIGMA)
    common |= dict.fromkeys(["position_drift", "heading_drift", "turn_drift"], DRIFT)
    nodes = {
        "a": {"sighting_topics": ["seen/{peer}"], "range_topics": ["range/{peer}"]},
        "b": {"absolute_topics": ["fix"], "marker_pose": MARKER},
    }
    for node, start in zip(nodes.values(), starts, strict=True):
        node["initial_pose"] = start
    fleet = fleet_from(state="se2", estimator=common, landmarks={"door": DOOR}, nodes=nodes)
    central = CentralFilter(fleet, {})
    assert list(central.play(messages))[-1] == START + STEPS - 1
    states, covariances = map(np.array, zip(*central.estimates().values(), strict=True))
    assert np.r_[states.ravel(), central.bias] == pytest.approx(fit.x[-8:], abs=SIGMA / 10)
    assert covariances[:, 2, 2] == pytest.approx(variances[:, 2], rel=0.02)
    assert covariances.trace(axis1=1, axis2=2) == pytest.approx(variances.sum(axis=1), rel=0.02)


def test_cameras_in_space_are_placed_through_their_mounts_in_spite_of_an_outlier():
    rng = np.random.default_rng(0)
    fixed, free, mount, elsewhere = random_poses(SPACE, rng, 4)
    fixed[:3], free[:3] = fixed[:3] + 5e6, free[:3] + 5e6
    seen = SPACE.between(SPACE.compose(free, mount), fixed)
    messages = [
        recorded(START + k, "/b/seen", pose_stamped(START + k, "eye", value))
        for k, value in enumerate([seen] * 50 + [elsewhere])
    ]
    camera = {"sighting_topics": ["a=seen"], "sensor_frame": "eye", "sensor_pose": mount}
    fleet = fleet_from(state="se3", nodes={"a": {"anchor": fixed}, "b": camera})
    central = CentralFilter(fleet, {"b": SPACE.retract(free, np.full(6, 0.05))})
    list(central.play(messages))
    assert np.abs(SPACE.local(central.estimates()["b"].state, free)).max() < 2e-3


@pytest.mark.parametrize(
    "make",
    [lambda seed: corridor(seed, 4, 15), lambda seed: blackout(seed, 2, 5, 20)],
    ids=["corridor", "blackout"],
)
def test_the_simulated_world_errs_as_its_fleet_file_says(make):
    squares = variances = 0
    for scenario in map(make, range(8)):
        central = CentralFilter(fleet_from(**scenario.content), scenario.starts())
        score = scored(central, scenario.messages, scenario.truth(), scenario.since).score
        squares, variances = squares + score.squares, variances + score.variances
    assert 0.75 < math.sqrt(variances / squares) < 1.33


def test_it_has_the_error_of_another_central_filter_on_the_corridor(data):
    fleet, messages, truth = load(data / "bags" / "corridor")
    central = CentralFilter(fleet, planar_starts(fleet, messages, truth))
    assert scored(central, messages, truth, 40).score.error == pytest.approx(0.33, rel=0.1)
