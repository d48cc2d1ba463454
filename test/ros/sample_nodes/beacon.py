"""A small real node: at 20 Hz it publishes its `word` and how many beacons it has heard."""

import time

from rclpy.node import Node

from grds_ros.errors import InputError
from grds_ros.msg import Reading
from grds_ros.ros.process.spin import spin


class Beacon(Node):
    def __init__(self, **options):
        super().__init__("beacon", **options)
        self.word = self.declare_parameter("word", "hello").value
        if not self.word:
            raise InputError("word: must not be empty")
        self.heard = set()
        self.publisher = self.create_publisher(Reading, "/beacons", 100)
        self.create_subscription(Reading, "/beacons", lambda got: self.heard.add(got.target), 100)
        self.create_timer(self.declare_parameter("period", 0.05).value, self.tick)
        print("a beacon's print")

    def tick(self):
        name = f"{self.get_fully_qualified_name()} {self.word}"
        self.publisher.publish(Reading(target=name, value=[float(len(self.heard))]))
        if self.word == "hang" and self.heard:
            while True:
                self.publisher.publish(Reading(target=name, value=[1.0]))
                time.sleep(0.1)


def create(**node_options):
    return Beacon(**node_options)


if __name__ == "__main__":
    spin(create)
