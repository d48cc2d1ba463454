"""A detection, joined to both devices' odometry at its stamp."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.poses.streams import Passed
from grds_ros.frontend.poses.track import Place
from grds_ros.geometry.checks import landmark_pose
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement
from grds_ros.smoother.factors import End, Factors
from grds_ros.smoother.readings import Source

FACES_DOWN = math.radians(127.5)
"""A marker's z axis is further from the vertical than this. Nobody mounts one at that angle."""
_NO_HEIGHT = np.array([0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0])


def tilt_of(space: PoseSpace, marker: Array) -> Array:
    """Return the part of a spatial pose that a planar one lacks: marker = planar·tilt.

    A tag on a wall has no yaw of its own, yet all robots must give it the same. So the planar part
    takes the twist about the vertical (of the swing-twist decomposition), which is singular only
    for a tag that faces down. That one is turned over first.
    """
    if space == SPACE:
        return SPACE.identity()
    x, y, z, w = marker[3:].tolist()
    half = math.atan2(z, w) if math.hypot(z, w) > math.cos(FACES_DOWN / 2) else math.atan2(y, x)
    level = np.array([*marker[:2], 0.0, 0.0, 0.0, math.sin(half), math.cos(half)])
    return SPACE.between(level, marker)


class Detected(NamedTuple):
    """A measurement from the base, and where both of its ends were."""

    source: Source
    passed: Passed
    time: float
    """When, on a clock that never goes back."""
    own: Place
    other: Place
    marker: Array | None
    """A peer's base←marker."""
    landmark: Array | None
    """A landmark's map←marker: a position of 3 numbers, a pose of 7, or none if it is estimated."""

    @property
    def is_absolute(self) -> bool:
        """Whether it is the map that has seen this device."""
        return self.source.peer is None and self.landmark is None

    def tilt(self, space: PoseSpace) -> Array:
        """Return `tilt_of` the marker that was seen, if the reading tells it."""
        seen = self.passed.measurement
        return tilt_of(space, seen.value) if seen.is_complete else SPACE.identity()

    def between_bases(self, space: PoseSpace) -> tuple[Measurement, list[End]]:
        """Return it as a measurement between two bases, with its source and its target."""
        seen, other, marker = self.passed.measurement, self.other, self.marker
        if self.source.mapped:
            marker = self.tilt(space) * _NO_HEIGHT if seen.is_complete else None
        elif self.landmark is not None:
            if len(self.landmark) < SPACE.size:
                seen = seen.without_orientation()
            other, marker = _foot(space, self.landmark, seen.is_complete)
        if marker is not None and seen.of_marker:
            seen = seen.attached(SPACE, None, marker)
        places = (other, self.own) if self.is_absolute else (self.own, other)
        ends = [End(space.identity() if pose is None else pose, drift) for pose, drift in places]
        return seen.in_space(space), ends


def factors_of(space: PoseSpace, detections: Sequence[Detected]) -> Factors:
    """Return a row for each of some detections."""
    rows = Factors.of(space, *zip(*(each.between_bases(space) for each in detections), strict=True))
    rows.as_target[:], rows.time[:], rows.share[:] = np.transpose(
        [(each.is_absolute, each.time, each.passed.share) for each in detections]
    )
    return rows


def _foot(space: PoseSpace, landmark: Array, is_pose: bool) -> tuple[Place, Array]:
    """Split a landmark into an unturned place in the map, and a marker at that place.

    Height and tilt are then dropped there. Dropped at the map's origin, a tilt of 0.05 rad would
    cost 0.125 % of the distance to it: kilometres, in UTM.
    """
    marker, foot = landmark_pose(landmark), space.identity()
    foot[: space.axes] = marker[: space.axes]
    marker[: 3 if is_pose else space.axes] = 0.0
    return Place(foot), marker
