"""grds_ros/RangeBearing."""

from collections.abc import Iterator
from typing import Any

from grds_ros.geometry.names import SPACE
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.bearing import Bearing
from grds_ros.measurements.noise import IGNORED_VARIANCE
from grds_ros.measurements.range import Range
from grds_ros.measurements.range_bearing import RangeAndBearing
from grds_ros.sensors.base import Context, Detection, stamped, usable


def detections(message: Any, context: Context) -> Iterator[Detection]:
    for measurement in _measurements(message, context):
        yield stamped(measurement, message.header, message.target)


def _measurements(message: Any, context: Context) -> Iterator[Measurement]:
    """What was not measured may hold any number. An elevation is of use only with its bearing."""
    given = message.range_variance, message.bearing_variance, message.elevation_variance
    has_range, has_bearing, has_elevation = (not each >= IGNORED_VARIANCE for each in given)
    defaults = context.pose_variances()[2:5]  # One length and two angles.
    if not has_bearing:
        defaults[0] = context.parameters["range_sigma"] ** 2
    variances, spatial = usable(given, defaults), context.space == SPACE
    if has_range and has_bearing and (has_elevation or not spatial):
        elevation = message.elevation if has_elevation else 0.0
        yield RangeAndBearing.of((message.range, message.bearing, elevation), variances)
        return
    if has_range:
        yield Range.of(message.range, variances[0], biased=not has_bearing)
    if has_bearing:
        yield Bearing.of(message.bearing, variances[1])
    if has_bearing and has_elevation and spatial:
        yield Bearing.of_elevation(message.bearing, message.elevation, variances[2])
