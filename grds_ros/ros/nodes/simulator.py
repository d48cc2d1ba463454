"""The builtin simulator: the topics of Gazebo's bridge, from plain kinematics."""

from typing import Any

from geometry_msgs.msg import TransformStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage
from tf2_msgs.msg import TFMessage

from grds_ros.config.fleet import read_fleet
from grds_ros.config.parameters import FLEET_FILE
from grds_ros.geometry.names import PLANE
from grds_ros.geometry.spaces import Array
from grds_ros.ros.declared import declare
from grds_ros.ros.process.spin import spin
from grds_ros.ros.wire import fill
from grds_ros.sim.scene.bridge import CLOCK_TOPIC
from grds_ros.sim.scene.layout import Robot, scene_of
from grds_ros.sim.scene.wheels import ODOMETRY_RATE, Speeds

DEPTH = 10
"""As the bridge's publishers and subscriptions, which are reliable too."""


class Simulator(Node):
    """Takes one step a tick, so its clock slows down on a busy machine."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("simulator", **node_options)
        scene = scene_of(read_fleet(declare(self, FLEET_FILE)["fleet_file"]))
        self._bodies = [_Body(self, robot) for robot in scene.robots.values()]
        self._time = self.create_publisher(ClockMessage, CLOCK_TOPIC, DEPTH)
        self._steps = 0
        period = 1 / ODOMETRY_RATE / scene.fleet.simulation["real_time_factor"]
        self.create_timer(period, self._step, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _step(self) -> None:
        self._steps += 1
        stamp = Time(nanoseconds=self._steps * 10**9 // ODOMETRY_RATE).to_msg()
        self._time.publish(ClockMessage(clock=stamp))
        for body in self._bodies:
            body.step(stamp)


class _Body:
    """One robot's wheels and topics."""

    def __init__(self, node: Node, robot: Robot) -> None:
        self._robot, self._drive = robot, robot.drive()
        self._odometry = node.create_publisher(Odometry, robot.odometry_topic, DEPTH)
        self._truth = node.create_publisher(Odometry, robot.truth_topic, DEPTH)
        self._tf = node.create_publisher(TFMessage, robot.tf_topic, DEPTH)
        node.create_subscription(Twist, robot.command_topic, self._obey, DEPTH)

    def step(self, stamp: Any) -> None:
        robot, drive = self._robot, self._drive
        drive.step(1 / ODOMETRY_RATE)
        map_frame = robot.member.parameters["map_frame"]
        self._truth.publish(self._message(stamp, map_frame, drive.truth, drive.true_speeds))
        odometry = self._message(stamp, robot.odom_frame, drive.odometry, drive.speeds)
        self._odometry.publish(odometry)
        transform = TransformStamped(header=odometry.header, child_frame_id=robot.base_frame)
        moved = transform.transform
        fill(moved.translation, moved.rotation, PLANE.to_ros(drive.odometry).tolist())
        self._tf.publish(TFMessage(transforms=[transform]))

    def _obey(self, twist: Twist) -> None:
        self._drive.command(Speeds(twist.linear.x, twist.angular.z))

    def _message(self, stamp: Any, frame: str, pose: Array, speeds: Speeds) -> Odometry:
        message = Odometry(child_frame_id=self._robot.base_frame)
        message.header.stamp, message.header.frame_id = stamp, frame
        fill(message.pose.pose.position, message.pose.pose.orientation, PLANE.to_ros(pose).tolist())
        message.twist.twist.linear.x, message.twist.twist.angular.z = speeds
        return message


def create(**node_options: Any) -> Node:
    return Simulator(**node_options)


def main() -> None:
    spin(create)
