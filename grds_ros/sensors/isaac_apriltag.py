"""isaac_ros_apriltag_interfaces/AprilTagDetectionArray. The node fills only the outer header."""

from collections.abc import Iterator
from typing import Any

from grds_ros.errors import InputError
from grds_ros.sensors.base import Context, Detection
from grds_ros.sensors.markers import Sighted, of_markers, own_or

DEFINITIONS = {
    "AprilTagDetectionArray": "std_msgs/Header header\nAprilTagDetection[] detections",
    "AprilTagDetection": "string family\nint32 id\ngeometry_msgs/Point center\n"
    "geometry_msgs/Point[4] corners\ngeometry_msgs/PoseWithCovarianceStamped pose",
}


def detections(message: Any, context: Context) -> Iterator[Detection | InputError]:
    def sighted(tag: Any) -> Sighted:
        names = [f"{tag.family}:{tag.id}", tag.id]
        return Sighted(names, tag.pose.pose, own_or(tag.pose.header, message.header))

    return of_markers(map(sighted, message.detections), context)
