"""Fixed devices on standard topics."""

import subprocess
import sys

import numpy as np
import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from pose_rig import (
    OPTICAL,
    Rig,
    inv,
    matrix,
    point_stamped,
    pose_stamped,
    seven,
    transforms,
    with_covariance,
)
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time

from grds_ros.msg import RangeBearing, Reading

A = matrix(1, 2, 3, 0.1, 0.4, 3.1)
B = matrix(-4, 1, 2, -2.0, 0.3, -3.1)
C = matrix(0, -5, 1, 0.5, -1.0, 1.0)
MARKER = matrix(0.1, 0, 0.2, 0, 1.0, 0.5)


@pytest.fixture
def rig(session):
    return Rig(session)


def test_tags_on_a_shared_tf_topic_calibrate_cameras(rig):
    link = matrix(0.1, 0.2, 0, 0, 0.3, 0)
    rig.latch("/tf_static", transforms(("a", "a_link", link), ("/a_link", "a_optical", OPTICAL)))
    rig.latch("/tf_static", transforms(("b", "b_tag", MARKER), ("b_link", "b_optical", OPTICAL)))
    rig.latch("/tf_static", transforms(("c_mast", "c", link)))
    tags = {"tag_frames": ["a=tag36h11:1", "b=tag36h11:2", "c=tag36h11:3"], "map_frame": "hall"}
    rig.start("a", "se3", anchor=seven(A), **tags)
    mount = {"sensor_frame": "b_link", "sensor_pose": [0.1, 0.2, 0.0, 0.0, 0.3, 0.0]}
    rig.start("b", "se3", marker_frame="b_tag", **mount, **tags)
    rig.start("c", "se3", marker_pose=seven(MARKER), **tags)
    detections = transforms(
        ("a_optical", "tag36h11:2", inv(A @ link @ OPTICAL) @ B @ MARKER),
        ("stranger", "tag36h11:2", C),
        ("a_optical", "tag36h11:9", C),
        ("b_optical", "tag36h11:3", inv(B @ link @ OPTICAL) @ C @ MARKER),
    )
    rig.repeat("/tf", detections)
    for name, truth in ("a", A), ("b", B), ("c", C):
        rig.wait_for_pose(name, truth)
    rig.wait(lambda: ("hall", "c_mast") in rig.tf and ("hall", "b") in rig.tf)
    assert np.allclose(rig.transform("hall", "b"), B, atol=1e-3)
    assert np.allclose(rig.transform("hall", "c_mast") @ link, C, atol=1e-3)
    assert ("hall", "c") not in rig.tf
    assert rig.poses["c"].header.frame_id == "hall"
    stamps = [Time.from_msg(m.header.stamp) for m in (rig.tf["hall", "a"], rig.poses["a"])]
    assert stamps[0] > stamps[1]
    rig.wait(lambda: rig.says("c", "tags are seen only from unknown frames"))
    assert not rig.says("a", "unknown")


def test_static_tf_gets_no_second_parent_and_no_loop(rig):
    rig.latch("/tf_static", transforms(("map", "a", A), ("site", "map", C), ("site", "b", B)))
    nodes = [rig.start(name, "se3", anchor=seven(A), publish_tf=False) for name in "abc"]
    rig.latch("/tf_static", transforms(("x", "x", A)))
    rig.wait(lambda: all(rig.value(name, "dropped: bad frame") for name in "abc"))
    rig.diagnostics.clear()
    rig.wait(lambda: len(rig.diagnostics) == 3)
    for node in nodes:
        assert node.set_parameters_atomically([Parameter("publish_tf", value=True)]).successful
    rig.diagnostics.clear()
    rig.wait(lambda: len(rig.diagnostics) == 3 and rig.tf)
    assert set(rig.tf) == {("map", "c")}


def test_each_kind_of_message_with_each_kind_of_publisher(rig):
    seen = inv(A) @ B
    lopsided = 0.01 * np.eye(6)
    lopsided[0, 1], lopsided[1, 0] = 0.002, 0.002 + 1e-9
    rig.latch("/a/seen/latched", pose_stamped("/a", seen, scale=3.0))
    names = ["latched", "zeros", "lopsided", "reading"]
    rig.start("a", "se3", anchor=seven(A), sighting_topics=["seen/{peer}"], allowed_peers=names)
    for name in names:
        rig.start(name, "se3")
    zeros = with_covariance("a", seen, np.zeros(36))
    rig.repeat("/a/seen/zeros", zeros, qos_profile_sensor_data)
    rig.repeat("/a/seen/lopsided", with_covariance("a", seen, lopsided))
    rig.repeat("/a/readings", Reading(target="reading", value=seven(seen)))
    for name in names:
        rig.wait_for_pose(name, B)
    rig.wait(lambda: rig.poses["zeros"].pose.covariance[0] < 1)
    assert np.allclose(rig.poses["zeros"].pose.covariance, 0.05**2 * np.eye(6).ravel(), atol=1e-6)


def test_points_and_ranges_of_landmarks_place_a_planar_device(rig):
    truth, mount = matrix(1, -2, yaw=np.pi), matrix(0.2, 0, 0.5, yaw=0.3)
    rig.latch("/tf_static", transforms(("a", "lidar", mount), ("lidar", "eye", OPTICAL)))
    rig.start("a", "se2", landmarks=["door=5,0", "post=[-1, 4]"], sighting_topics=["door=door"])
    rig.repeat("/a/door", point_stamped("eye", inv(truth @ mount @ OPTICAL) @ matrix(5, 0, 2)))
    x, y = (inv(truth @ mount) @ matrix(-1, 4))[:2, 3]
    message = RangeBearing(target="post", range=np.hypot(x, y), bearing=np.arctan2(y, x))
    message.header.frame_id = "lidar"
    rig.repeat("/a/range_bearing", message)
    rig.wait_for_pose("a", truth, 1e-3)


def test_absolute_topics_are_weighed_and_unmeasured_axes_ignored(rig):
    site = matrix(10, 0, yaw=np.pi / 2)
    rig.latch("/tf_static", transforms(("map", "site", site), ("a", "antenna", matrix(1))))
    rig.start("a", "se2", absolute_topics=["mocap", "gps", "compass"], robust=False)
    unmeasured = [1e308] * 4
    mocap = with_covariance("site", inv(site) @ matrix(2, 3, yaw=1), np.diag([1, 1, *unmeasured]))
    gps = with_covariance("map", matrix(6, 4), np.diag([3, 3, 3, 0, 0, 0]), Odometry)
    gps.child_frame_id = "antenna"
    compass = with_covariance(
        "map", matrix(9, 9, yaw=np.pi / 2), np.diag([1e308, *unmeasured, 1e-8])
    )
    for topic, message in ("mocap", mocap), ("gps", gps), ("compass", compass):
        rig.repeat(f"/a/{topic}", message)
    rig.wait_for_pose("a", matrix(3, 3, yaw=np.pi / 2), 2e-3)
    covariance = np.reshape(rig.poses["a"].pose.covariance, (6, 6))
    assert np.allclose(covariance.diagonal()[:2], 0.75, rtol=0.01)


def test_a_soft_anchor_outlives_a_reset_and_the_reading_timeout(rig):
    node = rig.start("a", "se3", anchor=seven(A), anchor_sigma=0.2, reading_timeout=0.2)
    rig.wait(lambda: "no readings" in (rig.value("a", "notes") or ""))
    node.agent.reset()
    rig.poses.clear()
    rig.diagnostics.clear()
    rig.wait(lambda: rig.value("a", "anchored") == "True" and node.agent.estimate is not None)
    rig.wait_for_pose("a", A)
    assert np.allclose(rig.poses["a"].pose.covariance, 0.04 * np.eye(6).ravel())


def test_bad_messages_are_reported_and_change_nothing(rig):
    nan = pose_stamped("a", C)
    nan.pose.position.x = np.nan
    bad = {
        "frame": (pose_stamped("nowhere", C), "unknown frame 'nowhere'"),
        "empty": (pose_stamped("", C), "unknown frame ''"),
        "zero": (pose_stamped("a", C, scale=0.0), "quaternion"),
        "far": (pose_stamped("a", matrix(1e12)), "over 1e+08 m away"),
        "nan": (nan, "NaN"),
        "covariance": (with_covariance("a", C, np.full(36, np.nan)), "covariance holds NaN"),
        "twist": (Twist(), "carries geometry_msgs/msg/Twist"),
    }
    for name, (message, _) in bad.items():
        rig.start(name, "se3", rate=5.0, base_frame="a", sighting_topics=["b=seen"])
        rig.repeat(f"/{name}/seen", message, period=0.2)
    rig.start("b", "se3", anchor=seven(B), rate=5.0)
    rig.latch("/tf_static", transforms(("x", "y", A), ("y", "x", A)))
    for name, (_, words) in bad.items():
        rig.wait(lambda name=name, words=words: rig.says(name, words))
        assert rig.value(name, "readings held") == "0"
    assert rig.value("b", "dropped: bad frame") == "1"
    assert set(rig.poses) == {"b"}


def test_a_reading_and_a_marker_wait_for_their_static_transforms(rig):
    rig.latch("/a/seen", pose_stamped("a", inv(A) @ B @ MARKER))
    rig.start("a", "se3", anchor=seven(A), sighting_topics=["b=seen"])
    rig.start("b", "se3", marker_frame="b_tag")
    rig.wait(lambda: rig.says("b", "marker_frame is an unknown frame 'b_tag'"))
    assert "b" not in rig.poses
    rig.latch("/c/fix", pose_stamped("site", C))
    rig.start("c", "se3", absolute_topics=["fix"])
    rig.wait(lambda: "c" in rig.diagnostics)
    rig.latch("/tf_static", transforms(("b", "b_tag", MARKER), ("map", "site", A)))
    rig.wait_for_pose("b", B)
    rig.wait_for_pose("c", A @ C)


def test_a_wrong_detection_is_rejected_and_named(rig):
    places = {"p": matrix(3, 0, 1), "q": B, "r": C, "wrong": matrix(0, 4, 0)}
    rig.start(
        "a",
        "se3",
        landmarks=[f"{name}={seven(pose)}" for name, pose in places.items()],
        tag_frames=[f"{name}=tag_{name}" for name in places],
    )
    places["wrong"] = matrix(5, 5, 5, yaw=2)
    rig.repeat("/tf", transforms(*(("a", f"tag_{n}", inv(A) @ p) for n, p in places.items())))
    rig.wait_for_pose("a", A, 0.01)
    rig.wait(lambda: rig.value("a", "rejected readings") == "wrong")
    assert "wrong" in rig.value("a", "rejected lately")


@pytest.mark.parametrize(
    ("state", "unwanted"),
    [
        (
            "scalar",
            "tf2_msgs.msg nav_msgs grds_ros.frontend.poses.front_end",
        ),
        ("se3", "scipy networkx matplotlib"),
    ],
)
def test_a_node_loads_only_what_its_state_needs(state, unwanted):
    code = (
        "import sys; from grds_ros.ros.nodes import estimator\n"
        "from grds_ros.ros.process import session\n"
        f"with session.ros_session(['--ros-args', '-p', 'state:={state}']) as opened:\n"
        "    print(opened.add(estimator.create).agent.settings.space.name, *sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {state, "grds_ros.agent.agent"} <= set(loaded)
    assert not set(unwanted.split()) & set(loaded)
