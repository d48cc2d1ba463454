"""The simulator, the detector and the driver, and real estimators downstream of them."""

import json
import math
import subprocess
import sys
from functools import partial
from xml.etree import ElementTree

import pytest
import yaml
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from grds_ros.config.fleet import read_fleet
from grds_ros.config.nodes import fleet_file_node, fleet_nodes
from grds_ros.evaluation.scene_score import failure, scores
from grds_ros.ros.process.host import create_from_spec
from grds_ros.ros.trials.scene import watch
from grds_ros.sim.scene.bridge import bridge_yaml
from grds_ros.sim.scene.gazebo import world_sdf
from grds_ros.sim.scene.layout import scene_of

DEADLINE = 60
# Each kind of detection, and ids that are no ROS names.
FLEET = """
version: 1
state: se2
estimator:
  rate: 10
  sensor_frame: "{id}/camera_optical_frame"
  sensor_pose: [0.1, 0, 0.2, -1.570796, 0, -1.570796]
  position_sigma: 0.02
  angle_sigma: 0.02
  heading_drift: 0.15
simulation: {field_of_view: 6.3, range: 9, wheel_error: 0.04, duration: 10, real_time_factor: 2}
landmarks: {door: [3, 0, 3], post: [-1, 3]}
nodes:
  "7":
    odometry_topic: wheels/odom
    truth: [0, 0, 0.3]
    sighting_topics: ["seen/{peer}"]
  rover <b>:
    odometry_topic: odom
    truth: [-1, -1, 3]
    tag_frames: ["7=tag:7"]
    sees: ["7"]
  mast: {anchor: [0, -4, 1.5], sensor_frame: "", sensor_pose: []}
"""


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    return scene_of(read_fleet(tmp_path / "fleet.yaml"))


def start(session, specs):
    return {
        (spec.executable, spec.namespace): session.add(partial(create_from_spec, spec))
        for spec in specs
    }


def topics(endpoints):
    return {
        (each.topic_name, f"{each.msg_type.__module__.split('.')[0]}/msg/{each.msg_type.__name__}")
        for each in endpoints
        if each.topic_name != "/parameter_events"
    }


def bridged(scene, direction):
    rows = yaml.safe_load(bridge_yaml(scene))
    return {(r["ros_topic_name"], r["ros_type_name"]) for r in rows if r["direction"] == direction}


def test_the_simulator_stands_in_for_gazebo_and_its_bridge(session, scene):
    (simulator,) = start(session, [fleet_file_node(scene.fleet, "simulator")]).values()
    assert topics(simulator.publishers) == bridged(scene, "GZ_TO_ROS")
    assert topics(simulator.subscriptions) == bridged(scene, "ROS_TO_GZ")

    user, odometry, truth, transforms = session.add(Node, "user"), [], [], []
    user.create_subscription(Odometry, "/id_7/wheels/odom", odometry.append, 100)
    user.create_subscription(Odometry, "/id_7/ground_truth", truth.append, 100)
    user.create_subscription(TFMessage, "/tf", lambda tf: transforms.extend(tf.transforms), 100)
    assert session.spin(DEADLINE, until=lambda: odometry and truth and len(transforms) > 1)
    assert odometry[-1].pose.pose.orientation.w == 1
    assert truth[-1].pose.pose.orientation.w == pytest.approx(math.cos(0.3 / 2))

    plugins = ElementTree.fromstring(world_sdf(scene).encode()).find(".//model[@name='robot_id_7']")
    wheels = plugins.findtext("plugin/frame_id"), plugins.findtext("plugin/child_frame_id")
    true = plugins.findtext("plugin/odom_frame"), plugins.findtext("plugin/robot_base_frame")
    assert (odometry[-1].header.frame_id, odometry[-1].child_frame_id) == wheels
    assert (truth[-1].header.frame_id, truth[-1].child_frame_id) == true
    assert wheels in {(each.header.frame_id, each.child_frame_id) for each in transforms}

    commands, forwards = user.create_publisher(Twist, "/id_7/cmd_vel", 10), Twist()
    forwards.linear.x = 0.7
    user.create_timer(0.05, lambda: commands.publish(forwards))
    assert session.spin(DEADLINE, until=lambda: odometry[-1].pose.pose.position.x > 0.5)
    assert odometry[-1].twist.twist.linear.x == pytest.approx(0.7)
    assert odometry[-1].twist.twist.angular.z == 0 != truth[-1].twist.twist.angular.z


def test_the_estimates_correct_the_drift_and_every_topic_is_heard(session, scene):
    nodes = start(session, fleet_nodes(scene.fleet, sensors=True))
    record = watch(session, scene, show=lambda text: None, check=lambda: None)
    assert failure(record) is None
    for name in scene.robots:
        score = scores(record)[name]
        assert score.error < 0.15 and score.error < score.odometry_error / 3

    detector, driver = nodes["detector", "/grds"], nodes["driver", "/grds"]
    heard = topics(
        subscription
        for (kind, _), node in nodes.items()
        for subscription in node.subscriptions
        if kind == "estimator"
    )
    sent = topics(detector.publishers)
    assert len({kind for _, kind in sent}) == 4 and sent <= heard
    assert bridged(scene, "GZ_TO_ROS") <= heard | topics(detector.subscriptions)
    assert topics(driver.publishers) == bridged(scene, "ROS_TO_GZ")
    assert not any("ground_truth" in name for name, _ in heard | topics(driver.subscriptions))


def test_demo_calibrates_the_cameras_as_processes():
    command = [sys.executable, "-m", "grds_ros", "demo", "cameras", "--json"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert "8 nodes in" in result.stderr and "6 of 6 nodes have a pose" in result.stderr
    assert json.loads(result.stdout)["error"] < 0.1
