"""How messages travel: their quality of service, and conversion to and from the protocol's."""

from operator import attrgetter
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from grds_ros import msg
from grds_ros.protocol.messages import Broadcast, FleetStatus, Status

_TYPES: dict[Any, Any] = {
    Broadcast: msg.Broadcast,
    Status: msg.Status,
    FleetStatus: msg.FleetStatus,
}
_READERS = {ros: (ours, attrgetter(*ours._fields)) for ours, ros in _TYPES.items()}


def best_effort(depth: int) -> QoSProfile:
    """Never send a stale message again. As a subscription's, this matches every publisher."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def to_ros(message: Broadcast | Status | FleetStatus) -> Any:
    """Return the ROS message of the same name."""
    return _TYPES[type(message)](**message._asdict())


def from_ros(message: Any) -> Any:
    """Return the protocol's message of the same name."""
    ours, read = _READERS[type(message)]
    return ours(*read(message))


def seconds_of(stamp: Any) -> float:
    """Return a builtin_interfaces/Time in seconds."""
    return float(stamp.sec + 1e-9 * stamp.nanosec)
