"""Time-aligned measurements: detections joined to both devices' odometry at their stamps.

A robot's state is map←odom. So a detection of one base from another, with both odometry poses,
is a measurement of Z = source⁻¹·target between two states, which drifts only slowly.
"""

from typing import NamedTuple

from grds_ros.frontend.poses.track import Place
from grds_ros.geometry.checks import landmark_pose
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement


class TimeAligned(NamedTuple):
    """A measurement of Z, and how far each end's odometry had drifted when it was taken."""

    label: str
    """What was seen."""
    time: float
    """When, on a clock that never goes back."""
    measurement: Measurement
    source_drift: Array | None
    target_drift: Array | None
    detected: "Detected | None" = None
    """What it was made from."""

    @property
    def moves(self) -> bool:
        """Whether either end has odometry."""
        return self.source_drift is not None or self.target_drift is not None


class Detected(NamedTuple):
    """A measurement from the base, and where both of its ends were."""

    seen: Measurement
    own: Place
    other: Place
    marker: Array | None
    """A peer's base←marker."""
    landmark: Array | None
    """A landmark's map←marker: a position of 3 numbers, or a pose of 7."""
    absolute: bool
    """Whether it is the map that has seen this device."""

    @property
    def of_map(self) -> bool:
        """Whether Z is this device's own state."""
        return self.absolute or self.landmark is not None

    def aligned(self, space: PoseSpace, label: str, time: float) -> TimeAligned:
        """Return it as a measurement between two states."""
        seen, other, marker = self.seen, self.other, self.marker
        if self.landmark is not None:
            if len(self.landmark) < SPACE.size:
                seen = seen.without_orientation()
            other, marker = _foot(space, self.landmark, seen.is_complete)
        if marker is not None and seen.of_marker:
            seen = seen.attached(SPACE, None, marker)
        places = (other, self.own) if self.absolute else (self.own, other)
        aligned = time_aligned(space, seen, places, label, time, self.landmark is None)
        return aligned._replace(detected=self)


def _foot(space: PoseSpace, landmark: Array, is_pose: bool) -> tuple[Place, Array]:
    """Split a landmark into an unturned place in the map, and a marker at that place.

    Height and tilt are then dropped there. Dropped at the map's origin, a tilt of 0.05 rad would
    cost 0.125 % of the distance to it: kilometres, in UTM.
    """
    marker, foot = landmark_pose(landmark), space.identity()
    foot[: space.axes] = marker[: space.axes]
    marker[: 3 if is_pose else space.axes] = 0.0
    return Place(foot, None), marker


def time_aligned(
    space: PoseSpace,
    seen: Measurement,
    places: tuple[Place, Place],
    label: str,
    time: float,
    by_source: bool,
) -> TimeAligned:
    """Return a measurement between two bases as one between two states.

    `places` are those of the device that looked and of the one that it saw. Unless `by_source`,
    the one that looked is Z's target, as when a robot sees a landmark of the map.
    """
    looker, other = places
    seen = seen.in_space(space)
    if not by_source:
        # Reversed first: information that was carried to a far origin and back has lost its digits.
        seen, looker, other = seen.reversed(space), other, looker
    measurement = seen.attached(space, looker.pose, other.pose)
    return TimeAligned(label, time, measurement, looker.drift, other.drift)
