"""The yardstick of `node_cost`: a node that exchanges an estimator's messages, and does no more."""

import itertools
import json
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from grds_ros.msg import Estimate, NodeStatus, Packet, Reading
from grds_ros.ros.wire import best_effort

RATE = 20
DIAGNOSTIC_VALUES = 12


def create(**node_options: Any) -> Node:
    """The parameters `broadcast` and `status` are the fields of a real estimator's, as JSON.

    It sends `packet`, in hexadecimal, on every tick.
    """
    node = Node("bare", **node_options)
    broadcast, status = (
        json.loads(node.declare_parameter(name, "").value) for name in ("broadcast", "status")
    )
    packet = bytes.fromhex(node.declare_parameter("packet", "").value)
    name, latest, ticks = broadcast["id"], {}, itertools.count()
    for peer in broadcast["peers"]:
        topic = f"/bare/{peer}/broadcast"
        node.create_subscription(
            Packet, topic, lambda m, peer=peer: latest.update({peer: m}), best_effort(2)
        )
    node.create_subscription(Reading, f"/{name}/readings", lambda _: None, best_effort(100))
    broadcasts = node.create_publisher(Packet, "broadcast", best_effort(1))
    statuses = node.create_publisher(NodeStatus, "/bare/node_status", best_effort(1))
    estimates = node.create_publisher(Estimate, "estimate", 10)
    diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def tick() -> None:
        count = next(ticks)
        broadcasts.publish(Packet(data=packet))
        estimate = Estimate(
            id=name, value=broadcast["estimate"], covariance=broadcast["covariance"]
        )
        estimate.header.stamp = node.get_clock().now().to_msg()
        estimates.publish(estimate)
        if count % (RATE // 2) == 0:
            statuses.publish(NodeStatus(**status | {"readings": len(latest)}))
        if count % RATE == 0:
            values = [KeyValue(key="key", value="value") for _ in range(DIAGNOSTIC_VALUES)]
            diagnostics.publish(DiagnosticArray(status=[DiagnosticStatus(values=values)]))

    node.create_timer(1 / RATE, tick)
    return node
