"""Drives each simulated robot round its route, steering by its estimator's pose."""

from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist
from rclpy.node import Node

from grds_ros.config.fleet import read_fleet
from grds_ros.config.names import resolve
from grds_ros.config.parameters import FLEET_FILE
from grds_ros.msg import Estimate
from grds_ros.ros.declared import declare
from grds_ros.ros.process.spin import spin
from grds_ros.ros.wire import best_effort
from grds_ros.sim.scene.layout import Robot, scene_of
from grds_ros.sim.scene.steering import RATE, Steering, steering_of


class Driver(Node):
    """Never hears the truth. A robot whose route is empty is left to other drivers."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("driver", **node_options)
        scene = scene_of(read_fleet(declare(self, FLEET_FILE)["fleet_file"]))
        self._space = scene.space
        self._driven = []
        for name, steering in steering_of(scene).items():
            robot, hear = scene.robots[name], partial(self._hear, steering)
            self.create_subscription(Estimate, robot.topic("estimate"), hear, best_effort(1))
            commands = self.create_publisher(Twist, robot.command_topic, 10)
            self._driven.append((robot, steering, commands))
        self.create_timer(1 / RATE, self._tick)

    def _hear(self, steering: Steering, estimate: Estimate) -> None:
        if len(estimate.value) == self._space.size:
            pose = self._space.to_ros(np.array(estimate.value))
            steering.hear(pose, estimate.anchored, self._now())

    def _tick(self) -> None:
        for robot, steering, commands in self._driven:
            if not self._is_simulated(robot):
                continue
            twist = Twist()
            twist.linear.x, twist.angular.z = steering.command(self._now())
            commands.publish(twist)

    def _is_simulated(self, robot: Robot) -> bool:
        """Whether all of a robot's odometry comes from the node that knows its true pose.

        Only a simulator knows both. A fleet file may keep its `truth` when the robots have become
        real, and motion capture may publish a real robot's true pose, so neither is proof.
        """
        odometry, truth = map(self._publishers_of, (robot.odometry_topic, robot.truth_topic))
        if strangers := odometry - truth:
            self.get_logger().warning(
                f"{robot.member.id!r} is not driven: {robot.odometry_topic} comes from"
                f" {min(strangers)}, which is no simulator",
                throttle_duration_sec=30,
                skip_first=True,  # Discovery may show one topic a moment before the other.
            )
        return bool(odometry) and not strangers

    def _publishers_of(self, topic: str) -> set[str]:
        infos = self.get_publishers_info_by_topic(topic)
        return {resolve(info.node_namespace, info.node_name) for info in infos}

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)


def create(**node_options: Any) -> Node:
    return Driver(**node_options)


def main() -> None:
    spin(create)
