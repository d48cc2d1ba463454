"""sensor_msgs/Range, from a radio that ranges to one other."""

import math
from collections.abc import Iterator
from typing import Any

from grds_ros.measurements.range import Range
from grds_ros.sensors.base import LEAST_VARIANCE, Context, Detection, stamped


def detections(message: Any, context: Context) -> Iterator[Detection]:
    """A range outside the limits, or one that is not finite, means "no reading" (REP 117)."""
    if message.min_range <= message.range <= (message.max_range or math.inf):
        variance = getattr(message, "variance", 0.0)  # Older definitions have no such field.
        for measurement in radio_range(message.range, context, variance):
            yield at_antenna(stamped(measurement, message.header), context)


def at_antenna(detection: Detection, context: Context) -> Detection:
    """Return a range's detection with no frame, if it names none or the antenna's place is set."""
    is_placed = context.parameters["antenna_position"] or not detection.frame
    return detection._replace(frame=None) if is_placed else detection


def radio_range(distance: float, context: Context, variance: float = 0.0) -> Iterator[Range]:
    """Yield a radio's range, or nothing for what drivers send after a failed exchange."""
    if 0 < distance < math.inf:
        floored = max(variance, LEAST_VARIANCE) if variance > 0 else variance
        yield Range.of(distance, floored, context.parameters["range_sigma"])
