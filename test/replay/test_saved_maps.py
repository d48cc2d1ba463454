"""The map as users get it: the tutorial, JSON, and saved files that a fleet file takes back."""

import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from synthetic_bags import header, new, numbers, odometry, pose, recorded, write_bag
from test_detectors import store_of

from grds_ros.cli.landmarks import save_landmarks
from grds_ros.cli.main import main
from grds_ros.config.fleet import read_fleet
from grds_ros.config.pose_parameters import covariances_of, landmark_ids
from grds_ros.estimator.landmark_map import whole_map
from grds_ros.evaluation.score import rms
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.mapping.landmark import Landmark
from grds_ros.sim.replay import Held, Outcome
from grds_ros.sim.world import ODOMETRY, messages, paths_of

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "mapping.md").read_text()
WORLD = read_fleet(ROOT / "config" / "map.yaml")
NUMBERS = {name: number for number, name in enumerate(WORLD.landmarks)}
ARUCO = "ros2_aruco_interfaces/msg/ArucoMarkers"


def record(name, paths, duration, seed):
    WORLD.simulation["seed"], store, found = seed, store_of(ARUCO), []
    for time, topic, kind, message in messages(WORLD, paths, duration, seed=seed, cameras=True):
        robot, target = topic.split("/")[1], topic.split("/")[-1]
        if kind == ODOMETRY:
            frames = message.header.frame_id, message.child_frame_id
            made = odometry(time, numbers(message.pose.pose), frames=frames)
            found.append(recorded(time, topic, made))
        elif target in NUMBERS:
            tags = {
                "marker_ids": np.array([NUMBERS[target]]),
                "poses": [pose(numbers(message.pose))],
            }
            made = new(ARUCO, store, header=header(time, f"{robot}/base_link"), **tags)
            found.append(recorded(time, f"/{robot}/aruco_markers", made))
    write_bag(Path(name), found, store=store)
    rows = (
        f"{1000 + t},{robot},{path(t)[0]},{path(t)[1]}\n"
        for robot, path in paths.items()
        for t in np.arange(0, duration, 0.1)
    )
    Path(f"{name}.csv").write_text("time,id,x,y\n" + "".join(rows))


def test_the_tutorial_maps_the_tags_and_a_second_drive_is_honest(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fleet, line = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
    first, second = (shlex.split(each) for each in re.findall("^grds (replay .*)", PAGE, re.M))
    Path("warehouse.yaml").write_text(fleet)
    paths = paths_of(WORLD)
    record("first", paths, 24, seed=1)
    # Both start far from the given tag, so only the saved map can place them.
    record("second", {n: lambda t, path=path: path(t + 12) for n, path in paths.items()}, 8, seed=2)

    assert main(first) == 0
    assert "1 given and 12 mapped" in capsys.readouterr().out and Path("first.png").exists()
    Path("warehouse.yaml").write_text(re.sub(r"landmarks:\n.*\n", line, fleet))
    assert main([*second, "--truth", "second.csv"]) == 0
    report = json.loads(capsys.readouterr().out)
    for name, error in report["rms_error_by_robot"].items():
        assert error < min(0.3, 2 * report["rms_sigma_by_robot"][name])
    found, sigmas = report["landmarks"], report["landmark_sigmas"]
    assert found["0"] == pytest.approx([3, -1.2, 1.57]) and sigmas.pop("0") == 0
    true = {str(NUMBERS[name]): PLANE.from_ros(at) for name, at in WORLD.landmarks.items()}
    errors = np.array([PLANE.local(true[name], np.array(found[name])) for name in sigmas])
    assert rms(np.hypot(*errors.T[:2])) < min(0.3, 2 * rms(sigmas.values()))
    assert len(errors) >= 12 and np.abs(errors[:, 2]).max() < 0.1


def test_the_demo_maps_every_tag_and_draws_them(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    assert main(["demo", "map", "--json", "--plot", str(tmp_path / "map.svg")]) == 0
    report = json.loads(capsys.readouterr().out)
    errors = report["landmark_errors"]
    assert len(errors) == 13 and rms(errors.values()) < 0.2 and report["error"] < 0.25
    assert "95 % ellipse" in (tmp_path / "map.svg").read_text()


def fleet_with(folder, state, more, nodes="{r: {odometry_topic: odom}}"):
    (folder / "fleet.yaml").write_text(
        f"version: 1\nstate: {state}\nnodes: {nodes}\n{more}", "utf-8"
    )
    return read_fleet(folder / "fleet.yaml")


@pytest.mark.parametrize("state", ["se2", "se3"])
def test_a_saved_map_comes_back_whole_and_its_ids_stay_text(tmp_path, state, capsys):
    before = fleet_with(tmp_path, state, "landmarks: {given: [1, 2, 0.00001], unseen: }")
    space, rng, mapped = before.space, np.random.default_rng(0), {}
    for k, name in enumerate(["007", "no", "1e3", 'a: "b" #', "x=1", "Zürich 🏷", "~"]):
        place = SPACE.retract(SPACE.identity(), rng.normal(size=6))
        size = space.dim if k % 2 else space.axes
        root = rng.normal(size=(size, size)) / 100
        mapped[name] = Landmark(place if k % 2 else place[: space.axes], root @ root.T)
    path = tmp_path / "saved.yaml"
    outcome = Outcome({}, {}, {}, {}, landmarks=whole_map(before, [{}, mapped]))
    assert save_landmarks(str(path), before, outcome) == 8 and "'unseen'" in capsys.readouterr().err
    text, ids = path.read_text("utf-8"), ["given", *mapped, "unseen"]
    saved = yaml.safe_load(text)
    assert list(saved["landmarks"]) == ids and saved["landmarks"]["given"] == [1, 2, 1e-5]
    for more in text, "landmarks_file: saved.yaml":
        after = fleet_with(tmp_path, state, more)
        values = after.members["r"].parameters
        covariances = covariances_of(values)
        assert landmark_ids(values) == ids and covariances.keys() == mapped.keys()
        for name, (place, covariance) in mapped.items():
            assert after.landmarks[name] == pytest.approx(place, abs=1e-5)
            assert covariances[name] == pytest.approx(covariance, rel=1e-5)


def test_a_still_node_is_saved_as_what_the_others_measure_of_it(tmp_path):
    nodes = """
  tag: {marker_pose: [2, 0, 0]}
  radio: {antenna_position: [2, 0, 1]}
  r: {odometry_topic: odom, sighting_topics: [tag=seen]}"""
    fleet = fleet_with(tmp_path, "se2", "", nodes)
    held = Held(np.array([1, 1, np.pi / 2]), np.diag([0.01, 0.04, 0.0025]))
    names = list(fleet.members)
    outcome = Outcome(dict.fromkeys(names, held), dict.fromkeys(names, True), {}, {})
    save_landmarks(str(tmp_path / "saved.yaml"), fleet, outcome)
    saved = yaml.safe_load((tmp_path / "saved.yaml").read_text())
    assert saved["landmarks"]["tag"] == pytest.approx([1, 3, np.pi / 2])
    assert saved["landmarks"]["radio"] == pytest.approx([1, 3, 1, 0, 0, 0, 1])
    # A turn to the left moves what is 2 m to the north westwards.
    expected = np.array([[0.04 + 4 * 0.0025, 0, -0.005], [0, 0.01, 0], [-0.005, 0, 0.0025]])
    assert saved["landmark_covariances"]["tag"] == pytest.approx(expected.ravel())
    assert saved["landmark_covariances"]["radio"] == pytest.approx(expected[:2, :2].ravel())


@pytest.mark.parametrize(
    "more", ["landmarks: {t1: }", "estimator: {map_markers: true, detection_topics: [tags]}"]
)
def test_check_misses_no_anchor_and_no_link_where_there_is_a_map(tmp_path, more, capsys):
    fleet = fleet_with(tmp_path, "se2", more, "{a: {sees: b}, b: , c: }")
    assert main(["check", fleet.path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["warnings"] == []
