"""geometry_msgs/PointStamped."""

from collections.abc import Iterator
from typing import Any

from grds_ros.measurements.point import RelativePoint
from grds_ros.sensors.base import Context, Detection, numbers_of, stamped


def detections(message: Any, context: Context) -> Iterator[Detection]:
    point = RelativePoint.of(numbers_of(message.point), context.pose_variances()[:3])
    yield stamped(point, message.header)
