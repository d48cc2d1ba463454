"""A node that listens to a fleet's statuses, for the `grds` command."""

from collections.abc import Mapping
from typing import Any

from rclpy.node import Node

from grds_ros import msg
from grds_ros.agent.messages import FleetStatus, Status
from grds_ros.config.names import fleet_status_topic, node_status_topic, trajectory_status_topic
from grds_ros.io.replay_log import Causes
from grds_ros.ros.wire import best_effort, from_ros


class Watcher(Node):
    """Keeps the latest status of each node and of the active supervisor."""

    def __init__(self, fleet: str, **node_options: Any) -> None:
        super().__init__(
            "_grds_watcher", enable_rosout=False, start_parameter_services=False, **node_options
        )
        self.statuses: dict[str, Status] = {}
        self.trajectories: dict[str, Status] = {}
        """Those of trajectory nodes. A robot may run one beside an estimator of the same id."""
        self.report: FleetStatus | None = None
        self.create_subscription(
            msg.NodeStatus, trajectory_status_topic(fleet), self._hear_trajectory, best_effort(2000)
        )
        self.create_subscription(
            msg.NodeStatus, node_status_topic(fleet), self._hear_node, best_effort(2000)
        )
        self.create_subscription(
            msg.FleetStatus, fleet_status_topic(fleet), self._hear_supervisor, best_effort(10)
        )

    def has_heard_all(self) -> bool:
        """Return whether nothing that was heard points to a node or supervisor that was not."""
        statuses = self.statuses
        for heard in statuses, self.trajectories:
            if any(peer not in heard for status in heard.values() for peer in status.peers):
                return False
        if not statuses:
            return bool(self.trajectories)
        if self.report is None:
            return not any(status.epoch for status in statuses.values())
        return self.report.nodes <= len(statuses)

    def _hear_node(self, status: msg.NodeStatus) -> None:
        self.statuses[status.id] = from_ros(status)

    def _hear_trajectory(self, status: msg.NodeStatus) -> None:
        self.trajectories[status.id] = from_ros(status)

    def _hear_supervisor(self, report: msg.FleetStatus) -> None:
        if report.active:
            self.report = from_ros(report)


def causes_of(statuses: Mapping[str, Status]) -> Causes:
    """A status does not say where its causes end, so an unhealthy node's warnings follow them."""
    return {name: [] if each.healthy else each.warnings for name, each in sorted(statuses.items())}
