"""tf2_msgs/TFMessage: mountings, joints, and the tags that detectors publish as frames."""

from collections.abc import Iterator
from typing import Any

from grds_ros.errors import InputError
from grds_ros.measurements.pose import RelativePose
from grds_ros.sensors.base import (
    Context,
    Detection,
    Transform,
    each_by_itself,
    frame_name,
    numbers_of,
    seconds_of,
    stamped,
)


def detections(message: Any, context: Context) -> Iterator[Detection | InputError]:
    def detect(tag: Any) -> Detection:
        pose = RelativePose.of(_pose_of(tag), context.pose_variances())
        frame = frame_name(tag.child_frame_id)
        return stamped(pose, tag.header, context.tags[frame])._replace(marker=frame)

    tags = (each for each in message.transforms if frame_name(each.child_frame_id) in context.tags)
    return each_by_itself(tags, detect)


def transforms(message: Any) -> Iterator[Transform]:
    for each in message.transforms:
        parent, child = frame_name(each.header.frame_id), frame_name(each.child_frame_id)
        yield Transform(parent, child, _pose_of(each), seconds_of(each.header.stamp))


def _pose_of(stamped_transform: Any) -> list[float]:
    return numbers_of(stamped_transform.transform.translation, stamped_transform.transform.rotation)
