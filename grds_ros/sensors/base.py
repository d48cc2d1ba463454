"""What adapters are given and what they return, and the fields that many messages share."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array, Space
from grds_ros.measurements.base import Measurement

LEAST_VARIANCE = 1e-12
"""Drivers write tiny variances to say "exact". Raised to this, they leave a fit some precision."""

Item = TypeVar("Item")


class Context(NamedTuple):
    """What an adapter may need to know of the node."""

    space: Space
    parameters: Mapping[str, Any]
    """The node's, as they are now."""
    tags: Mapping[str, str]
    """The id that each frame of `tag_frames` stands for."""
    absolute: bool = False
    """Whether the topic locates this device in the map, and not a target in a sensor's frame."""
    markers: Mapping[str, str] = MappingProxyType({})
    """The id that each marker of `marker_ids` belongs to."""
    unknown_markers: Counter[str] = Counter()
    """Adapters count here how often they meet any other."""

    def owner(self, marker: str) -> str:
        """Return whose a marker is. One that is mapped is a landmark of its own name."""
        return self.markers.get(marker, marker)

    def pose_variances(self) -> list[float]:
        """Return the variances of (x, y, z, roll, pitch, yaw) for a message that gives none."""
        position, angle = self.parameters["position_sigma"], self.parameters["angle_sigma"]
        return [position**2] * 3 + [angle**2] * 3


class Detection(NamedTuple):
    """A measurement, with when and from where it was taken."""

    measurement: Measurement
    stamp: float
    """Seconds. 0 means now."""
    frame: str | None
    """The frame that it is given in, or None for the node's own base."""
    target: str | None = None
    """The id of what was seen, or None if only the topic tells."""
    child_frame: str = ""
    """For an absolute measurement: the part of the device that was located, if not its base."""
    marker: str = ""
    """Which of the target's markers was seen, as `marker_poses` may name it."""


class Transform(NamedTuple):
    """parent←child, as (x, y, z, qx, qy, qz, qw). The numbers are not yet checked."""

    parent: str
    child: str
    pose: Sequence[float]
    stamp: float
    header_stamp: Any = None
    """The message's own stamp, for outputs that repeat it: a float lacks its last digits."""
    twist: Sequence[float] = ()
    """For odometry: the child's linear and angular velocity, on its own axes."""


def each_by_itself(
    items: Iterable[Item], detect: Callable[[Item], Detection]
) -> Iterator[Detection | InputError]:
    """Yield each item's detection or its error, so that one bad item does not lose the others."""
    for item in items:
        try:
            yield detect(item)
        except InputError as error:
            yield error


def stamped(measurement: Measurement, header: Any, target: str | None = None) -> Detection:
    """Return a detection with the stamp and the frame of a std_msgs/Header."""
    return Detection(measurement, seconds_of(header.stamp), frame_name(header.frame_id), target)


def usable(variances: ArrayLike, defaults: Sequence[float]) -> Array:
    """Return variances with the defaults in place of zeros, and none below LEAST_VARIANCE."""
    given = np.asarray(variances, dtype=float)
    floored = np.where(given > 0, np.maximum(given, LEAST_VARIANCE), given)
    return np.where(given == 0, defaults, floored)


def numbers_of(position: Any, quaternion: Any = None) -> list[float]:
    """Return a Point or Vector3, followed by a Quaternion if there is one."""
    numbers = [position.x, position.y, position.z]
    if quaternion is not None:
        numbers += quaternion.x, quaternion.y, quaternion.z, quaternion.w
    return numbers


def frame_name(frame_id: str) -> str:
    """Return a frame's name as tf2 has it: with no leading slash."""
    return frame_id.lstrip("/")


def seconds_of(stamp: Any) -> float:
    """Return a builtin_interfaces/Time in seconds."""
    return float(stamp.sec + 1e-9 * stamp.nanosec)
