"""What a sensor saw, checked and moved to the base of the device that carries it.

Sightings are spatial even where states are planar, so optical frames need no special care.

- A pose is (x, y, z, qx, qy, qz, qw) or (x, y, yaw). A point is (x, y, z) or (x, y).
- A covariance is a matrix, flat or not, or its diagonal. It is on the sensor's axes, as in ROS.
  An empty one, or an axis of zero variance, takes `sigma`. A huge variance means not measured.
- `mount` is base←sensor, on the device that looks.
- `marker` is base←marker, on the device that is seen. Without it, that device's own is used.

Bad numbers raise InputError.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.core.poses import PoseSpace
from grds_ros.core.readings import MAX_VALUE, Factor
from grds_ros.core.se2 import SE2
from grds_ros.core.se3 import SE3
from grds_ros.core.spaces import Array, Vector
from grds_ros.core.update import pseudo_inverse
from grds_ros.protocol import checks
from grds_ros.protocol.held_readings import to_factor
from grds_ros.protocol.poses.factors import shifted

SIGMA = 0.1
_PLANE, _SPACE, _POINTS = SE2(), SE3(), Vector(3)


class Sighting(NamedTuple):
    """A marker's pose or position, in the frame of the base that saw it."""

    value: Array
    information: Array
    """On the marker's axes for a pose, and on the base's for a point."""
    marker: Array | None

    @property
    def is_pose(self) -> bool:
        """Whether the marker's orientation was seen too."""
        return len(self.value) == _SPACE.size


def to_pose(numbers: ArrayLike, name: str = "the pose") -> Array:
    """Return a planar or spatial pose as a spatial one, with a unit quaternion."""
    flat = np.asarray(numbers, dtype=float).ravel().tolist()
    if len(flat) == _PLANE.size:
        return _PLANE.to_ros(checks.to_state(_PLANE, name, flat, MAX_VALUE))
    return checks.to_state(_SPACE, name, flat, MAX_VALUE)


def to_state(space: PoseSpace, numbers: ArrayLike) -> Array:
    """Return a planar or spatial pose as a state."""
    flat = np.asarray(numbers, dtype=float).ravel().tolist()
    if len(flat) == space.size:
        return checks.to_state(space, "the pose", flat, MAX_VALUE)
    return space.from_ros(to_pose(flat))


def pose(
    value: ArrayLike,
    covariance: ArrayLike = (),
    mount: ArrayLike | None = None,
    marker: ArrayLike | None = None,
    sigma: float = SIGMA,
) -> Sighting:
    """Return the sighting of sensor←marker, as fiducial detectors publish it."""
    seen = to_pose(value)
    numbers = _filled(covariance, _PLANE.ros_axes, _SPACE.dim, sigma)
    turn = np.zeros((6, 6))
    turn[:3, :3] = turn[3:, 3:] = _SPACE.rotation(seen)
    information = turn.T @ to_factor(_SPACE, seen.tolist(), numbers, sigma).information @ turn
    if mount is not None:
        seen = _SPACE.compose(to_pose(mount, "the mount"), seen)
    return Sighting(seen, information, _marker(marker))


def point(
    value: ArrayLike,
    covariance: ArrayLike = (),
    mount: ArrayLike | None = None,
    marker: ArrayLike | None = None,
    sigma: float = SIGMA,
) -> Sighting:
    """Return the sighting of a marker's position in the sensor's frame."""
    flat = np.asarray(value, dtype=float).ravel().tolist()
    numbers = _filled(covariance, (0, 1), 3, sigma)
    seen = to_factor(_POINTS, [*flat, 0.0] if len(flat) == 2 else flat, numbers, sigma)
    return _mounted(seen.value, seen.information, mount, marker)


def range_bearing(
    value: ArrayLike,
    covariance: ArrayLike = (),
    mount: ArrayLike | None = None,
    marker: ArrayLike | None = None,
    sigma: float = SIGMA,
) -> Sighting:
    """Return the sighting of (range, bearing) or (range, bearing, elevation).

    The bearing turns from the sensor's x axis towards its y axis, and the elevation towards z.
    An elevation that is left out is 0, give or take `sigma`.

    >>> range_bearing([2.0, np.pi / 2], [0.04, 0.0025]).information.diagonal()[:2].round().tolist()
    [100.0, 25.0]
    """
    polar = point(value, covariance, sigma=sigma)
    distance, bearing, elevation = polar.value.tolist()
    if not distance > 1e-6:
        raise checks.Refused("absurd number", f"the range must be positive, not {distance:g}")
    cos, sin = math.cos(bearing), math.sin(bearing)
    level, rise = math.cos(elevation), math.sin(elevation)
    across = distance * max(abs(level), 1e-3)
    to_polar = np.array(
        [
            [level * cos, level * sin, rise],
            [-sin / across, cos / across, 0.0],
            [-rise * cos / distance, -rise * sin / distance, level / distance],
        ]
    )
    information = to_polar.T @ polar.information @ to_polar
    return _mounted(distance * to_polar[0], information, mount, marker)


def position_of(sighting: Sighting) -> Sighting:
    """Return what a sighting of a pose says of the marker's position alone."""
    turn = _SPACE.rotation(sighting.value)
    information = turn @ _marginal(sighting.information, (0, 1, 2)) @ turn.T
    return Sighting(sighting.value[:3], information, sighting.marker)


def between_bases(space: PoseSpace, sighting: Sighting) -> Factor:
    """Return the seen base's pose in the seeing base's frame."""
    seen = Factor(sighting.value, sighting.information)
    if sighting.marker is not None:
        seen = shifted(_SPACE, seen, _SPACE.inverse(sighting.marker))
    if space == _SPACE:
        return seen
    return Factor(space.from_ros(seen.value), _marginal(seen.information, space.ros_axes))


def point_in(space: PoseSpace, sighting: Sighting) -> Factor:
    """Return a point with as many axes as `space` has."""
    axes = tuple(range(space.axes))
    return Factor(sighting.value[: space.axes], _marginal(sighting.information, axes))


def _marker(marker: ArrayLike | None) -> Array | None:
    return None if marker is None else to_pose(marker, "the marker")


def _mounted(
    position: Array, information: Array, mount: ArrayLike | None, marker: ArrayLike | None
) -> Sighting:
    if mount is not None:
        sensor = to_pose(mount, "the mount")
        turn = _SPACE.rotation(sensor)
        position, information = sensor[:3] + turn @ position, turn @ information @ turn.T
    return Sighting(position, information, _marker(marker))


def _filled(covariance: ArrayLike, planar: tuple[int, ...], dim: int, sigma: float) -> list[float]:
    """Return a covariance as a flat spatial one, in which each axis has a variance."""
    given = np.asarray(covariance, dtype=float).ravel().tolist()
    full = [0.0] * dim**2
    if len(given) == dim**2:
        full = given
    elif given:
        axes = range(dim) if len(given) == dim else planar
        places = [row * (dim + 1) for row in axes]
        if len(given) == len(planar) ** 2:
            places = [row * dim + column for row in planar for column in planar]
        if len(given) != len(places):
            raise checks.Refused("wrong length", f"the covariance has {len(given)} numbers")
        for place, number in zip(places, given, strict=True):
            full[place] = number
    full[:: dim + 1] = [variance or sigma**2 for variance in full[:: dim + 1]]
    return full


def _marginal(information: Array, kept: tuple[int, ...]) -> Array:
    """Return the information on some axes when the others are unknown: the Schur complement."""
    dropped = [axis for axis in range(len(information)) if axis not in kept]
    rows = information.take(kept, axis=0)
    block, coupling = rows.take(kept, axis=1), rows.take(dropped, axis=1)
    if not coupling.any():
        return block
    hidden = pseudo_inverse(information[np.ix_(dropped, dropped)])
    eigenvalues, vectors = np.linalg.eigh(block - coupling @ hidden @ coupling.T)
    eigenvalues[eigenvalues < 1e-12 * block.trace()] = 0.0
    return (vectors * eigenvalues) @ vectors.T
