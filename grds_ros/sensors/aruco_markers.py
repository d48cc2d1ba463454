"""ros2_aruco_interfaces/ArucoMarkers, from ros2_aruco: ids and poses in two lists."""

from collections.abc import Iterator
from typing import Any

from grds_ros.errors import InputError, Refused
from grds_ros.sensors.base import Context, Detection
from grds_ros.sensors.markers import Sighted, of_markers

DEFINITIONS = {
    "ArucoMarkers": "std_msgs/Header header\nint64[] marker_ids\ngeometry_msgs/Pose[] poses"
}


def detections(message: Any, context: Context) -> Iterator[Detection | InputError]:
    ids, poses = message.marker_ids, message.poses
    if len(ids) != len(poses):
        raise Refused("wrong length", f"it has {len(ids)} marker_ids and {len(poses)} poses")
    pairs = zip(ids, poses, strict=True)
    return of_markers((Sighted([name], pose, message.header) for name, pose in pairs), context)
