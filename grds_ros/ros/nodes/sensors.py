"""Simulated sensors for a whole fleet: noisy readings of the fleet file's `truth`."""

import itertools
from typing import Any

from rclpy.node import Node

from grds_ros.config.fleet import read_fleet
from grds_ros.config.parameters import FLEET_FILE
from grds_ros.ros.declared import declare
from grds_ros.ros.process.spin import spin
from grds_ros.ros.trials.sensor_topics import SensorTopics
from grds_ros.sim.fleet_problem import sweeps


class Sensors(Node):
    """Publishes one reading of each link a tick."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("sensors", **node_options)
        fleet = read_fleet(declare(self, FLEET_FILE)["fleet_file"])
        samples = fleet.simulation["samples"]
        stamped = ((sweep, self.get_clock().now().to_msg()) for sweep in sweeps(fleet))
        self._sweeps = itertools.cycle(itertools.islice(stamped, samples)) if samples else stamped
        self._topics = SensorTopics(self, fleet)
        self.create_timer(1 / fleet.simulation["rate"], self._tick)

    def _tick(self) -> None:
        sweep, stamp = next(self._sweeps)
        for reading in sweep:
            self._topics.publish(reading, stamp)


def create(**node_options: Any) -> Node:
    return Sensors(**node_options)


def main() -> None:
    spin(create)
