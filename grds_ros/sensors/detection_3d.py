"""vision_msgs/Detection3DArray, as of vision_msgs 4 (Humble and later)."""

from collections.abc import Iterator
from typing import Any

from grds_ros.errors import InputError
from grds_ros.sensors.base import Context, Detection, numbers_of
from grds_ros.sensors.markers import Sighted, of_markers, own_or

DEFINITIONS = {
    "Detection3DArray": "std_msgs/Header header\nDetection3D[] detections",
    "Detection3D": "std_msgs/Header header\nObjectHypothesisWithPose[] results\n"
    "BoundingBox3D bbox\nstring id",
    "ObjectHypothesisWithPose": "ObjectHypothesis hypothesis\n"
    "geometry_msgs/PoseWithCovariance pose",
    "ObjectHypothesis": "string class_id\nfloat64 score",
    "BoundingBox3D": "geometry_msgs/Pose center\ngeometry_msgs/Vector3 size",
}


def detections(message: Any, context: Context) -> Iterator[Detection | InputError]:
    return of_markers((_sighted(each, message.header) for each in message.detections), context)


def _sighted(detection: Any, outer: Any) -> Sighted:
    """Detectors name a marker by its class or by `id`, and place it by a result or by the box."""
    best = max(detection.results, key=lambda each: each.hypothesis.score, default=None)
    names = [best.hypothesis.class_id if best else "", detection.id]
    has_pose = best is not None and any(numbers_of(best.pose.pose.position))
    pose = best.pose if best and has_pose else detection.bbox.center
    return Sighted([name for name in names if name], pose, own_or(detection.header, outer))
