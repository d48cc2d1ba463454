"""geometry_msgs/PoseStamped."""

from collections.abc import Iterator
from typing import Any

from grds_ros.measurements.pose import RelativePose
from grds_ros.sensors.base import Context, Detection, numbers_of, stamped


def detections(message: Any, context: Context) -> Iterator[Detection]:
    pose = numbers_of(message.pose.position, message.pose.orientation)
    yield stamped(RelativePose.of(pose, context.pose_variances()), message.header)
