"""Tell the operator how an estimator is: on /diagnostics, and in the log."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.event_handler import PublisherEventCallbacks
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, qos_policy_name_from_kind

from grds_ros.protocol.agent import Agent
from grds_ros.protocol.health import NO_NEIGHBOURS, NO_READINGS
from grds_ros.protocol.messages import Status

DIAGNOSTICS_PERIOD = 0.9
LOG_PERIOD = 10.0
"""Seconds between two logs of warnings. Warnings that stay the same are logged once."""
NOTE_LIFETIME = 60.0


class Reporter:
    """Adds what only ROS knows, such as topic names, to the agent's warnings."""

    def __init__(self, node: Node, agent: Agent) -> None:
        self.inputs: Sequence[Any] = ()
        """The subscriptions on which readings are expected."""
        self.more_warnings: Callable[[], list[str]] = list
        self.more_values: Callable[[], dict[str, object]] = dict
        self._node = node
        self._agent = agent
        self._notes: dict[str, float] = {}
        self._logged: list[str] = []
        self._logged_at = self._published_at = -math.inf
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def note(self, warning: str) -> None:
        """Show a warning for a while."""
        self._notes[warning] = time.monotonic()

    def publisher(self, kind: type, topic: str, qos: QoSProfile | int) -> Publisher:
        """Create a publisher that warns of subscribers which it cannot serve."""

        def mismatch(event: Any) -> None:
            policy = qos_policy_name_from_kind(event.last_policy_kind)
            self.note(
                f"QoS mismatch ({policy}): a subscriber of {publisher.topic_name} gets nothing"
            )

        callbacks = PublisherEventCallbacks(incompatible_qos=mismatch)
        publisher: Any = self._node.create_publisher(kind, topic, qos, event_callbacks=callbacks)
        return publisher

    def report(self, status: Status) -> Status:
        """Publish and log a status, and return it with its warnings in full."""
        now = time.monotonic()
        self._notes = {note: at for note, at in self._notes.items() if now - at < NOTE_LIFETIME}
        warnings = [*filter(None, map(self._explain, status.warnings)), *self._notes]
        warnings += self.more_warnings()
        status = status._replace(warnings=warnings)
        if warnings != self._logged and now - self._logged_at >= LOG_PERIOD:
            self._logged = warnings
            if warnings:
                self._logged_at = now
                self._node.get_logger().warning("; ".join(warnings))
        if now - self._published_at >= DIAGNOSTICS_PERIOD:
            self._published_at = now
            message = DiagnosticArray(status=[self._diagnose(status)])
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._diagnostics.publish(message)
        return status

    def _explain(self, warning: str) -> str:
        if warning == NO_READINGS:
            return "; ".join(f"{warning} on {self._describe(topic)}" for topic in self.inputs)
        if warning == NO_NEIGHBOURS:
            topics = [s.topic_name for s in self._node.subscriptions]
            topics = [topic for topic in topics if topic.endswith(("/hello", "/broadcast"))]
            return f"{warning}: listening on {', '.join(topics[:5])}"
        return warning

    def _describe(self, subscription: Any) -> str:
        topic, wanted = subscription.topic_name, subscription.msg_type.__name__
        types = {info.topic_type for info in self._node.get_publishers_info_by_topic(topic)}
        if not types:
            return f"{topic}, which has no publisher"
        if not any(name.endswith(f"/{wanted}") for name in types):
            return f"{topic}, which carries {min(types)} instead of {wanted}"
        return topic

    def _diagnose(self, status: Status) -> DiagnosticStatus:
        agent = self._agent
        regime = "lockstep" if status.lockstep else "free-running"
        values = {
            "regime": regime,
            "converged": status.converged,
            "anchored": status.anchored,
            "neighbours alive": len(status.peers),
            "readings held": status.readings,
            "reading age": f"{status.reading_age:.1f}" if status.reading_age >= 0 else "never",
            "rejected readings": ", ".join(agent.sensing.rejected()),
            **self.more_values(),
            "q": status.q,
            "epoch": status.epoch,
            "round": status.round,
            "last epoch": agent.regime.ended,
            "dropped": status.dropped,
            **{f"dropped: {reason}": n for reason, n in agent.health.drops.counts.items()},
        }
        summary = [
            regime,
            "converged" if status.converged else "not converged",
            "anchored" if status.anchored else "unanchored",
        ]
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if status.warnings else DiagnosticStatus.OK,
            name=f"grds: {status.address}",
            hardware_id=status.id,
            message="; ".join(status.warnings) or ", ".join(summary),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
