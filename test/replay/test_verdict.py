"""A node is right, or says that it is not and why."""

import csv
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2
from synthetic_bags import (
    LANDMARKS,
    START,
    drive,
    edit,
    fleet_of,
    in_order,
    new,
    numbers,
    odometry,
    play,
    pose,
    pose_stamped,
    recorded,
    rms,
    time_of,
    truth,
)

from grds_ros.config.fleet import read_fleet
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.sim.replay import Replay, open_bag, replay

UTM = np.array([448251.795, 5411932.678])
PAIR = "r1", "r2"
OPTICAL = Rotation.from_euler("xyz", [-90, 0, -90], degrees=True)


@pytest.fixture(scope="module")
def pair():
    return drive(seed=1, duration=12.0, robots=PAIR)


def changed(change):
    def apply(each):
        each.message.pose = pose(change(numbers(each.message.pose)))

    return apply


def complaints_from(seconds, fleet, messages):
    player, found = Replay(fleet), set()
    for now in player.play(messages):
        for estimator in player.runner.estimators.values() if now > START + seconds else ():
            found |= set(estimator.verdict.complaints)
    return found


def hall(data, bag, fleet="fleet.yaml", shift=(0, 0)):
    """Return the outcome, and rows of (squared error, its variance, squared sigmas) from 3 s on."""
    folder, rows = data / "bags" / "hall", []
    with open(folder / "truth.csv") as file:
        table = list(csv.DictReader(file))
    paths = {
        name: np.array([[row[k] for k in ("time", "x", "y")] for row in table if row["id"] == name])
        for name in ("r1", "r2", "r3")
    }
    paths = {name: path.astype(float).T for name, path in paths.items()}

    def score(now, estimates):
        for name, (state, covariance) in estimates.items() if now > START + 3 else ():
            times, *path = paths[name]
            error = [np.interp(now, times, axis) for axis in path] - (state[:2] - shift)
            error, block = error @ PLANE.rotation(state), covariance[:2, :2]
            rows.append((error @ error, block.trace(), error @ np.linalg.solve(block, error)))

    with open_bag(folder / bag) as opened:
        return replay(read_fleet(folder / fleet), opened.messages(), score), np.array(rows)


@pytest.mark.parametrize(
    "bag, fleet, shift", [("clean", "fleet.yaml", 0), ("wall_tags", "fleet_utm.yaml", UTM)]
)
def test_a_sound_hall_is_healthy_and_its_sigma_is_about_its_error(data, bag, fleet, shift):
    outcome, rows = hall(data, bag, fleet, shift)
    assert all(outcome.healthy.values()) and not any(outcome.warnings.values())
    error, sigma = np.sqrt(rows[:, :2].mean(axis=0))
    assert error < 0.05 and 0.8 < sigma / error < 1.5
    assert np.mean(rows[:, 2] < chi2.ppf(0.95, 2)) >= 0.9


@pytest.mark.parametrize(
    "bag, cause", [("inverted", "inverse transform"), ("no_landmarks", "not in the map")]
)
def test_a_miswired_hall_is_unhealthy_with_its_cause(data, bag, cause):
    outcome, _ = hall(data, bag)
    assert not any(outcome.healthy.values())
    assert all(cause in " ".join(texts) for texts in outcome.warnings.values())


def optical(seen):
    turned = OPTICAL.inv() * Rotation.from_quat(seen[3:])
    return [*OPTICAL.inv().apply(seen[:3]), *turned.as_quat()]


@pytest.mark.parametrize(
    "mistake, cause",
    [
        (SPACE.inverse, "inverse transform"),
        (lambda seen: seen * [1e3, 1e3, 1e3, 1, 1, 1, 1], "millimetres"),
        (lambda seen: seen * [1.3, 1.3, 1.3, 1, 1, 1, 1], "scale is wrong: distances are about 1."),
        (lambda seen: seen * [1, -1, 1, -1, 1, -1, 1], "mirrored"),
        (optical, "optical axes"),
        (lambda seen: SPACE.compose(np.array([0, 0, 0, 0, 0, 1.0, 0]), seen), "half turn"),
        (
            lambda seen: SPACE.compose(PLANE.to_ros(np.array([0, 0.6, 0.3])), seen),
            "mounting is off",
        ),
    ],
    ids=["inverse", "millimetres", "scale", "mirror", "optical", "half turn", "mounting"],
)
def test_a_mistake_is_named_with_its_sensor_and_spreads_doubt(tmp_path, pair, mistake, cause):
    outcome = replay(fleet_of(tmp_path, robots=PAIR), edit(pair, "/r1/seen", changed(mistake)))
    text = " ".join(outcome.warnings["r1"])
    assert cause in text and "/r1/seen/door" in text
    assert outcome.healthy == {"r1": False, "r2": False}  # Only r1 sees the landmarks.


def test_a_robot_does_not_jump_to_poses_that_its_own_readings_reject(tmp_path):
    messages = drive(seed=2, duration=20.0, robots=["r1"])
    spoilt = edit(messages, "/seen/", changed(SPACE.inverse), since=3.0)
    outcome, errors = play(fleet_of(tmp_path, robots=["r1"]), spoilt)
    assert errors["r1"].max() < 1.0 and not outcome.healthy["r1"]


def test_a_robot_stays_unhealthy_when_the_contradictory_detections_stop(tmp_path):
    messages = drive(seed=2, duration=25.0, robots=["r1"], blind=(6, 99))
    outcome = replay(
        fleet_of(tmp_path, robots=["r1"]), edit(messages, "/seen/", changed(SPACE.inverse))
    )
    assert not outcome.healthy["r1"]


def test_a_robot_is_healthy_again_once_its_detector_is_mended(tmp_path):
    messages = drive(seed=2, duration=25.0, robots=["r1"])
    spoilt = edit(messages, "/seen/", changed(SPACE.inverse), until=6.0)
    outcome, errors = play(fleet_of(tmp_path, robots=["r1"]), spoilt, since=20.0)
    assert outcome.healthy["r1"] and rms(errors) < 0.1


def test_an_anchor_anywhere_in_the_fleet_file_must_be_reached(tmp_path, pair):
    messages = edit(pair, "/seen/do", lambda each: False)
    fleet = fleet_of(tmp_path, robots=PAIR, landmarks=None)
    assert replay(fleet, messages).healthy == {"r1": True, "r2": True}
    away = {"mast": {"anchor": [9, 9, 0], "odometry_topic": "", "odom_frame": ""}}
    outcome = replay(fleet_of(tmp_path, robots=PAIR, landmarks=None, nodes=away), messages)
    assert outcome.healthy == {"r1": False, "r2": False, "mast": True}


@pytest.mark.parametrize("case", ["alone", "only seen", "out of sight"])
def test_a_sound_fleet_raises_no_warning_once_it_has_started(tmp_path, case):
    robots = ["r1"] if case == "alone" else PAIR
    away = case == "out of sight"
    messages = drive(3, 45.0 if away else 10.0, robots, blind=(4, 40) if away else (0, 0))
    if case == "only seen":
        messages = edit(messages, "/r2/seen", lambda each: False)
    assert complaints_from(2.0, fleet_of(tmp_path, robots=robots), messages) == set()


@pytest.mark.parametrize("kind", ["poses", "points", "absolute poses", "odometry"])
def test_a_shift_of_the_map_changes_nothing(tmp_path, kind):
    messages = drive(seed=5, duration=5.0, robots=PAIR)

    def run(shift):
        move = np.array([*shift, 0.0])
        size = 2 if kind == "points" else 3
        places = {name: (at + move)[:size].tolist() for name, at in LANDMARKS.items()}
        given, more = messages, {}
        if kind == "absolute poses":
            times = [START + 0.1 + 0.5 * k for k in range(10)]
            fixes = [pose_stamped(t, "map", truth("r2", t) + move) for t in times]
            given = in_order([*given, *map(recorded, times, ["/r2/fix"] * 10, fixes)])
            more = {"nodes": {"r2": {"absolute_topics": ["fix"]}}}
        if kind == "odometry":

            def shifted(each):
                place = PLANE.from_ros(numbers(each.message.pose.pose)) + move
                return each._replace(message=odometry(each.time - 0.005, place))

            given = edit(given, "/odom", shifted)
        outcome = replay(fleet_of(tmp_path, robots=PAIR, landmarks=places, **more), given)
        assert all(outcome.healthy.values())
        return np.array([held.state - move for held in outcome.estimates.values()])

    assert run(UTM) == pytest.approx(run([0, 0]), abs=1e-4)


def fixed_camera(tmp_path, seen_at):
    """Return the position that a camera holds at each tick, and what was ever wrong with it."""
    nodes = {"cam": {"odometry_topic": "", "odom_frame": ""}}
    fleet = fleet_of(tmp_path, robots=[], nodes=nodes, landmarks={"tag": [3.0, 0.0, 0.0]})
    rng, held = np.random.default_rng(0), []
    times = [START + 0.1 * k for k in range(300)]
    seen = [
        pose_stamped(t, "cam", seen_at(k) + rng.normal(0, 0.03, 3)) for k, t in enumerate(times)
    ]
    messages = list(map(recorded, times, ["/cam/seen/tag"] * len(seen), seen))
    replay(fleet, messages, lambda now, estimates: held.append(estimates["cam"].state[:2]))
    return np.array(held), complaints_from(3.0, fleet, messages)


def test_a_fixed_camera_is_not_moved_by_a_tags_mirrored_solution(tmp_path):
    mirrored = np.random.default_rng(1).random(300) < 0.3
    mirrored[0] = True
    clean, _ = fixed_camera(tmp_path, lambda k: np.array([3, 0, 0]))
    spoilt, complaints = fixed_camera(tmp_path, lambda k: np.array([3, 0, 0.33 * mirrored[k]]))
    errors = [np.linalg.norm(path[20:], axis=1) for path in (clean, spoilt)]
    assert math.sqrt(np.mean(errors[1] ** 2) / np.mean(errors[0] ** 2)) < 1.2
    assert errors[1].max() < 0.4 and not complaints


def test_a_fixed_camera_that_was_moved_follows(tmp_path):
    held, _ = fixed_camera(tmp_path, lambda k: np.array([3 - (k >= 150), 0, 0]))
    assert held[140, 0] == pytest.approx(0, abs=0.15)
    assert held[180, 0] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("closure, healthy", [(-2.0, True), (2.0, False)])
def test_vectors_that_do_not_add_up_are_unhealthy(tmp_path, closure, healthy):
    path = tmp_path / "fleet.yaml"
    path.write_text(
        "version: 1\nestimator: {default_sigma: 0.01}\nnodes: {a: {anchor: 0}, b: , c: }"
    )
    links = ("a", "b", 1.0), ("b", "c", 1.0), ("c", "a", closure)
    messages = [
        recorded(
            START + k,
            f"/{source}/readings",
            new("grds_ros/msg/Reading", stamp=time_of(0), target=target, value=np.array([value])),
        )
        for k in range(8)
        for source, target, value in links
    ]
    outcome = replay(read_fleet(path), messages)
    assert outcome.healthy == {"a": True, "b": healthy, "c": healthy}
    assert healthy or "check their signs" in outcome.warnings["c"][0]
