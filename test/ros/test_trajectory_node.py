"""Real trajectory nodes, fed as a SLAM front end feeds them."""

import json
import subprocess
import sys

import numpy as np
import pytest
from nav_msgs.msg import Path
from numpy.testing import assert_allclose
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from grds_ros.bootstrap import messages
from grds_ros.bootstrap.message_build import MessagePackage
from grds_ros.io.g2o import g2o_text
from grds_ros.msg import Keyframe, PoseGraph, PoseGraphEdge
from grds_ros.sim.pose_graphs import with_false_closures
from trials.pose_graphs import city

# The fields of the package that Kimera-Multi uses, which no wheel provides.
KIMERA = MessagePackage(
    "pose_graph_tools_msgs",
    {
        "PoseGraph.msg": "std_msgs/Header header\nPoseGraphNode[] nodes\nPoseGraphEdge[] edges\n",
        "PoseGraphNode.msg": "std_msgs/Header header\nint32 robot_id\nuint64 key\n"
        "geometry_msgs/Pose pose\n",
        "PoseGraphEdge.msg": "std_msgs/Header header\nuint64 key_from\nuint64 key_to\n"
        "int32 robot_from\nint32 robot_to\nint32 type\ngeometry_msgs/Pose pose\n"
        "float64[36] covariance\n",
    },
    ("std_msgs", "geometry_msgs"),
)


def latest(bench, kind, topic, key=lambda message: None):
    seen = {}
    bench.node.create_subscription(kind, topic, lambda m: seen.update({key(m): m}), 20)
    return seen


def publish(bench, topic, message):
    publisher = bench.node.create_publisher(type(message), topic, 10)
    bench.until(publisher.get_subscription_count)
    publisher.publish(message)


def positions(paths):
    poses = paths[None].poses if paths else []
    return np.array([(pose.pose.position.x, pose.pose.position.y) for pose in poses])


def line(sec):
    """Three keyframes, 1 m apart."""
    keyframes = [Keyframe(index=i, odometry=[float(i), 0.0, 0.0]) for i in range(3)]
    for keyframe in keyframes:
        keyframe.stamp.sec = sec + keyframe.index
    edges = [PoseGraphEdge(source=i, target=i + 1, value=[1.0, 0.0, 0.0]) for i in range(2)]
    return PoseGraph(keyframes=keyframes, edges=edges)


def test_two_robots_meet_and_the_younger_moves_to_the_elders_map(bench, tmp_path):
    paths = latest(bench, Path, "/b/path")
    transforms = latest(bench, TFMessage, "/tf", lambda m: m.transforms[0].child_frame_id)
    pictures = latest(bench, MarkerArray, "/grds/trajectories", lambda m: m.markers[0].ns)
    shared = {"state": "se2", "rate": 50}
    bench.start("trajectory", "/a", odom_frame="a/odom", **shared)
    saved = str(tmp_path / "b.json")
    b = bench.start("trajectory", "/b", odom_frame="b/odom", state_file=saved, **shared)
    publish(bench, "/a/pose_graph", line(100))
    publish(bench, "/b/pose_graph", line(200))
    # Only a's front end learns that b drove 5 m to its left. One of its closures is false.
    closures = [
        PoseGraphEdge(kind=1, source=i, target_robot="b", target=j, value=[0.0, y, 0.0])
        for i, j, y in [(0, 0, 5.0), (1, 1, 5.0), (2, 2, 5.0), (0, 2, -3.0)]
    ]
    publish(bench, "/a/pose_graph", PoseGraph(edges=closures))
    there = [(0, 5), (1, 5), (2, 5)]
    bench.until(lambda: len(positions(paths)) and np.allclose(positions(paths), there, atol=1e-4))
    assert [pose.header.stamp.sec for pose in paths[None].poses] == [200, 201, 202]
    bench.until(lambda: bench.diagnostics.get("a", {}).get("rejected") == "1")
    bench.until(lambda: "a/path" in pictures and pictures["a/path"].markers[2].action == Marker.ADD)
    assert [len(marker.points) for marker in pictures["a/path"].markers] == [3, 6, 2]
    (transform,) = transforms["b/odom"].transforms
    assert transform.header.frame_id == "map"
    assert transform.transform.translation.y == pytest.approx(5, abs=1e-4)
    bench.until(lambda: "b" in bench.diagnostics)
    assert not bench.diagnostics["a"]["warning"] and not bench.diagnostics["b"]["warning"]

    b.estimator.save()
    resumed = latest(bench, Path, "/again/path")
    bench.start("trajectory", "/again", id="b", fleet="other", state_file=saved, **shared)
    bench.until(lambda: resumed)
    assert_allclose(positions(resumed), there, atol=1e-4)


def test_kimeras_message_is_read(bench):
    messages._import_package(messages._load(KIMERA) / KIMERA.name)
    from pose_graph_tools_msgs import msg as kimera

    graph = kimera.PoseGraph(nodes=[kimera.PoseGraphNode(robot_id=1, key=k) for k in range(3)])
    rejected_closure = 3
    for source, target, kind, x in [
        (0, 1, 0, 1),
        (1, 2, 0, 1),
        (0, 2, 1, 2.15),
        (0, 1, rejected_closure, 1.2),
    ]:
        edge = kimera.PoseGraphEdge(robot_from=1, robot_to=1, key_from=source, key_to=target)
        edge.type, edge.pose.position.x = kind, float(x)
        graph.edges.append(edge)
    paths = latest(bench, Path, "/beta/path")
    parameters = {"robot_ids": ["alpha", "beta"], "pose_graph_tools_topics": ["kimera"]}
    bench.start("trajectory", "/beta", rate=50, **parameters)
    publish(bench, "/beta/kimera", graph)
    bench.until(lambda: paths and np.allclose(np.diff(positions(paths)[:, 0]), 1.05))


def grds(*arguments):
    command = [sys.executable, "-m", "grds_ros", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_run_reaches_the_optimum_of_csail(data):
    result = grds("run", data / "g2o/CSAIL.g2o", "--robots=5")
    assert result["cost"] == pytest.approx(40.4036, rel=1e-3) and len(result["estimates"]) == 1045


def test_run_takes_anchors_false_closures_and_a_number_of_rounds(tmp_path):
    clean, _ = city(120)
    problem = with_false_closures(clean, 0.1)
    (tmp_path / "city.g2o").write_text(g2o_text(problem, problem.known))
    result = grds(
        "run", tmp_path / "city.g2o", "--robots=3", "--robust", "--fix=7=4,5,1", "--rounds=120"
    )
    assert result["rounds"] == 120 and result["estimates"]["7"] == [4, 5, 1]
    assert len(result["rejected"]) == len(problem.edges) - len(clean.edges)


def test_the_demo_maps_the_town():
    assert grds("demo", "slam")["error"] < 0.2
