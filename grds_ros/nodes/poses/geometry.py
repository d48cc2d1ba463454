"""Between geometry_msgs and lists of numbers. A pose is (x, y, z, qx, qy, qz, qw)."""

from collections.abc import Sequence
from typing import Any


def numbers_of(position: Any, quaternion: Any = None) -> list[float]:
    """Return a Point or Vector3, followed by a Quaternion if there is one."""
    numbers = [position.x, position.y, position.z]
    if quaternion is not None:
        numbers += quaternion.x, quaternion.y, quaternion.z, quaternion.w
    return numbers


def fill(position: Any, quaternion: Any, pose: Sequence[float]) -> None:
    """Write a pose into the two fields of a Pose or a Transform."""
    position.x, position.y, position.z = pose[:3]
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = pose[3:]


def frame_name(frame_id: str) -> str:
    """Return a frame's name as tf2 has it: with no leading slash."""
    return frame_id.lstrip("/")
