"""aruco_msgs/MarkerArray, from aruco_ros's marker_publisher. It leaves the covariances at zero."""

from collections.abc import Iterator
from typing import Any

from grds_ros.errors import InputError
from grds_ros.sensors.base import Context, Detection
from grds_ros.sensors.markers import Sighted, of_markers, own_or

DEFINITIONS = {
    "MarkerArray": "std_msgs/Header header\nMarker[] markers",
    "Marker": "std_msgs/Header header\nuint32 id\ngeometry_msgs/PoseWithCovariance pose\n"
    "float64 confidence",
}


def detections(message: Any, context: Context) -> Iterator[Detection | InputError]:
    sighted = (
        Sighted([each.id], each.pose, own_or(each.header, message.header))
        for each in message.markers
    )
    return of_markers(sighted, context)
