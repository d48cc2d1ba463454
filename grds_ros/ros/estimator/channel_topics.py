"""The topics of an estimator's channels."""

from collections.abc import Mapping
from functools import partial

from rclpy.node import Node

from grds_ros.agent.agent import Agent
from grds_ros.agent.channel import Channel, deliver
from grds_ros.config.names import absolute, resolve
from grds_ros.msg import Packet
from grds_ros.ros.wire import best_effort, packet_bytes, packet_data

DEPTH = 256
"""All nodes share a topic, and each may send several messages between two of this node's turns."""


class ChannelTopics:
    """One topic for each channel that the estimator has when it is made.

    A message begins with its sender's boot number, since DDS also delivers a node's own.
    """

    def __init__(
        self, node: Node, agent: Agent, channels: Mapping[str, Channel], fleet: str
    ) -> None:
        self._agent = agent
        self._channels = channels
        self._own = agent.boot.to_bytes(8, "little")
        self._publishers = {}
        for name in channels:
            topic, qos = resolve(absolute(fleet), name), best_effort(DEPTH)
            self._publishers[name] = node.create_publisher(Packet, topic, qos)
            node.create_subscription(Packet, topic, partial(self._hear, name), qos, raw=True)

    def send(self) -> None:
        """Publish a tick's messages."""
        for name, publisher in self._publishers.items():
            for data in self._channels[name].outgoing(self._agent.seconds):
                publisher.publish(packet_bytes(self._own + data))

    def _hear(self, name: str, serialized: bytes) -> None:
        data = packet_data(serialized)
        if not data.startswith(self._own):
            deliver(self._agent, name, self._channels[name], data[len(self._own) :])
