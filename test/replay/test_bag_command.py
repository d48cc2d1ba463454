"""`grds replay BAG` and `grds init --from BAG`."""

import csv
import json
import math
from itertools import pairwise

import numpy as np
import pytest
import yaml
from synthetic_bags import (
    LANDMARKS,
    ROBOTS,
    START,
    drive,
    edit,
    in_order,
    new,
    pose_stamped,
    recorded,
    tf,
    time_of,
    truth,
    write_bag,
    write_fleet,
)

from grds_ros.cli.main import main
from grds_ros.config.fleet import read_fleet
from grds_ros.estimator.verdict import NO_ESTIMATE
from grds_ros.io.replay_log import VerdictLog
from grds_ros.sim.replay import LONGEST_SILENCE, ticks_of

TIMES = START + np.arange(0, 5.05, 0.1)
MOCAP = [
    recorded(now, f"/mocap/{name}/pose", pose_stamped(7.0, "world", truth(name, now)))
    for now in TIMES
    for name in ROBOTS
]
CHATTER = recorded(START + 1, "/r1/chatter", new("std_msgs/msg/String", data="hello"))


@pytest.fixture(scope="module")
def messages():
    return in_order([*drive(duration=5.0), *MOCAP, CHATTER])


@pytest.fixture(scope="module")
def bag(tmp_path_factory, messages):
    return write_bag(tmp_path_factory.mktemp("bags") / "drive", messages)


@pytest.fixture
def grds(capsys):
    def run(*arguments):
        status = main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in arguments and out else out, err

    return run


def rows_of(path):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_sound_bag_gives_the_truth_in_every_format(tmp_path, bag, grds):
    files = (
        "--output",
        tmp_path / "out.csv",
        "--tum",
        tmp_path / "tum",
        "--plot",
        tmp_path / "p.png",
    )
    status, report, err = grds("replay", bag, "--fleet", write_fleet(tmp_path), "--json", *files)
    assert (status, err) == (0, "")
    assert report["healthy"] == dict.fromkeys(ROBOTS, True)
    assert report["warnings"] == {name: [] for name in ROBOTS}
    rows = rows_of(tmp_path / "out.csv")
    assert list(rows[0]) == ["time", "id", "x", "y", "yaw", "cxx", "cxy", "cyy"]
    for name in ROBOTS:
        own = np.array(
            [[float(v) for k, v in r.items() if k != "id"] for r in rows if r["id"] == name]
        )
        assert np.diff(own[:, 0]) == pytest.approx(0.1, abs=1e-5)
        assert own[-1, 1:4].tolist() == report["estimates"][name]
        assert own[-1, 1:4] == pytest.approx(truth(name, START + 4.95), abs=0.08)
        tum = np.loadtxt(tmp_path / "tum" / f"{name}.tum")
        assert tum[:, :3] == pytest.approx(own[:, :3], abs=1e-6)
        assert tum[:, 6] == pytest.approx(np.sin(own[:, 3] / 2))
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_verdicts_tell_each_change_and_the_plot_shades_them(tmp_path, bag, grds, monkeypatch):
    figures, fleet = [], write_fleet(tmp_path, nodes={"r2": {"odometry_topic": "absent"}})
    monkeypatch.setattr("grds_ros.viz.plots.bag.save", lambda figure, path: figures.append(figure))
    files = "--output", tmp_path / "o", "--plot", tmp_path / "p.png"
    report = grds("replay", bag, "--fleet", fleet, "--json", *files)[1]
    verdicts, ticks = report["verdicts"], [float(row["time"]) for row in rows_of(tmp_path / "o")]
    times = [each["time"] for each in verdicts]
    assert times == sorted(times) and {time for time in times if time >= ticks[0]} <= set(ticks)
    assert report["healthy"] == {"r1": True, "r2": False, "r3": True}
    first, stretches = START + 0.005, []  # The first odometry arrives then.
    for name in ROBOTS:
        own = [each for each in verdicts if each["id"] == name]
        assert own[0] == {"time": first, "id": name, "healthy": False, "causes": [NO_ESTIMATE]}
        assert all(each["healthy"] != bool(each["causes"]) for each in own)
        assert all(one["causes"] != other["causes"] for one, other in pairwise(own))
        assert own[-1]["healthy"] == report["healthy"][name]
        assert own[-1]["causes"] == report["warnings"][name][: len(own[-1]["causes"])]
        stretches.append([first, next((e["time"] for e in own if e["healthy"]), ticks[-1])])
    spans = [
        each.get_patch_transform().transform(each.get_path().vertices)[:, 0]
        for each in figures[0].axes[1].patches
    ]
    shaded = np.array([[span.min(), span.max()] for span in spans])
    assert shaded == pytest.approx(np.array(stretches) - first, abs=1e-5)


def test_an_unhealthy_stretch_outlasts_a_change_of_its_causes():
    log = VerdictLog()
    for now, causes in enumerate([["a"], ["a"], ["b"], [], (), ["b"], ["b", "c"], ("b", "c")]):
        log.add(now, {"ill": causes, "well": []})
    assert [each.time for each in log.changes if each.id == "ill"] == [0, 2, 3, 5, 6]
    assert log.unhealthy() == {"ill": [(0, 3), (5, 7)], "well": []}


def test_there_is_no_hindsight(tmp_path, bag, grds):
    for name, seconds in ("short", 2), ("long", 9):
        output = "--output", tmp_path / name, "--duration", seconds
        grds("replay", bag, "--fleet", write_fleet(tmp_path), *output)
    short = rows_of(tmp_path / "short")[:-3]
    assert len(short) > 45 and short == rows_of(tmp_path / "long")[: len(short)]


@pytest.mark.parametrize("state", ["se2", "se3"])
def test_the_covariance_is_on_the_maps_axes(tmp_path, grds, state):
    """A camera that is turned by 45° has a fix that is vague along the map's x."""
    fix = new("geometry_msgs/msg/PoseWithCovarianceStamped")
    fix.header.frame_id, fix.pose.pose = "map", pose_stamped(0, "", [1, 2, math.pi / 4]).pose
    fix.pose.covariance = np.diag([4.0, 0.01, 0.09, 1e-4, 1e-4, 1e-4]).ravel()
    bag = write_bag(tmp_path / "bag", [recorded(START + k, "/fix", fix) for k in range(3)])
    fleet = {"version": 1, "state": state, "nodes": {"=a,b": {"absolute_topics": ["/fix"]}}}
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(fleet))
    assert grds("replay", bag, "--fleet", tmp_path / "f.yaml", "--output", tmp_path / "o")[0] == 0
    row = rows_of(tmp_path / "o")[-1]
    assert row["id"] == "'=a,b"
    assert [float(row[k]) for k in ("cxx", "cxy", "cyy")] == pytest.approx([4, 0, 0.01], abs=1e-3)
    assert state == "se2" or float(row["czz"]) == pytest.approx(0.09, rel=0.01)


def test_vectors_replay_from_a_drafted_file(tmp_path, grds):
    def reading(k):
        message = new(
            "grds_ros/msg/Reading", stamp=time_of(0), target="b", value=np.array([3.0, 4.0])
        )
        return recorded(START + k / 2, "/a/readings", message)

    bag, fleet = write_bag(tmp_path / "bag", list(map(reading, range(14)))), tmp_path / "f.yaml"
    assert grds("init", fleet, "--from", bag)[0] == 0
    status, report, _ = grds("replay", bag, "--fleet", fleet, "--json", "--output", tmp_path / "o")
    assert status == 0
    assert np.subtract(report["estimates"]["b"], report["estimates"]["a"]) == pytest.approx([3, 4])
    assert list(rows_of(tmp_path / "o")[0]) == ["time", "id", "x", "y", "cxx", "cxy", "cyy"]


def test_a_file_and_a_topic_of_truth_give_the_score_that_the_output_has(tmp_path, bag, grds):
    lines = (
        f"{name};{now};{1e3 * x};{y}"
        for now in TIMES
        for name in ROBOTS
        for x, y, _ in [truth(name, now)]
    )
    (tmp_path / "truth.csv").write_text("\n".join(["robot;time;x (mm);y", *lines]))
    common = "replay", bag, "--fleet", write_fleet(tmp_path), "--json", "--output", tmp_path / "o"
    by_file = grds(*common, "--truth", tmp_path / "truth.csv")[1]
    by_topic = grds(*common, "--truth", "/mocap/{id}/pose")[1]
    errors = [
        math.dist(truth(row["id"], float(row["time"]))[:2], [float(row["x"]), float(row["y"])])
        for row in rows_of(tmp_path / "o")
        if float(row["time"]) <= TIMES[-1]
    ]
    for report in by_file, by_topic:
        assert report["estimates_scored"] == len(errors)
        assert report["rms_error"] == pytest.approx(math.sqrt(np.mean(np.square(errors))), abs=1e-3)
    only = grds(*common, "--truth", "r2=/mocap/r2/pose")[1]["rms_error_by_robot"]
    assert only == {"r1": None, "r2": by_topic["rms_error_by_robot"]["r2"], "r3": None}


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"odometry_topic": "odometry"}, "no messages on /r2/odometry: its nearest is /r2/odom"),
        ({"sighting_topics": ["r1=seen/r7"]}, "/r2/seen/r7: its nearest is /r2/seen/r"),
        ({"sighting_topics": ["sean/{peer}"]}, "for sean/{peer}: its nearest is /r2/seen/"),
        ({"absolute_topics": ["/r1/chatter"]}, "/r1/chatter carries std_msgs/msg/String"),
    ],
)
def test_a_topic_that_the_bag_lacks_is_named(tmp_path, bag, grds, changes, words):
    fleet = write_fleet(tmp_path, nodes={"r2": changes})
    status, report, err = grds("replay", bag, "--fleet", fleet, "--json")
    assert words in err and words in " ".join(report["warnings"]["r2"])
    assert "the bag" not in " ".join(report["warnings"]["r1"])
    assert status == ("odometry_topic" in changes) == (not report["healthy"]["r2"])


def test_bad_input_is_refused_and_loses_nothing(tmp_path, bag, grds):
    fleet, kept = write_fleet(tmp_path), tmp_path / "kept.csv"
    kept.write_text("mine")
    for arguments, words in [
        ([bag], "a bag needs --fleet"),
        ([bag, "--fleet", fleet, "--output", bag / "drive.mcap"], "would replace"),
        ([bag, "--fleet", fleet, "--output", fleet], "would replace"),
        ([fleet, "--fleet", fleet, "--output", kept], "is no bag"),
        ([bag, "--fleet", fleet, "--truth", "r1=/mocap/r1/pos"], "nearest is /mocap/r1/pose"),
        ([bag, "--fleet", fleet, "--truth", tmp_path / "none.csv"], "none.csv: cannot read it"),
    ]:
        status, _, err = grds("replay", *arguments)
        assert status == 2 and words in err
    assert kept.read_text() == "mine"


def test_a_gap_of_years_is_not_ticked_through():
    ticks = list(
        ticks_of([(0.0, "/a", "", 1), (START, "/a", "", 2), (START + 1, "/a", "", 3)], 0.5)
    )
    assert len(ticks) <= 2 * LONGEST_SILENCE + 4
    assert [(now, due[0].message) for now, due in ticks if due] == [
        (0, 1),
        (START, 2),
        (START + 1, 3),
    ]


@pytest.mark.parametrize(
    "changes, has_tf, healthy",
    [
        ({"odom_frame": "odom"}, False, False),
        ({"odom_frame": ""}, True, False),
        ({"odom_frame": ""}, False, True),
        ({"odom_frame": "odom", "tf_topic": "tf"}, True, True),
        ({"odom_frame": "odom", "publish_tf": False}, True, True),
    ],
)
def test_robots_with_the_same_frames_on_one_tf_are_unhealthy(
    tmp_path, messages, grds, changes, has_tf, healthy
):
    link = [recorded(START, "/tf", tf(START, ("odom", "base_link", [0, 0, 0])))] * has_tf
    bag, fleet = write_bag(tmp_path / "bag", link + messages), write_fleet(tmp_path, **changes)
    status, report, err = grds("replay", bag, "--fleet", fleet, "--json")
    words = "the frame 'odom' on /tf is also that of"
    assert status == (not healthy) == (words in " ".join(report["warnings"]["r2"]))
    assert (words in err) == (healthy and not changes["odom_frame"])
    assert (words in grds("check", fleet)[2]) == (not healthy and bool(changes["odom_frame"]))


def test_a_draft_needs_only_the_landmarks_places(tmp_path, messages, grds):
    def rename(each):
        name = each.topic.replace("/odom", "/base_controller/odom").replace("seen/", "aruco/")
        return each._replace(topic="/site" + name + "/pose" * ("aruco" in name))

    static = [
        recorded(START, f"/site/{n}/tf_static", tf(0, ("base_link", "eye", [0, 0, 0])))
        for n in ROBOTS
    ]
    renamed = edit([each for each in messages if "mocap" not in each.topic], "/r", rename)
    bag, fleet = write_bag(tmp_path / "bag", static + renamed + MOCAP[-3:]), tmp_path / "f.yaml"
    assert grds("init", fleet, "--from", bag)[0] == 0
    text = fleet.read_text()
    assert "/mocap/r1/pose may serve" in text
    for name, place in LANDMARKS.items():
        text = text.replace(f"  {name}:", f"  {name}: {place}")
    fleet.write_text(text)
    assert read_fleet(fleet).members["r2"].parameters["tf_topic"] == "tf"
    status, report, _ = grds("replay", bag, "--fleet", fleet, "--json")
    assert status == 0
    assert report["estimates"]["r3"] == pytest.approx(truth("r3", START + 4.95), abs=0.1)
    assert grds("init", fleet, "--from", bag)[0] == 2
    status, _, err = grds("init", tmp_path / "g", "--from", write_bag(tmp_path / "x", [CHATTER]))
    assert status == 2 and "but std_msgs/msg/String" in err


def test_no_first_estimate_swamps_the_stated_sigma(data, grds):
    hall = data / "bags" / "hall"
    fleet = "--fleet", hall / "fleet.yaml", "--truth", hall / "truth.csv"
    _, report, _ = grds("replay", hall / "clean", *fleet, "--duration", "5", "--json")
    assert max(report["rms_sigma_by_robot"].values()) < 0.2


def test_the_halls_faults_cost_little(data, grds):
    hall = data / "bags" / "hall"

    def error(name, truth="truth.csv"):
        fleet = "--fleet", hall / "fleet.yaml", "--truth", hall / truth
        status, report, _ = grds("replay", hall / name, *fleet, "--json")
        assert status == 0 and not any(report["warnings"].values())
        return report["rms_error"]

    assert error("clocks") < 1.3 * error("clean")
    assert error("twist_only") < 0.2
    assert error("odometry_restart", "truth_odometry_restart.csv") < 0.1
