"""Drives each simulated robot round its route, steering by its estimator's pose."""

from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist
from rclpy.node import Node

from grds_ros.config.fleet import read_fleet
from grds_ros.config.parameters import FLEET_FILE
from grds_ros.msg import Estimate
from grds_ros.ros.declared import declare
from grds_ros.ros.process.spin import spin
from grds_ros.ros.wire import best_effort
from grds_ros.sim.scene.layout import scene_of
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
            self._driven.append((steering, self.create_publisher(Twist, robot.command_topic, 10)))
        self.create_timer(1 / RATE, self._tick)

    def _hear(self, steering: Steering, estimate: Estimate) -> None:
        if len(estimate.value) == self._space.size:
            pose = self._space.to_ros(np.array(estimate.value))
            steering.hear(pose, estimate.anchored, self._now())

    def _tick(self) -> None:
        for steering, commands in self._driven:
            twist = Twist()
            twist.linear.x, twist.angular.z = steering.command(self._now())
            commands.publish(twist)

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)


def create(**node_options: Any) -> Node:
    return Driver(**node_options)


def main() -> None:
    spin(create)
