"""State spaces by the names that files, parameters and messages use."""

from grds_ros.errors import InputError
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.geometry.spaces import MAX_DIMENSION, Space, Vector

PLANE, SPACE = SE2(), SE3()
"""Sensors and TF are always in SPACE, whatever the state is."""

_SPACES: dict[str, Space] = {
    "scalar": Vector(1),
    **{f"vector{size}": Vector(size) for size in range(1, MAX_DIMENSION + 1)},
    "se2": PLANE,
    "se3": SPACE,
}


def space_named(name: str) -> Space:
    """Return the space with this name, or raise InputError.

    >>> space_named("se3").dim
    6
    """
    if not isinstance(name, str) or name not in _SPACES:
        raise InputError(
            f"unknown state {name!r:.40}: use scalar, vector1 to vector{MAX_DIMENSION}, se2 or se3"
        )
    return _SPACES[name]
