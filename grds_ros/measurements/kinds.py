"""The kinds that a smoother evaluates. A factor names its kind by its place here."""

from grds_ros.measurements.base import Measurement
from grds_ros.measurements.bearing import Bearing
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.range import Range

KINDS: list[type[Measurement]] = [Difference, RelativePoint, Range, Bearing]
POSE, POINT, RANGE, BEARING = range(4)
MAX_NUMBERS = 12
"""Of `Measurement.numbers`."""


def kind_of(measurement: Measurement) -> int:
    """Return the place in KINDS of a measurement between states."""
    return next(place for place, kind in enumerate(KINDS) if isinstance(measurement, kind))
