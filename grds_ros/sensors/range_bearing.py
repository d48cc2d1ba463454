"""grds_ros/RangeBearing."""

from collections.abc import Iterator
from typing import Any

from grds_ros.measurements.range_bearing import RangeAndBearing
from grds_ros.sensors.base import Context, Detection, stamped, usable


def detections(message: Any, context: Context) -> Iterator[Detection]:
    given = message.range_variance, message.bearing_variance, message.elevation_variance
    variances = usable(given, context.pose_variances()[2:5])  # One length and two angles.
    polar = RangeAndBearing.of((message.range, message.bearing, message.elevation), variances)
    yield stamped(polar, message.header, message.target)
