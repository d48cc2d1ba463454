"""Tell the operator how an estimator is: on /diagnostics, and in the log."""

import math
import time
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, qos_policy_name_from_kind

from grds_ros.agent.health import NO_NEIGHBOURS
from grds_ros.agent.messages import Status
from grds_ros.estimator.calibration import as_parameters
from grds_ros.estimator.estimator import Estimator
from grds_ros.estimator.verdict import STARTING
from grds_ros.ros.estimator.inputs import SensorTopic
from grds_ros.ros.transient import PublisherEventCallbacks

DIAGNOSTICS_PERIOD = 0.9
"""Just under a second, so that every second status is published."""
LOG_PERIOD = 10.0
"""Seconds between two logs of warnings. Warnings that stay the same are logged once."""
CALIBRATION_PERIOD = 60.0
"""Seconds between two logs of what `calibrate` has found."""
START = 10.0
"""Seconds for which discovery may take. Until then the log is spared that a node is starting."""


class Reporter:
    """Adds what only ROS knows, such as topic names, to the agent's warnings."""

    def __init__(self, node: Node, estimator: Estimator, topics: Sequence[SensorTopic]) -> None:
        self._node = node
        self._estimator = estimator
        self._topics = topics
        by_source = {topic.source: topic for topic in topics}
        estimator.describe = lambda source: by_source[source].describe()
        self._started_at = self._calibrated_at = time.monotonic()
        self._logged: list[str] = []
        self._logged_at = self._published_at = -math.inf
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def publisher(self, kind: type, topic: str, qos: QoSProfile | int) -> Publisher:
        """Create a publisher that warns of subscribers which it cannot serve."""

        def mismatch(event: Any) -> None:
            policy = qos_policy_name_from_kind(event.last_policy_kind)
            self._estimator.note(
                f"QoS mismatch ({policy}): a subscriber of {publisher.topic_name} gets nothing"
            )

        callbacks = PublisherEventCallbacks(incompatible_qos=mismatch)
        publisher: Any = self._node.create_publisher(kind, topic, qos, event_callbacks=callbacks)
        return publisher

    def report(self, status: Status) -> Status:
        """Publish and log a status, and return it with its warnings in full."""
        now = time.monotonic()
        warnings = list(map(self._explain, status.warnings))
        warnings += (topic.problem for topic in self._topics if topic.problem)
        status = status._replace(warnings=warnings)
        if now - self._started_at < START:
            warnings = [each for each in warnings if each not in STARTING]
        if warnings != self._logged and now - self._logged_at >= LOG_PERIOD:
            self._logged = warnings
            if warnings:
                self._logged_at = now
                self._node.get_logger().warning("; ".join(warnings))
        if now - self._calibrated_at >= CALIBRATION_PERIOD:
            self._calibrated_at = now
            if lines := as_parameters(self._estimator.calibration()):
                self._node.get_logger().info("\n  ".join(["calibration so far:", *lines]))
        if now - self._published_at >= DIAGNOSTICS_PERIOD:
            self._published_at = now
            message = DiagnosticArray(status=[self._diagnose(status)])
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._diagnostics.publish(message)
        return status

    def _explain(self, warning: str) -> str:
        if warning == NO_NEIGHBOURS:
            topics = [s.topic_name for s in self._node.subscriptions]
            topics = [topic for topic in topics if topic.endswith(("/hello", "/broadcast"))]
            return f"{warning}: listening on {', '.join(topics[:5])}"
        return warning

    def _diagnose(self, status: Status) -> DiagnosticStatus:
        agent = self._estimator.agent
        regime = "lockstep" if status.lockstep else "free-running"
        values = {
            "healthy": status.healthy,
            "notes": "; ".join(status.notes),
            "regime": regime,
            "converged": status.converged,
            "anchored": status.anchored,
            "neighbours alive": len(status.peers),
            "readings held": status.readings,
            "reading age": f"{status.reading_age:.1f}" if status.reading_age >= 0 else "never",
            **self._estimator.diagnostics(),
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
        level = DiagnosticStatus.WARN if status.warnings else DiagnosticStatus.OK
        return DiagnosticStatus(
            level=level if status.healthy else DiagnosticStatus.ERROR,
            name=f"grds: {status.address}",
            hardware_id=status.id,
            message="; ".join(status.warnings) or ", ".join(summary),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
