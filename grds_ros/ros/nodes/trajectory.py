"""The trajectory node: one for each robot that has a SLAM front end."""

import importlib
import secrets
from functools import partial
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String

from grds_ros.config.names import peer_topic
from grds_ros.config.trajectory_parameters import TRAJECTORY
from grds_ros.errors import InputError
from grds_ros.estimator.trajectory import TrajectoryEstimator
from grds_ros.graph.ids import MAX_NEIGHBOURS
from grds_ros.msg import Packet
from grds_ros.ros.declared import declare
from grds_ros.ros.process.spin import spin
from grds_ros.ros.trajectory.outputs import Outputs
from grds_ros.ros.wire import best_effort, packet_bytes, packet_data

_INPUT_QUEUE = 1000
"""The input is reliable, since a lost edge of odometry cuts the trajectory in two."""

_BROADCAST_QUEUE = 10
"""Broadcasts are reliable too: a summary takes many datagrams, and DDS repeats only the lost."""


class TrajectoryNode(Node):
    """Does one round a timer tick."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("trajectory", **node_options)
        values = self._values = declare(self, TRAJECTORY)
        values["id"] = values["id"] or self.get_namespace().strip("/") or self.get_name()
        self.estimator = TrajectoryEstimator(values, secrets.randbits(48))
        self._outputs = Outputs(self, self.estimator, values)
        self._hellos: dict[str, Any] = {}
        self._broadcasts = self.create_publisher(
            Packet, self._topic(values["id"], "broadcast"), _BROADCAST_QUEUE
        )
        self.create_subscription(
            String, self._topic(values["id"], "hello"), self._greet, best_effort(MAX_NEIGHBOURS)
        )
        for topic, type_name in self.estimator.inputs.items():
            kind, take = self._class_of(type_name), partial(self.estimator.receive, topic)
            self.create_subscription(kind, topic, take, _INPUT_QUEUE)
        self.create_timer(1 / values["rate"], self._tick)

    def destroy_node(self) -> None:
        if hasattr(self, "estimator"):  # A node with a bad parameter is destroyed half made.
            self.estimator.save()
        super().destroy_node()

    def _class_of(self, type_name: str) -> Any:
        package = type_name.partition("/")[0]
        try:
            return importlib.import_module(f"{package}.msg").PoseGraph
        except ImportError:
            name = self.get_fully_qualified_name()
            raise InputError(f"{name}: the package {package} is not installed") from None

    def _topic(self, robot: str, kind: str) -> str:
        return peer_topic(self._values["fleet"], robot, f"trajectory_{kind}")

    def _tick(self) -> None:
        agent, now, limit = self.estimator.agent, self.get_clock().now(), self._values["rounds"]
        if agent.ticks != limit and (output := self.estimator.tick(now.nanoseconds * 1e-9)):
            self._broadcasts.publish(packet_bytes(output.broadcast))
            for peer in agent.peers.listening():
                if peer not in self._hellos:
                    self._listen_to(peer)
            for peer in output.calls:
                self._hellos[peer].publish(String(data=self._values["id"]))
        self._outputs.publish(now, last_round=agent.ticks == limit)

    def _listen_to(self, peer: str) -> None:
        """A robot that shares a closure stays a neighbour for good, so this is never undone."""
        self._hellos[peer] = self.create_publisher(
            String, self._topic(peer, "hello"), best_effort(1)
        )
        self.create_subscription(
            Packet, self._topic(peer, "broadcast"), self._hear, _BROADCAST_QUEUE, raw=True
        )

    def _greet(self, hello: String) -> None:
        self.estimator.agent.hello(hello.data)

    def _hear(self, serialized: Any) -> None:
        self.estimator.agent.receive(packet_data(serialized))


def create(**node_options: Any) -> Node:
    return TrajectoryNode(**node_options)


def main() -> None:
    spin(create)


if __name__ == "__main__":
    main()
