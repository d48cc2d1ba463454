"""Checks on numbers that come from outside: from a sensor, a neighbour or a file."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.errors import Refused
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Space

Floats = Sequence[float]

MAX_VALUE = 1e15
"""A larger value is absurd: a double no longer holds it to a tenth of a unit."""
MAX_STATE = 1e3 * MAX_VALUE
"""A state is a sum of readings along a path, so it may be larger than any of them."""


def check_numbers(name: str, numbers: Floats, length: int, limit: float) -> None:
    """Raise unless there are `length` numbers, all finite and on average within `limit`."""
    if len(numbers) != length:
        raise Refused("wrong length", f"{name} has {len(numbers)} numbers, not {length}")
    # One sum is quicker than a test of each number, and NaN fails it too.
    if not sum(map(abs, numbers)) <= limit * length:
        raise Refused("absurd number", f"{name} holds NaN, infinity or an absurd number")


def to_state(space: Space, name: str, numbers: Floats, limit: float = MAX_STATE) -> Array:
    """Return `numbers` as a state."""
    check_numbers(name, numbers, space.size, limit)
    return space.normalize(np.array(numbers, dtype=float))


def to_pose(numbers: ArrayLike, name: str = "the pose") -> Array:
    """Return (x, y, yaw) or (x, y, z, qx, qy, qz, qw) as the latter, with a unit quaternion."""
    flat = np.asarray(numbers, dtype=float).ravel().tolist()
    if len(flat) == PLANE.size:
        return PLANE.to_ros(to_state(PLANE, name, flat, MAX_VALUE))
    return to_state(SPACE, name, flat, MAX_VALUE)


def to_pose_in(space: PoseSpace, numbers: ArrayLike) -> Array:
    """Return a planar or spatial pose as a state of `space`."""
    flat = np.asarray(numbers, dtype=float).ravel().tolist()
    if len(flat) == space.size:
        return to_state(space, "the pose", flat, MAX_VALUE)
    return space.from_ros(to_pose(flat))


def landmark_pose(place: Array) -> Array:
    """Return a landmark's pose. One that has only a position is not turned."""
    pose = SPACE.identity()
    pose[: len(place)] = place
    return pose


def rounded(numbers: Array, precision: type[np.floating]) -> Array:
    """Return the nearest numbers of a lower precision, which take fewer bytes in a packet."""
    largest = float(np.finfo(precision).max)
    return np.clip(numbers, -largest, largest).astype(precision).astype(float)
