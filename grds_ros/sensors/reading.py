"""grds_ros/Reading: a neighbour's state relative to this node's, for any kind of state."""

from collections.abc import Iterator
from typing import Any

from grds_ros.measurements.difference import to_difference
from grds_ros.sensors.base import Context, Detection, seconds_of


def detections(message: Any, context: Context) -> Iterator[Detection]:
    sigma = context.parameters["default_sigma"]
    difference = to_difference(context.space, message.value, message.covariance, sigma)
    yield Detection(difference, seconds_of(message.stamp), None, message.target)
