"""How messages travel: their quality of service, and conversion to and from the protocol's."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from grds_ros import msg
from grds_ros.agent.messages import FleetStatus, Status

_TYPES: dict[Any, Any] = {
    Status: msg.NodeStatus,
    FleetStatus: msg.FleetStatus,
}
_CDR = b"\x00\x01\x00\x00"
"""The encapsulation header of plain, little-endian CDR."""
_READERS = {ros: (ours, attrgetter(*ours._fields)) for ours, ros in _TYPES.items()}


def best_effort(depth: int) -> QoSProfile:
    """Never send a stale message again. As a subscription's, this matches every publisher."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def to_ros(message: Status | FleetStatus) -> Any:
    """Return the ROS message of the same name."""
    return _TYPES[type(message)](**message._asdict())


class Reused:
    """One ROS message, of which only the fields that have changed are set: setters are slow."""

    def __init__(self, kind: type) -> None:
        self.message: Any = kind()
        self._fields: dict[str, Any] = {}

    def holding(self, fields: dict[str, Any]) -> Any:
        """Return the message with these fields, which must not be changed afterwards."""
        last, self._fields = self._fields, fields
        for name, value in fields.items():
            if value != last.get(name):
                setattr(self.message, name, value)
        return self.message


def from_ros(message: Any) -> Any:
    """Return the protocol's message of the same name."""
    ours, read = _READERS[type(message)]
    return ours(*read(message))


def fill(position: Any, quaternion: Any, pose: Sequence[float]) -> None:
    """Write a pose into the two fields of a Pose or a Transform."""
    position.x, position.y, position.z = pose[:3]
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = pose[3:]


def packet_bytes(data: bytes) -> bytes:
    """Return a Packet message in CDR. rclpy sends such bytes as they are, which is the fastest."""
    padding = -len(data) % 4
    return _CDR + len(data).to_bytes(4, "little") + data + bytes(padding)


def packet_data(serialized: bytes) -> bytes:
    """Undo `packet_bytes`, for a subscription with `raw=True`."""
    length = int.from_bytes(serialized[4:8], "little" if serialized[1:2] == b"\x01" else "big")
    return serialized[8 : 8 + length]
