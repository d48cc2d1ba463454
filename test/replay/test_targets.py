"""Cameras that are calibrated from carried targets, against the truth and a central solver."""

import contextlib
import itertools
import json
import math
import re
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from synthetic_bags import (
    edit,
    header,
    new,
    numbers,
    pose,
    pose_stamped,
    recorded,
    shift_stamps,
    tf,
    time_of,
    write_bag,
)

from grds_ros.cli.main import main
from grds_ros.config.fleet import read_fleet
from grds_ros.errors import InputError
from grds_ros.frontend.targets.packets import Packet, decode
from grds_ros.frontend.targets.track import Views
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.sim.carried import LATENCY, carried_paths, room_of
from grds_ros.sim.network import Faults
from grds_ros.sim.replay import Replay, replay
from grds_ros.sim.world import START
from trials.rooms import calibrate, central_errors, recording

TURN = math.sqrt(0.5)
NODES = {
    "a": {"anchor": [0, 0, 1, 0, 0, 0, 1]},
    "b": {"truth": [2, -2, 1.5, 0, 0, TURN, TURN]},
    "c": {"truth": [4, 0.5, 1, 0, 0, 1, 0]},
}


def room(folder, nodes=NODES, duration=6, sightings=(), **top):
    estimator = {"rate": 10, "sighting_topics": ["board=seen/board", *sightings]}
    estimator |= {"position_sigma": 0.01, "angle_sigma": 0.02}
    content = {"version": 1, "state": "se3", "targets": ["board"], "estimator": estimator}
    content["simulation"] = {"range": 4, "rate": 10, "duration": duration, "speed": 1}
    (folder / "room.yaml").write_text(yaml.safe_dump(content | {"nodes": nodes} | top))
    return read_fleet(folder / "room.yaml")


def real(messages):
    """Give simulated messages their ROS types."""
    return [
        recorded(time, topic, pose_stamped(stamp, m.header.frame_id, numbers(m.pose)))
        for time, topic, _, m in messages
        for stamp in [m.header.stamp.sec + 1e-9 * m.header.stamp.nanosec]
    ]


def posed(change):
    def apply(each):
        each.message.pose = pose(change(numbers(each.message.pose)))

    return apply


def assert_sound(result, within):
    outcome = result.player.outcome()
    assert all(outcome.healthy.values()) and not any(outcome.warnings.values())
    assert (result.errors < within).all() and (result.errors < 3 * result.sigmas).all()


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def test_unsynchronised_cameras_match_a_central_solver_and_locate_the_board(tmp_path):
    fleet = room(tmp_path, duration=14)
    result = calibrate(fleet)
    assert_sound(result, 0.015)
    assert rms(result.errors) < 1.7 * rms(central_errors(fleet))
    assert (result.sigmas < 0.6 * calibrate(room(tmp_path, duration=3)).sigmas).all()
    assert all(report.scheme for report in result.player.runner.reports.values())
    stamp, (located, covariance) = result.player.targets()["board"]
    error = SPACE.local(located, carried_paths(room_of(fleet))["board"](stamp - START))
    assert stamp - START > 13.5 and np.linalg.norm(error[:3]) < 0.03
    assert error @ np.linalg.solve(covariance, error) < 22.5


@pytest.mark.parametrize("offset", [0.08, -0.4, 3600])
def test_a_cameras_stamps_may_be_off(tmp_path, offset):
    result = calibrate(room(tmp_path), lambda all_: edit(real(all_), "/b/", shift_stamps(offset)))
    assert_sound(result, 0.025)


def test_mirrored_views_and_lost_packets_cost_little(tmp_path):
    rng = np.random.default_rng(0)
    mirror = posed(lambda x: SPACE.retract(x, np.eye(6)[4] * 0.8 * (rng.random() < 0.2)))
    result = calibrate(room(tmp_path), lambda all_: edit(real(all_), "/", mirror), Faults(loss=0.2))
    assert_sound(result, 0.04)


def test_a_camera_that_is_knocked_is_calibrated_anew(tmp_path):
    knock = np.array([0.2, 0, 0, 0, 0, 0.1, math.sqrt(0.99)])
    knocked = posed(lambda x: SPACE.between(knock, x))
    fleet = room(tmp_path, {name: NODES[name] for name in "ab"}, duration=26)
    player = Replay(fleet)
    for now in player.play(edit(real(recording(fleet)), "/b/", knocked, since=14)):
        assert not (17 < now - START < 20) or "been moved?" in player.causes()["b"][0]
    expected = SPACE.compose(fleet.members["b"].truth, knock)
    assert math.dist(player.estimates()["b"].state[:3], expected[:3]) < 0.02
    assert all(player.outcome().healthy.values())


def test_links_outlast_the_board_and_a_restart_but_not_a_reset(tmp_path):
    player = calibrate(room(tmp_path, {name: NODES[name] for name in "ab"}, duration=3)).player
    runner = player.runner

    def wait(seconds):
        for _ in range(10 * seconds):
            runner.step(runner.now + 0.1)

    wait(30)
    assert not runner.estimators["b"].agent.is_moving and runner.estimators["b"].verdict.healthy
    before = player.estimates()["b"].state
    runner.start("b")
    wait(6)
    assert runner.estimators["b"].estimate()[0] == pytest.approx(before, abs=0.01)
    runner.estimators["b"].reset()
    wait(6)
    assert not runner.estimators["a"].front_end.peers()
    assert not runner.estimators["b"].verdict.healthy


def test_planar_readings_of_a_target_link_cameras_and_a_point_is_refused(tmp_path):
    places, messages = {"a": np.zeros(3), "b": np.array([3.0, 1.0, 2.0])}, []
    for k, (name, place) in itertools.product(range(30), places.items()):
        seen = PLANE.between(place, np.array([1.0, k / 20, k / 30]))
        fields = {"stamp": time_of(START + k / 10), "target": "board", "value": seen}
        message = new("grds_ros/msg/Reading", **fields)
        messages.append(recorded(START + k / 10, f"/{name}/readings", message))
    point = new("geometry_msgs/msg/PointStamped", header=header(START + 2, "a"))
    messages.insert(40, recorded(START + 2, "/a/seen/board", point))
    outcome = replay(room(tmp_path, {"a": {"anchor": [0, 0, 0]}, "b": {}}, state="se2"), messages)
    assert outcome.estimates["b"].state == pytest.approx(places["b"], abs=1e-3)
    assert "only its pose links cameras" in outcome.warnings["a"][0]


def test_a_wrong_size_of_board_is_named(tmp_path):
    grow = posed(lambda x: np.append(1.3 * x[:3], x[3:]))
    player = calibrate(room(tmp_path), lambda all_: edit(real(all_), "/c/", grow)).player
    assert "do not fit those of 'a', 'b'" in " ".join(player.outcome().warnings["c"])


def test_a_board_that_runs_a_node_is_told_that_it_moves(tmp_path):
    messages = recording(room(tmp_path, duration=5))
    player = Replay(room(tmp_path, NODES | {"board": {}}, targets=[]))
    list(player.play(messages))
    assert "evidently moves against 'a', 'b', 'c'" in " ".join(player.outcome().warnings["board"])
    assert "evidently moves against 'board'" in " ".join(player.causes()["b"])


def test_understated_noise_and_one_knock_are_no_motion(tmp_path):
    rng, messages = np.random.default_rng(0), []
    for k in range(90):
        seen = [2 + (k > 60), 0, 0] + rng.normal(0, 0.1, 3)
        message = pose_stamped(START + k / 10, "a", [*seen, 0, 0, 0, 1])
        messages.append(recorded(START + k / 10, "/a/seen/b", message))
    player = Replay(
        room(tmp_path, {name: NODES[name] for name in "ab"}, 6, ["b=seen/b"], targets=[])
    )
    for _ in player.play(messages):
        assert "moves" not in str(player.outcome().warnings)


def test_saved_anchors_and_transforms_hold_the_result(tmp_path, capsys):
    odd = "b\"'$(x) \u2028\U0001f4f7"
    fleet = room(tmp_path, {"a": NODES["a"], odd: NODES["b"] | {"namespace": "b"}}, duration=3)
    bag = write_bag(tmp_path / "bag", real(recording(fleet)))
    anchors, launch = tmp_path / "anchors.yaml", tmp_path / "cameras.launch.py"
    command = ["replay", str(bag), "--fleet", fleet.path, "--json", "--save-anchors"]
    assert main([*command, str(anchors), "--save-transforms", str(launch)]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["targets"]["board"]["sigma"] < 0.03

    anchors.write_text("version: 1\nstate: se3\n" + anchors.read_text("utf-8"), "utf-8")
    player = Replay(read_fleet(anchors))
    for _ in range(20):
        player.runner.step()
    state, covariance = player.estimates()[odd]
    assert state == pytest.approx(report["estimates"][odd], abs=1e-6)
    assert covariance == pytest.approx(calibrate(fleet).player.estimates()[odd][1], abs=1e-7)

    transforms = {}
    exec(launch.read_text().split("import Node")[1].split("def ")[0], transforms)
    _, parent, child, place = transforms["TRANSFORMS"][1]
    assert (parent, child) == ("map", odd) and place == pytest.approx(state, abs=1e-6)
    assert main([*command, fleet.path]) == 2 and "would replace" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"targets": ["b"]}, "targets: 'b' runs no node"),
        ({"landmarks": {"board": [0, 0, 0]}}, "'board' is also a node or a landmark"),
        ({"targets": [""]}, "an id must have"),
    ],
)
def test_a_target_has_an_id_of_its_own(tmp_path, changes, words):
    with pytest.raises(InputError, match=rf"room.yaml:\d+: .*{words}"):
        room(tmp_path, **changes)


def test_damaged_packets_are_refused_or_harmless(tmp_path):
    player = calibrate(room(tmp_path, duration=1)).player
    estimator, rng = player.runner.estimators["a"], np.random.default_rng(0)
    views = Views(np.array([START + 0.9]), SPACE.identity()[None], 1e-4 * np.eye(6)[None])
    data = Packet("x", "board", 0, 1, views, views).encode()
    assert decode(data).views.covariances == pytest.approx(views.covariances, abs=1e-9)
    for bad in b"", data[:30], data[:-1], data[:-4] + struct.pack("<f", math.nan):
        with pytest.raises(InputError):
            decode(bad)
    for _ in range(60):
        damaged = bytearray(data)
        damaged[rng.integers(len(data))] = rng.integers(256)
        with contextlib.suppress(InputError):
            estimator.channels["views"].hear(bytes(damaged), estimator.agent.seconds)
        player.runner.step(player.runner.now + 0.1)
    assert player.outcome().healthy["b"] and "started again" not in str(estimator.verdict)


@pytest.mark.parametrize("on_tf", [False, True])
def test_a_draft_tells_a_target_from_a_landmark(tmp_path, capsys, on_tf):
    def as_driven(each):
        _, camera, _, thing = each.topic.split("/")
        each.message.header.frame_id = f"{camera}_optical"
        link = f"{camera}_optical", f"board_{thing}", numbers(each.message.pose)
        return on_tf and recorded(each.time, "/tf", tf(each.time - LATENCY, link))

    fleet = room(tmp_path, NODES, 4, ["t7=seen/t7"], landmarks={"t7": [1, 0, 1, 0.5, 0, 0]})
    messages = edit(real(recording(fleet)), "/", lambda each: as_driven(each) or None)
    bag, path = str(write_bag(tmp_path / "bag", messages)), str(tmp_path / "draft.yaml")
    assert main(["init", path, "--from", bag]) == 0
    draft, prefix = yaml.safe_load(Path(path).read_text()), "marker_board_" * on_tf
    assert (draft["state"], draft["targets"]) == ("se3", [prefix + "board"])
    assert draft["landmarks"] == {prefix + "t7": None}
    capsys.readouterr()
    main(["replay", bag, "--fleet", path, "--json"])
    a, _, c = json.loads(capsys.readouterr().out)["estimates"].values()
    assert math.dist(a[:3], c[:3]) == pytest.approx(math.hypot(4, 0.5), abs=0.03)


def test_the_real_board(data, capsys):
    folder = data / "bags" / "board"
    assert (
        main(["replay", str(folder / "bag"), "--fleet", str(folder / "fleet.yaml"), "--json"]) == 0
    )
    estimates = json.loads(capsys.readouterr().out)["estimates"]
    rows = [line.split(",") for line in (folder / "places.csv").read_text().split()[2:]]
    assert rms([math.dist(estimates[r[0]][:3], map(float, r[1:])) for r in rows]) < 0.019


def test_the_tutorial_can_be_followed(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "board.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "rclpy", None)
    Path("cameras.yaml").write_text(re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)[0])
    cameras = *NODES.values(), {"truth": [2, 2, 1, 0, 0, -TURN, TURN]}
    fleet = room(tmp_path, {f"c{k + 1}": each for k, each in enumerate(cameras)}, duration=3)
    write_bag(tmp_path / "carried", real(recording(fleet)))
    commands = [line.split()[1:] for line in re.findall("^grds .*", page, re.MULTILINE)]
    assert commands[0][:2] == ["demo", "board"]
    commands[0][1] = fleet.path  # The hall takes ten times as long.
    assert [main(command) for command in commands] == [0, 0, 0]
    assert Path("board.png").stat().st_size and "located within" in capsys.readouterr().out
    saved = yaml.safe_load(Path("anchors.yaml").read_text())["nodes"]
    assert saved["c3"]["anchor"][:3] == pytest.approx([4, 0.5, 0], abs=0.03)
