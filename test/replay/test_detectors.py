"""Detectors' own messages, several markers on a device, moving joints, and plug-ins.

Poses are 4×4 matrices here, built with scipy: none of the package's own geometry is used.
"""

import json
import math
import re
from pathlib import Path
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from matrices import matrix, seven
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from synthetic_bags import (
    START,
    fleet_of,
    header,
    in_order,
    new,
    odometry,
    play,
    pose,
    recorded,
    rms,
    tf,
    truth,
    write_bag,
)

from grds_ros import sensors
from grds_ros.cli.main import main
from grds_ros.config.parameter import with_defaults
from grds_ros.config.parameters import ESTIMATOR
from grds_ros.errors import InputError
from grds_ros.sim.replay import Replay, open_bag

DOCS = Path(__file__).parents[2] / "docs"
inv = np.linalg.inv


def base(name, now):
    x, y, yaw = truth(name, now)
    return matrix(x, y, yaw=yaw)


CAMERA = matrix(0.1, 0, 0.4, roll=-math.pi / 2, yaw=-math.pi / 2)
FRONT = matrix(0.2, 0, 0.3, roll=math.pi / 2, yaw=math.pi / 2)
BACK = matrix(-0.2, 0, 0.3, roll=math.pi / 2, yaw=-math.pi / 2)
WALL = matrix(4, 0, 0.3, roll=math.pi / 2, yaw=-math.pi / 2)
ROBOTS = "r1", "r2"
ODOMETRY = [
    recorded(now, f"/{name}/odom", odometry(now, seven(inv(base(name, START)) @ base(name, now))))
    for now in START + np.arange(0, 5.99, 0.05)
    for name in ROBOTS
]
"""Exact, as the detections are. So any error is one of geometry or of timing."""
TIMES = START + np.arange(0.013, 5.9, 0.2)
STATIC = tf(0, ("base_link", "eye", seven(CAMERA)))


def sights(now, camera=CAMERA):
    """Return the tags that r1 sees: the wall's, one of r2's two, and a stranger's."""
    on_r2 = (2, BACK) if now % 2 < 1 else (3, FRONT)
    tags = {0: WALL, on_r2[0]: base("r2", now) @ on_r2[1], 99: np.eye(4)}
    return {number: seven(inv(base("r1", now) @ camera) @ tag) for number, tag in tags.items()}


def tag_fleet(folder, **changes):
    own = {
        "sighting_topics": [],
        "detection_topics": ["markers"],
        "marker_ids": ["wall=0", "r2=2", "r2=003"],
        "marker_poses": [f"{n}={np.array(seven(m)).tolist()}" for n, m in ((2, BACK), (3, FRONT))],
    }
    landmarks = {"wall": np.array(seven(WALL)).tolist()}
    return fleet_of(folder, robots=ROBOTS, landmarks=landmarks, **own | changes)


def store_of(type_name):
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in sensors.definitions_of(type_name).items():
        store.register(get_types_from_msg(text, name))
    return store


def with_covariance(place):
    return new("geometry_msgs/msg/PoseWithCovariance", pose=pose(place))


def ros2_aruco(make, stamped, tags):
    ids, poses = np.array(list(tags)), list(map(pose, tags.values()))
    return make("ArucoMarkers", header=stamped, marker_ids=ids, poses=poses)


def aruco_ros(make, stamped, tags):
    markers = [
        make("Marker", header=stamped, id=n, pose=with_covariance(p)) for n, p in tags.items()
    ]
    return make("MarkerArray", header=stamped, markers=markers)


def aruco_opencv(make, stamped, tags):
    markers = [make("MarkerPose", marker_id=n, pose=pose(p)) for n, p in tags.items() if n]
    board = make("BoardPose", board_name="0", pose=pose(tags[0]))
    return make("ArucoDetection", header=stamped, markers=markers, boards=[board])


def isaac(make, stamped, tags):
    def tag(number, place):
        bare = new("geometry_msgs/msg/PoseWithCovarianceStamped", pose=with_covariance(place))
        corners = [new("geometry_msgs/msg/Point")] * 4
        return make("AprilTagDetection", family="tag36h11", id=number, corners=corners, pose=bare)

    return make(
        "AprilTagDetectionArray", header=stamped, detections=[tag(*t) for t in tags.items()]
    )


def vision_msgs(make, stamped, tags):
    def result(name, score, place):
        hypothesis = make("ObjectHypothesis", class_id=name, score=score)
        return make("ObjectHypothesisWithPose", hypothesis=hypothesis, pose=with_covariance(place))

    found = [make("Detection3D", id="0", bbox=make("BoundingBox3D", center=pose(tags[0])))]
    for number, place in list(tags.items())[1:]:
        results = [result("0", 0.1, [9, 9, 0]), result(str(number), 0.8, place)]
        found.append(make("Detection3D", results=results))
    return make("Detection3DArray", header=stamped, detections=found)


DETECTORS = {
    "ros2_aruco_interfaces/msg/ArucoMarkers": ros2_aruco,
    "aruco_msgs/msg/MarkerArray": aruco_ros,
    "aruco_opencv_msgs/msg/ArucoDetection": aruco_opencv,
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray": isaac,
    "vision_msgs/msg/Detection3DArray": vision_msgs,
}


def maker(type_name):
    store = store_of(type_name)
    return lambda kind, **fields: new(
        f"{type_name.rpartition('/')[0]}/{kind}", store, **fields
    ), store


def detected(type_name, camera=lambda now: CAMERA):
    make, store = maker(type_name)
    build = DETECTORS[type_name]
    messages = [build(make, header(now, "eye"), sights(now, camera(now))) for now in TIMES]
    return [
        recorded(t + 0.06, "/r1/markers", m) for t, m in zip(TIMES, messages, strict=True)
    ], store


@pytest.mark.parametrize("type_name", DETECTORS)
def test_each_detector_places_both_robots_from_a_bag(tmp_path, type_name):
    messages, store = detected(type_name)
    messages = in_order([recorded(START, "/tf_static", STATIC), *ODOMETRY, *messages])
    with open_bag(write_bag(tmp_path / "bag", messages, store=store)) as bag:
        outcome, errors = play(tag_fleet(tmp_path), bag.messages(), since=1)
    assert len(errors["r2"]) > 45 and rms(errors) < 0.005
    assert all(outcome.healthy.values()) and not any(outcome.warnings.values())


def test_unknown_markers_are_counted_and_a_bad_one_loses_no_other(tmp_path):
    messages, _ = detected("ros2_aruco_interfaces/msg/ArucoMarkers")
    for each in messages:
        each.message.poses[1].position.x = math.nan
    messages = in_order([recorded(START, "/tf_static", STATIC), *ODOMETRY, *messages])
    player = Replay(tag_fleet(tmp_path))
    assert len(list(player.play(messages))) > 50
    assert player.runner.estimators["r1"].diagnostics()["unknown markers"] == len(TIMES)
    outcome = player.outcome()
    assert outcome.healthy == {"r1": True, "r2": False} and "NaN" in str(outcome.warnings["r1"])
    outcome, _ = play(tag_fleet(tmp_path, marker_ids=["wall=7"], marker_poses=[]), messages)
    assert "only markers that marker_ids lacks, such as 0, 2, 3" in str(outcome.warnings["r1"])


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"marker_ids": []}, "needs marker_ids"),
        ({"marker_ids": ["wall=1", "r2=01"]}, "is given for 'wall' and 'r2'"),
        ({"marker_poses": []}, "'r2' has the markers 2 and 3"),
        ({"marker_poses": ["2=1,2"]}, "'2': it has 2 numbers"),
        ({"marker_pose": [1, 0, 0]}, "cannot also have marker_pose"),
    ],
)
def test_markers_that_cannot_be_placed_are_refused(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        tag_fleet(tmp_path, **changes)


@pytest.mark.parametrize("route", ["markers", "tf"])
@pytest.mark.parametrize("joint_delay", [0.0, 0.3])
def test_a_camera_on_a_pan_tilt_head_is_placed_at_the_stamp(tmp_path, route, joint_delay):
    """It pans at up to 2 rad/s, so the joints' newest angles would put the wall 0.5 m off."""

    def joints(now):
        return matrix(z=0.2, yaw=math.sin(2 * now)), matrix(0.05, pitch=0.3 * math.cos(now))

    def camera(now):
        return joints(now)[0] @ matrix(z=0.1) @ joints(now)[1] @ CAMERA

    static = tf(0, ("pan", "neck", seven(matrix(z=0.1))), ("tilt", "eye", seven(CAMERA)))
    messages = [recorded(START, "/tf_static", static), *ODOMETRY]
    for now in START + np.arange(0, 5.7, 1 / 30):
        links = zip(("base_link", "neck"), ("pan", "tilt"), map(seven, joints(now)), strict=True)
        other = "odom", "base_link", [5, 5, 1]
        messages.append(recorded(now + joint_delay, "/tf", tf(now, *links, other)))
    if route == "markers":
        fleet = tag_fleet(tmp_path)
        messages += detected("aruco_msgs/msg/MarkerArray", camera)[0]
    else:
        fleet = tag_fleet(tmp_path, nodes={"r1": {"tag_frames": ["wall=0", "r2=2", "r2=3"]}})
        for now in TIMES:
            links = (("eye", str(n), place) for n, place in sights(now, camera(now)).items())
            messages.append(recorded(now + 0.06, "/tf", tf(now, *links)))
    outcome, errors = play(fleet, in_order(messages), since=2)
    assert len(errors["r2"]) > 35 and rms(errors) < 0.01
    assert all(outcome.healthy.values()) and not any(outcome.warnings.values())


def test_another_robots_camera_is_not_reached_through_the_odometry(tmp_path):
    links = (
        ("odom", "base_link", [1, 0, 0]),
        ("odom", "other", [2, 0, 0]),
        ("other", "eye", [0, 0, 0]),
    )
    moving = [recorded(now, "/tf", tf(now, *links)) for now in START + np.arange(0, 6, 0.1)]
    messages = in_order([*moving, *ODOMETRY, *detected("aruco_msgs/msg/MarkerArray")[0]])
    outcome, _ = play(tag_fleet(tmp_path), messages)
    assert not outcome.estimates and "unknown frame 'eye'" in str(outcome.warnings["r1"])


def test_the_apriltag_tutorial_ends_in_a_healthy_fleet(tmp_path, monkeypatch, capsys):
    page = (DOCS / "apriltags.md").read_text()
    monkeypatch.chdir(tmp_path)
    Path("tags.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    messages = [*(recorded(START, f"/{name}/tf_static", STATIC) for name in ROBOTS), *ODOMETRY]
    for now in TIMES:
        links = (("eye", f"tag36h11:{n}", place) for n, place in sights(now).items())
        back = "eye", "tag36h11:1", seven(inv(base("r2", now) @ CAMERA) @ base("r1", now) @ BACK)
        messages += [
            recorded(now + 0.06, "/r1/tf", tf(now, *links)),
            recorded(now + 0.06, "/r2/tf", tf(now, back)),
        ]
    assert {each.topic for each in messages} == set(re.search("-o drive (.*)", page)[1].split())
    write_bag(tmp_path / "drive", in_order(messages))
    command = re.search("^grds (replay .*)", page, re.MULTILINE)[1].split()
    assert main(command) == 0 and re.search("end with `(.*?)`", page)[1] in capsys.readouterr().out
    main([*command[:-2], "--json"])
    for name, estimate in json.loads(capsys.readouterr().out)["estimates"].items():
        assert estimate == pytest.approx(truth(name, START + 5.95), abs=0.005)


def test_the_plug_in_of_the_manual_is_found_by_its_entry_point(tmp_path, monkeypatch):
    section = (DOCS / "extending.md").read_text().split("## Plug in an adapter")[1]
    (tmp_path / "my_tags").mkdir()
    (tmp_path / "my_tags/adapter.py").write_text(
        re.search(r"```python\n(.*?)```", section, re.DOTALL)[1]
    )
    group, entry = re.search(r'{"(.*?)": \["(.*?)"', section).groups()
    (info := tmp_path / "my_tags-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: my_tags\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[{group}]\n{entry}\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sensors, "_plug_ins", sensors._plug_ins.__wrapped__)
    messages = [recorded(START, "/tf_static", STATIC), *ODOMETRY]
    for now in TIMES:
        tags = [Fields(number=n, pose=pose(place)) for n, place in sights(now).items()]
        message = Fields(header=header(now, "eye"), tags=tags)
        messages.append((now + 0.06, "/r1/markers", "my_tags/msg/Tags", message))
    outcome, errors = play(tag_fleet(tmp_path), sorted(messages, key=lambda each: each[0]), since=1)
    assert all(outcome.healthy.values()) and rms(errors) < 0.005


def ranges_in(type_name, message, marker_ids):
    context = sensors.base.Context(
        None, with_defaults(ESTIMATOR, {"id": "me"}), {}, False, marker_ids
    )
    found = sensors.adapter_for(type_name).detections(message, context)
    return [(each.target, float(each.measurement.value[0])) for each in found]


@pytest.mark.parametrize(
    "ends, own, expected",
    [
        ((1, 2), "1", "a"),
        ((2, 1), "1", "a"),
        ((2, 3), "1", None),
        ((1, 9), "1", None),
        ((7, 3), "", "b"),
    ],
)
def test_a_range_between_named_radios_is_taken_by_either_end(ends, own, expected):
    make, _ = maker(kind := "uwb_msgs/msg/RangeStamped")
    message = make("RangeStamped", range=2.5, from_id=ends[0], to_id=ends[1])
    radios = {"2": "a", "3": "b"} | ({own: "me"} if own else {})
    assert ranges_in(kind, message, radios) == ([(expected, 2.5)] if expected else [])


@pytest.mark.parametrize("number, node", [(2, 2), (3, 2), (5, 5)])
def test_a_linktrack_frame_tells_an_anchor_from_a_tag_of_the_same_number(number, node):
    make, _ = maker(kind := f"nlink_parser/msg/LinktrackNodeframe{number}")
    heard = [(1, 0, 4.0), (2, 0, 2.0), (0, 5, 3.0), (1, 6, 1.0)]
    nodes = [make(f"LinktrackNode{node}", role=role, id=n, dis=d) for role, n, d in heard]
    message = make(f"LinktrackNodeframe{number}", role=2, id=1, nodes=nodes)
    radios = {"A0": "beacon", "T0": "a", "5": "b", "T1": "me"}
    assert ranges_in(kind, message, radios) == [("beacon", 4.0), ("a", 2.0), ("b", 3.0)]
    assert ranges_in(kind, message, radios | {"T1": "c", "T2": "me"}) == []
