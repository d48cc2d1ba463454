"""Publish readings on the sensor topics of a fleet's estimators."""

from typing import Any

from rclpy.node import Node

from grds_ros import msg
from grds_ros.config.fleet import Fleet
from grds_ros.config.names import resolve
from grds_ros.graph.readings import Reading
from grds_ros.ros.wire import best_effort


class SensorTopics:
    """One publisher for each node that takes readings."""

    def __init__(self, node: Node, fleet: Fleet) -> None:
        self._publishers = {
            name: node.create_publisher(
                msg.Reading, resolve(member.namespace, topic), best_effort(1)
            )
            for name, member in fleet.members.items()
            if (topic := member.parameters["readings_topic"])
        }

    def publish(self, reading: Reading, stamp: Any) -> None:
        """Publish a reading. One that is published again with its stamp counts once."""
        if publisher := self._publishers.get(reading.source):
            publisher.publish(
                msg.Reading(
                    stamp=stamp,
                    target=reading.target,
                    value=reading.value.tolist(),
                    covariance=reading.covariance.ravel().tolist(),
                )
            )
