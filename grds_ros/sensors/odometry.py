"""nav_msgs/Odometry: a robot's odometry, or on an absolute topic its place in the map."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from grds_ros.measurements.base import Measurement
from grds_ros.measurements.point import RelativePoint
from grds_ros.sensors.base import (
    Context,
    Detection,
    Transform,
    frame_name,
    numbers_of,
    seconds_of,
    stamped,
    usable,
)
from grds_ros.sensors.pose_with_covariance import measurement_of


def detections(message: Any, context: Context) -> Iterator[Detection]:
    """Drivers that know only a position leave the orientation and its variances untouched."""
    pose, covariance = message.pose.pose, np.reshape(message.pose.covariance, (6, 6)).astype(float)
    numbers, variances = numbers_of(pose.position, pose.orientation), covariance.diagonal()
    if not any(numbers[3:6]) and numbers[6] in (0, 1) and not variances[3:].any():
        np.fill_diagonal(covariance, usable(variances, context.pose_variances()))
        measurement: Measurement = RelativePoint.of(numbers[:3], covariance[:3, :3])
    else:
        measurement = measurement_of(message.pose, context)
    detection = stamped(measurement, message.header)
    yield detection._replace(child_frame=frame_name(message.child_frame_id))


def transforms(message: Any) -> Iterator[Transform]:
    header, pose, twist = message.header, message.pose.pose, message.twist.twist
    yield Transform(
        frame_name(header.frame_id),
        frame_name(message.child_frame_id),
        numbers_of(pose.position, pose.orientation),
        seconds_of(header.stamp),
        header.stamp,
        numbers_of(twist.linear) + numbers_of(twist.angular),
    )
