"""Wheels, cameras and drivers, and the agents on top of them, without ROS."""

import json
import math

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

from grds_ros.bootstrap.share import share_folder
from grds_ros.cli.commands import demo
from grds_ros.cli.main import main
from grds_ros.config.fleet import read_fleet
from grds_ros.errors import InputError
from grds_ros.evaluation.scene_score import failure, scores
from grds_ros.evaluation.trials import run_in_process
from grds_ros.geometry.names import PLANE
from grds_ros.sim.fleet_problem import fleet_problem, true_states
from grds_ros.sim.scene.detections import Detections
from grds_ros.sim.scene.histories import Histories
from grds_ros.sim.scene.layout import scene_of
from grds_ros.sim.scene.steering import Steering
from grds_ros.sim.scene.wheels import RADIUS, SEPARATION, Drive, Speeds

CONFIG = share_folder("config")
OPTICAL = {
    "sensor_frame": "{id}/camera_optical_frame",
    "sensor_pose": [0, 0, 0, -math.pi / 2, 0, -math.pi / 2],
}
ROBOT = {"odometry_topic": "odom", "truth": [0, 0, 0]}


@pytest.fixture
def write(tmp_path):
    def fleet_file(nodes, state="se2", **sections):
        path = tmp_path / "fleet.yaml"
        path.write_text(yaml.safe_dump({"version": 1, "state": state, "nodes": nodes, **sections}))
        return path

    return fleet_file


@pytest.fixture
def no_ros(monkeypatch):
    monkeypatch.setattr(demo, "why_no_ros", lambda: "ROS 2 is not installed")


def test_a_drive_follows_the_differential_equation_and_its_odometry_the_command():
    drive = Drive(np.array([1.0, 2.0, 0.5]), (1.02 * RADIUS, 0.99 * RADIUS))
    drive.command(Speeds(0.5, 0.3))
    for _ in range(5000):
        drive.step(0.001)

    def motion(time, pose, left, right):
        linear, angular = min(0.5, 1.0 * time), min(0.3, 4.0 * time)
        left *= linear - angular * SEPARATION / 2
        right *= linear + angular * SEPARATION / 2
        speed = (left + right) / 2
        return speed * math.cos(pose[2]), speed * math.sin(pose[2]), (right - left) / SEPARATION

    for got, start, sizes in (
        (drive.truth, [1, 2, 0.5], (1.02, 0.99)),
        (drive.odometry, [0, 0, 0], (1, 1)),
    ):
        expected = solve_ivp(motion, (0, 5), start, args=sizes, rtol=1e-8).y[:, -1]
        assert got == pytest.approx(expected, abs=1e-3)


def test_a_drive_limits_wild_commands():
    drive = Drive(np.zeros(3), (RADIUS, RADIUS))
    for command, reached in ((1e300, -1e300), (2, -4)), ((math.nan, 1), (0, 0)):
        drive.command(Speeds(*command))
        for _ in range(100):
            drive.step(0.05)
        assert drive.speeds == pytest.approx(reached)
    assert np.isfinite(drive.truth).all()


def test_a_driver_turns_on_the_spot_until_it_knows_where_it_is():
    steering, facing_it = Steering(np.array([[5.0, 0.0]]), 0.5), PLANE.to_ros(np.zeros(3))
    steering.hear(facing_it, anchored=False, now=1.0)
    assert steering.command(1.0).linear == 0 < steering.command(1.0).angular
    steering.hear(facing_it, anchored=True, now=2.0)
    assert steering.command(2.0) == (0.5, 0.0)
    assert steering.command(9.0).linear == 0
    steering.hear(PLANE.to_ros(np.array([5.0, 0.0, 0.0])), anchored=True, now=9.0)
    assert steering.command(9.0) == (0.0, 0.0)


@pytest.mark.parametrize(("mount", "seen"), [({}, [2, 1, 0]), (OPTICAL, [-1, 0, 2])])
def test_a_camera_sees_what_is_in_its_cone_and_range(write, mount, seen):
    landmarks = {"near": [-1, 2], "far": [0, 4.1], "aside": [2, 2], "behind": [0, -2]}
    camera = {"truth": [0, 0, math.pi / 2], "sighting_topics": ["seen/{peer}"], **mount}
    path = write({"c": camera}, landmarks=landmarks, simulation={"range": 4, "field_of_view": 1.5})
    (detection,) = Detections(scene_of(read_fleet(path))).exact({})
    assert detection.channel.topic == "/c/seen/near"
    assert detection.value == pytest.approx(seen)


def test_detections_have_the_stated_noise_and_dropouts(write):
    camera = {"truth": [0, 0, 0], "position_sigma": 0.2, "angle_sigma": 0.01}
    path = write({"c": camera}, landmarks={"l": [4, 3]}, simulation={"dropout": 0.3})
    detections = Detections(scene_of(read_fleet(path)))
    values = np.array([each.value for _ in range(2000) for each in detections.draw({})])
    assert len(values) == pytest.approx(1400, abs=70)
    assert values.mean(axis=0) == pytest.approx([5, math.atan2(3, 4), 0], abs=0.02)
    assert values.std(axis=0) == pytest.approx([0.2, 0.01, 0.01], rel=0.08)


def test_a_snapshot_is_of_one_moment_and_leaves_out_a_robot_that_went():
    histories = Histories(PLANE)
    for name, stamps in ("early", (9.8, 9.9)), ("late", (9.8, 10.0)), ("gone", (1.0,)):
        for stamp in stamps:
            histories.add(name, stamp, np.array([stamp, 0.0, 0.0]))
    moment, poses = histories.snapshot(10.0)
    assert moment == 9.9
    assert {name: pose[0] for name, pose in poses.items()} == pytest.approx(
        {"early": 9.9, "late": 9.9}
    )


def test_the_example_robots_keep_to_their_routes_while_their_odometry_drifts_away():
    fleet = read_fleet(CONFIG / "robots.yaml")
    fleet.simulation["duration"] = 45
    scene = scene_of(fleet)
    record = run_in_process(scene)
    assert failure(record) is None
    for name, robot in scene.robots.items():
        path = np.array([sample.truth[:2] for sample in record.samples[name]])
        assert np.linalg.norm(path[:, None] - robot.route, axis=2).min(axis=0).max() < 0.5
        assert (np.abs(path) < [5, 4]).all()
        assert scores(record)[name].error < 0.1 < 0.7 < scores(record)[name].odometry_error


@pytest.mark.parametrize(
    ("state", "truth", "inputs"),
    [
        ("se2", [0, 0, 0], {}),
        ("se2", [0, 0, 0], {"absolute_topics": ["gps"], "range_bearing_topic": ""}),
        ("se3", [0, 0, 0, 0, 0, 0, 1], {"sighting_topics": ["seen/{peer}"], **OPTICAL}),
    ],
)
def test_a_robot_finds_itself_by_other_inputs(write, state, truth, inputs):
    places = {"a": [4, 1, 0], "b": [3, -2, 1], "c": [-2, 3, 0.5], "d": [1, 4, 1]}
    path = write(
        {"r": {**ROBOT, "truth": truth, **inputs}},
        state,
        landmarks={name: at[: int(state[2])] for name, at in places.items()},
        simulation={"duration": 6, "field_of_view": 6.3},
    )
    record = run_in_process(scene_of(read_fleet(path)))
    assert scores(record)["r"].error < 0.15
    assert np.linalg.norm(record.samples["r"][-1].truth[:2]) > 1


def test_demo_runs_the_cameras_without_ros(no_ros, capsys):
    assert main(["demo", "cameras", "--json"]) == 0
    out, err = capsys.readouterr()
    document = json.loads(out)
    assert "in one process" in err and document["converged"] and document["error"] < 0.05
    for name, truth in true_states(read_fleet(CONFIG / "cameras.yaml")).items():
        assert math.dist(document["estimates"][name][:3], truth[:3]) < 0.1


def test_demo_prints_robots_beside_their_odometry(no_ros, capsys):
    assert main(["demo", "robots"]) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    assert header.endswith("odometry alone (m)")
    for row in rows[:3]:
        _, error, _, _, alone = row.split()
        assert float(error) < float(alone) / 4


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        ({"truth": [50, 0, 0]}, "has no estimate"),
        ({"truth": [2, 0, 3]}, "no link to an anchor"),
        ({"truth": [2, 0, 3], "anchor": [9, 0, 3]}, "from the truth"),
    ],
)
def test_demo_says_why_a_scene_failed(no_ros, capsys, write, second, reason):
    path = write(
        {"a": {"truth": [0, 0, 0]}, "b": second},
        estimator={"sighting_topics": ["seen/{peer}"]},
        simulation={"duration": 8},
    )
    assert main(["demo", str(path), "--json"]) == 1
    out, err = capsys.readouterr()
    assert not json.loads(out)["converged"] and reason in err


def test_fixed_cameras_pose_a_problem_that_the_truth_solves():
    fleet = read_fleet(CONFIG / "cameras.yaml")
    problem, truth = fleet_problem(fleet), true_states(fleet)
    assert set(problem.nodes) == set(truth) and problem.fixed.sum() == 1
    for reading in problem.readings():
        relative = fleet.space.between(truth[reading.source], truth[reading.target])
        assert reading.value == pytest.approx(relative, abs=1e-9)


def test_tune_takes_the_cameras_and_refuses_the_robots(capsys):
    assert main(["tune", str(CONFIG / "cameras.yaml")]) == 0
    assert main(["tune", str(CONFIG / "robots.yaml")]) == 2
    assert "links of robots change" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("nodes", "state", "cause"),
    [
        ({"a": {}}, "vector2", "need se2 or se3"),
        ({"a": {"odometry_topic": "odom"}}, "se2", "'a': it needs `truth`"),
        ({"a": {**ROBOT, "truth": [0, 0, 1, 0, 0, 0, 1]}}, "se3", "stands level"),
        ({"a": {**ROBOT, "sensor_frame": "lens"}}, "se2", "needs sensor_pose"),
        ({"a": {**ROBOT, "route": [1, 2]}}, "se2", r":\d+: route: expected a list of waypoints"),
        ({"a": {"route": [[1, 2]]}}, "se2", r":\d+: node 'a': route: it needs odometry_topic"),
        (dict.fromkeys("ab", {**ROBOT, "odometry_topic": "/odom"}), "se2", "/odom is also used"),
        (dict.fromkeys("ab", {**ROBOT, "absolute_topics": ["/gps"]}), "se2", "/gps is also used"),
        (dict.fromkeys("ab", {**ROBOT, "base_frame": "base"}), "se2", "'base' on /tf is also"),
    ],
)
def test_a_fleet_that_cannot_be_simulated_is_refused(write, nodes, state, cause):
    with pytest.raises(InputError, match=f"fleet.yaml.*{cause}"):
        Detections(scene_of(read_fleet(write(nodes, state))))
