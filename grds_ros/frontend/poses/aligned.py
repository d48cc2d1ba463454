"""A detection, joined to both devices' odometry at its stamp."""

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
    """A landmark's map←marker: a position of 3 numbers, or a pose of 7."""

    @property
    def is_absolute(self) -> bool:
        """Whether it is the map that has seen this device."""
        return self.source.peer is None and self.landmark is None

    def between_bases(self, space: PoseSpace) -> tuple[Measurement, list[End]]:
        """Return it as a measurement between two bases, with its source and its target."""
        seen, other, marker = self.passed.measurement, self.other, self.marker
        if self.landmark is not None:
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
