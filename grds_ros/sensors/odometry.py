"""nav_msgs/Odometry: a robot's odometry, or on an absolute topic its place in the map."""

from collections.abc import Iterator
from typing import Any

from grds_ros.sensors.base import (
    Context,
    Detection,
    Transform,
    frame_name,
    numbers_of,
    seconds_of,
    stamped,
)
from grds_ros.sensors.pose_with_covariance import measurement_of


def detections(message: Any, context: Context) -> Iterator[Detection]:
    detection = stamped(measurement_of(message.pose, context), message.header)
    yield detection._replace(child_frame=frame_name(message.child_frame_id))


def transforms(message: Any) -> Iterator[Transform]:
    header, pose = message.header, message.pose.pose
    yield Transform(
        frame_name(header.frame_id),
        frame_name(message.child_frame_id),
        numbers_of(pose.position, pose.orientation),
        seconds_of(header.stamp),
        header.stamp,
    )
