"""The topics between an estimator and its neighbours."""

import time
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.publisher import Publisher
from std_msgs.msg import String

from grds_ros.agent.agent import Agent, Output
from grds_ros.config.names import node_status_topic, peer_topic
from grds_ros.errors import Refused
from grds_ros.msg import NodeStatus, Packet
from grds_ros.ros.estimator.reporter import Reporter
from grds_ros.ros.transient import retire, transient_publisher, transient_subscription
from grds_ros.ros.wire import best_effort, packet_bytes, packet_data, to_ros

PACKET = "grds_ros/msg/Packet"
RENEW = 20.0
"""Seconds after which the topics of a peer that is still not linked are made anew, so that no
link depends on one attempt at discovery."""


class PeerTopics:
    """Subscribes to the neighbours' broadcasts, and to nobody else's.

    A node that is measured may not see who measures it. It learns that from a hello.
    """

    def __init__(self, node: Node, agent: Agent, fleet: str, reporter: Reporter) -> None:
        self._node = node
        self._agent = agent
        self._fleet = fleet
        self._id = agent.settings.id
        self._subscriptions: dict[str, Any] = {}
        self._hellos: dict[str, Any] = {}
        self._has_namesake = False
        self._unlinked_since: dict[str, float] = {}
        self._broadcasts = self._first = reporter.publisher(
            Packet, peer_topic(fleet, self._id, "broadcast"), best_effort(1)
        )
        """The first stays when it is replaced: it reports mismatches of QoS."""
        self._successor: Publisher | None = None
        self._statuses = node.create_publisher(NodeStatus, node_status_topic(fleet), best_effort(1))
        node.create_subscription(
            String,
            peer_topic(fleet, self._id, "hello"),
            self._greet,
            best_effort(agent.settings.max_neighbours),
        )

    def send(self, output: Output) -> None:
        """Publish a tick's messages, and follow the agent's peers."""
        if output.broadcast and output.packet:
            self._broadcasts.publish(packet_bytes(output.packet))
        if output.status:
            self._statuses.publish(to_ros(output.status))
            # A second publisher may be only this node's last life, so listen before warning.
            own = {self._first, self._broadcasts, self._successor} - {None}
            self._has_namesake = self._node.count_publishers(self._first.topic_name) > len(own)
            self._hand_over()
            self._renew_unlinked()
            if self._broadcasts.get_subscription_count() > len(self._agent.peers.alive):
                self._agent.transmitter.start_over()  # The visualiser acknowledges nothing.
        listening = self._agent.peers.listening() + [self._id] * self._has_namesake
        for entities in self._subscriptions, self._hellos:
            for peer in entities.keys() - listening:
                retire(self._node, entities.pop(peer))
        for peer in listening:
            if peer not in self._subscriptions:
                self._subscriptions[peer] = transient_subscription(
                    self._node,
                    Packet,
                    peer_topic(self._fleet, peer, "broadcast"),
                    partial(self._hear, peer),
                    best_effort(2),
                    raw=True,
                )
        for peer in output.calls:
            if peer not in self._hellos:
                self._hellos[peer] = transient_publisher(
                    self._node, String, peer_topic(self._fleet, peer, "hello"), best_effort(1)
                )
            self._hellos[peer].publish(String(data=self._id))

    def _renew_unlinked(self) -> None:
        peers, now = self._agent.peers, time.monotonic()
        self._unlinked_since = {
            peer: self._unlinked_since.get(peer, now)
            for peer in peers.listening()
            if not peers.hears_us(peer)
        }
        for peer, since in self._unlinked_since.items():
            self._check_release(peer)
            if now - since > RENEW:
                self._unlinked_since[peer] = now
                if peer in self._hellos:
                    retire(self._node, self._hellos.pop(peer))
                if peer in self._subscriptions and peer not in peers.alive:
                    retire(self._node, self._subscriptions.pop(peer))
                if peer in peers.alive and self._successor is None:
                    self._successor = transient_publisher(
                        self._node, Packet, self._first.topic_name, best_effort(1)
                    )

    def _hand_over(self) -> None:
        """A peer that never learnt of a publisher learns of a new one. The rest see no gap."""
        old, new = self._broadcasts, self._successor
        if new and new.get_subscription_count() >= old.get_subscription_count():
            self._broadcasts, self._successor = new, None
            if old is not self._first:
                retire(self._node, old)

    def _check_release(self, peer: str) -> None:
        """DDS keeps topics of different types apart in silence."""
        topic = peer_topic(self._fleet, peer, "broadcast")
        if any(i.topic_type != PACKET for i in self._node.get_publishers_info_by_topic(topic)):
            refusal = Refused("other release", "it runs another release of grds_ros")
            self._agent.drop(refusal, repr(peer[:40]))

    def _greet(self, hello: String) -> None:
        self._agent.hello(hello.data)

    def _hear(self, peer: str, serialized: bytes) -> None:
        self._agent.receive_packet(peer, packet_data(serialized))
