"""`grds replay` and `grds check` for robots that own a pose graph."""

import csv
import json

import numpy as np
import pytest
from graph_bags import FLEET, town
from numpy.testing import assert_allclose
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from synthetic_bags import START, new, time_of, write_bag

from grds_ros.cli.main import main
from grds_ros.config.nodes import launched_nodes
from grds_ros.config.trajectory_fleet import read_any_fleet
from grds_ros.viz.rviz_config import rviz_config


@pytest.fixture
def grds(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, fleet=FLEET, status=0):
        (tmp_path / "fleet.yaml").write_text(fleet)
        assert main(line.split()) == status
        return capsys.readouterr()

    return run


def test_four_robots_map_the_town(grds, tmp_path):
    write_bag(tmp_path / "bag", town(15.0))
    files = "--output a.csv --tum tum --plot a.png"
    report = json.loads(grds(f"replay bag --fleet fleet.yaml --truth truth --json {files}").out)
    assert report["maps"] == [list("abcd")] and report["rms_error"] < 0.2
    assert report["estimates_scored"] == 800 == sum(report["keyframes"].values())
    last = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))[-1]
    assert last[1] == "d" and list(map(float, last[3:])) == report["estimates"]["d"]
    assert_allclose(np.loadtxt("tum/d.tum")[-1, :3], [START + 14.95, *map(float, last[3:5])])
    assert (tmp_path / "a.png").stat().st_size


def test_a_robot_with_no_topic_is_named_and_unhealthy(grds, tmp_path):
    write_bag(tmp_path / "bag", town(0.5), "sqlite3")
    printed = grds("replay bag --fleet fleet.yaml", status=1)
    assert "d: the bag has no grds_ros/msg/PoseGraph on /d/pose_graph" in printed.err
    assert "d: no keyframe has come" in printed.out and "3 of 4 healthy" in printed.out


@pytest.mark.parametrize("package", ["pose_graph_tools_msgs", "pose_graph_tools"])
def test_kimeras_ros1_bag_is_read(grds, package):
    store, graph = get_typestore(Stores.ROS1_NOETIC), f"{package}/msg/PoseGraph"
    for kind, fields in {
        "Node": "int32 robot_id\nuint64 key\ngeometry_msgs/Pose pose",
        "Edge": "uint64 key_from\nuint64 key_to\nint32 robot_from\nint32 robot_to\nint32 type\n"
        "geometry_msgs/Pose pose\nfloat64[36] covariance",
        "": "PoseGraphNode[] nodes\nPoseGraphEdge[] edges",
    }.items():
        store.register(get_types_from_msg(f"Header header\n{fields}", graph + kind))
    with rosbag1.Writer("a.bag") as bag:
        topic = bag.add_connection("/jackal/vio", graph, typestore=store)
        for key in 1, 2, 3:
            node = new(f"{graph}Node", store, key=key)
            edge = new(f"{graph}Edge", store, key_from=key - 1, key_to=key)
            node.header.stamp, edge.pose.position.y = time_of(key), 2.0
            node.pose.orientation.w = edge.pose.orientation.w = 1.0
            message = new(graph, store, nodes=[node], edges=[edge] * (key > 1))
            bag.write(topic, key * 10**9, store.serialize_ros1(message, graph))
    fleet = "version: 1\ntrajectory: {pose_graph_tools_topics: vio, robot_ids: jackal}\n"
    printed = grds("replay a.bag --fleet fleet.yaml --json", fleet + "nodes: {jackal: }")
    assert_allclose(json.loads(printed.out)["estimates"]["jackal"], [0, 4, 0, 0, 0, 0, 1])


def test_the_file_describes_trajectory_nodes_only(tmp_path):
    (tmp_path / "a.yaml").write_text(FLEET.replace("b: ,", "b: {rate: 5},") + "fleet: town\n")
    fleet = read_any_fleet(tmp_path / "a.yaml")
    specs = launched_nodes(fleet, supervisor=True, sensors=True)
    assert [spec.executable for spec in specs] == ["trajectory"] * 4
    shared = {"fleet": "town", "state": "se2"}
    assert specs[1].parameters == {"id": "b", "odom_frame": "b/odom", "rate": 5, **shared}
    (display,) = rviz_config(fleet)["Visualization Manager"]["Displays"]
    assert display["Topic"]["Value"] == "/town/trajectories"


@pytest.mark.parametrize(
    ("line", "old", "new_text", "status", "said"),
    [
        ("check", '{odom_frame: "{id}/odom"}', "", 0, "a and b both publish the frame 'odom'"),
        ("check", "a: ,", "a: {pose_graph_tools_topics: k},", 0, "a is not in robot_ids"),
        ("check", "a: ,", "a: {robusts: no},", 2, "'robust'"),
        ("check", "se2", "vector2", 2, "fleet.yaml:2: state: must be one of se2, se3"),
        ("check", "a: ,", "a: {namespace: b},", 2, "its namespace /b is also that of 'a'"),
        ("node --supervisor", "", "", 2, "need no supervisor"),
        ("demo", "", "", 2, "these robots own a pose graph"),
    ],
)
def test_mistakes_are_named(grds, line, old, new_text, status, said):
    assert said in grds(f"{line} fleet.yaml", FLEET.replace(old, new_text), status).err
