"""The topics between a simulator and ROS. Gazebo's bridge and the builtin simulator share them."""

from typing import NamedTuple

import yaml

from grds_ros.sim.scene.layout import Robot, Scene

CLOCK_TOPIC = "/clock"


class Bridged(NamedTuple):
    """One entry of ros_gz_bridge's configuration, under its own keys."""

    ros_topic_name: str
    gz_topic_name: str
    ros_type_name: str
    gz_type_name: str
    direction: str = "GZ_TO_ROS"


_CLOCK = "rosgraph_msgs/msg/Clock", "gz.msgs.Clock"
_ODOMETRY = "nav_msgs/msg/Odometry", "gz.msgs.Odometry"
_TF = "tf2_msgs/msg/TFMessage", "gz.msgs.Pose_V"
_TWIST = "geometry_msgs/msg/Twist", "gz.msgs.Twist"


def bridged_topics(scene: Scene) -> list[Bridged]:
    """Return the clock, and each robot's commands, odometry, true pose and transform."""
    topics = [Bridged(CLOCK_TOPIC, CLOCK_TOPIC, *_CLOCK)]
    for robot in scene.robots.values():
        topics += [
            Bridged(robot.command_topic, gz_topic(robot, "cmd_vel"), *_TWIST, "ROS_TO_GZ"),
            Bridged(robot.odometry_topic, gz_topic(robot, "wheel_odometry"), *_ODOMETRY),
            Bridged(robot.truth_topic, gz_topic(robot, "ground_truth"), *_ODOMETRY),
            Bridged(robot.tf_topic, gz_topic(robot, "tf"), *_TF),
        ]
    return topics


def bridge_yaml(scene: Scene, ignition: bool = False) -> str:
    """Return the text of the bridge's `config_file`. With `ignition`, in Fortress's names."""
    rows = [topic._asdict() for topic in bridged_topics(scene)]
    for row in rows if ignition else ():
        row["gz_type_name"] = row["gz_type_name"].replace("gz.", "ignition.", 1)
    return yaml.safe_dump(rows, sort_keys=False)


def gz_topic(robot: Robot, name: str) -> str:
    """Return a robot's topic on Gazebo's side."""
    return f"/model/{robot.model}/{name}"
