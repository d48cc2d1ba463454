"""aruco_opencv_msgs/ArucoDetection, from aruco_opencv. A board is a marker that has a name."""

from collections.abc import Iterator
from typing import Any

from grds_ros.errors import InputError
from grds_ros.sensors.base import Context, Detection
from grds_ros.sensors.markers import Sighted, of_markers

DEFINITIONS = {
    "ArucoDetection": "std_msgs/Header header\nMarkerPose[] markers\nBoardPose[] boards",
    "MarkerPose": "uint16 marker_id\ngeometry_msgs/Pose pose",
    "BoardPose": "string board_name\ngeometry_msgs/Pose pose",
}


def detections(message: Any, context: Context) -> Iterator[Detection | InputError]:
    markers = [Sighted([each.marker_id], each.pose, message.header) for each in message.markers]
    boards = [Sighted([each.board_name], each.pose, message.header) for each in message.boards]
    return of_markers(markers + boards, context)
