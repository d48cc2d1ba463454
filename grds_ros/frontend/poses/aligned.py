"""Time-aligned measurements: detections joined to both devices' odometry at their stamps.

A robot's state is map←odom. So a detection of one base from another, with both odometry poses,
is a measurement of Z = source⁻¹·target between two states, which drifts only slowly.
"""

from typing import NamedTuple

from grds_ros.frontend.poses.track import Place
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

    @property
    def moves(self) -> bool:
        """Whether either end has odometry."""
        return self.source_drift is not None or self.target_drift is not None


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
    measurement = seen.in_space(space).attached(space, looker.pose, other.pose)
    if by_source:
        return TimeAligned(label, time, measurement, looker.drift, other.drift)
    return TimeAligned(label, time, measurement.reversed(space), other.drift, looker.drift)
