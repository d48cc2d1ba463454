"""Sensor adapters: one module for each message type, found by the type's name.

An adapter reads fields only and imports no ROS, so rclpy's messages and a bag's both fit. It has
`detections(message, context)`, or `transforms(message)`, or both: see `base`.
"""

import importlib
from collections.abc import Collection
from functools import cache
from types import ModuleType

from grds_ros.errors import InputError

_OF_TARGET_OR_SELF = "sighting_topics", "absolute_topics"
_OF_MANY = ("detection_topics",)

ADAPTERS: dict[str, tuple[str, tuple[str, ...]]] = {
    "geometry_msgs/msg/PoseStamped": ("pose_stamped", _OF_TARGET_OR_SELF),
    "geometry_msgs/msg/PoseWithCovarianceStamped": ("pose_with_covariance", _OF_TARGET_OR_SELF),
    "geometry_msgs/msg/PointStamped": ("point_stamped", _OF_TARGET_OR_SELF),
    "nav_msgs/msg/Odometry": ("odometry", ("odometry_topic", "absolute_topics")),
    "sensor_msgs/msg/Range": ("range", ("range_topics",)),
    "tf2_msgs/msg/TFMessage": ("tf", ("tf_topic",)),
    "grds_ros/msg/RangeBearing": ("range_bearing", ("range_bearing_topic",)),
    "grds_ros/msg/Reading": ("reading", ("readings_topic",)),
    "ros2_aruco_interfaces/msg/ArucoMarkers": ("aruco_markers", _OF_MANY),
    "aruco_msgs/msg/MarkerArray": ("aruco_marker_array", _OF_MANY),
    "aruco_opencv_msgs/msg/ArucoDetection": ("aruco_detection", _OF_MANY),
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray": ("isaac_apriltag", _OF_MANY),
    "vision_msgs/msg/Detection3DArray": ("detection_3d", _OF_MANY),
    "*/msg/RangeStamped": ("range_stamped", _OF_MANY),
    "*/msg/LinktrackNodeframe2": ("linktrack", _OF_MANY),
    "*/msg/LinktrackNodeframe3": ("linktrack", _OF_MANY),
    "*/msg/LinktrackNodeframe5": ("linktrack", _OF_MANY),
}
"""By message type: its module in this package, and the parameters whose topics may carry it.
A * stands for any package: each port of those drivers has a name of its own."""

PLUG_INS = "grds_ros.adapters"
"""The group of entry points by which other packages add adapters: type name = module."""
_OPEN_TO_PLUG_INS = *_OF_MANY, *_OF_TARGET_OR_SELF, "range_topics"


@cache
def adapter_for(type_name: str) -> ModuleType:
    """Return the adapter of a type that `types_for` allows, or raise InputError."""
    module = _plug_ins().get(type_name) if type_name not in ADAPTERS else None
    if module is None:
        row = ADAPTERS.get(type_name) or ADAPTERS[_in_any_package(type_name)]
        return importlib.import_module(f"{__name__}.{row[0]}")
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"cannot load {module}, the adapter of {type_name}: {error}") from None


def types_for(parameter: str) -> tuple[str, ...]:
    """Return the message types that the topics of a parameter may carry."""
    ours = [name for name, (_, parameters) in ADAPTERS.items() if parameter in parameters]
    return (*ours, *(_plug_ins() if parameter in _OPEN_TO_PLUG_INS else ()))


def is_among(type_name: str, types: Collection[str]) -> bool:
    """Return whether a type is one that `types_for` gave."""
    return type_name in types or _in_any_package(type_name) in types


def definitions_of(type_name: str) -> dict[str, str]:
    """Return the .msg text of a type and its parts, for bags that lack it, if we have it."""
    if not is_among(type_name, [*ADAPTERS, *_plug_ins()]):
        return {}
    prefix, known = type_name.rpartition("/")[0], getattr(adapter_for(type_name), "DEFINITIONS", {})
    return {f"{prefix}/{kind}": text for kind, text in known.items()}


def _in_any_package(type_name: str) -> str:
    return "*/" + type_name.partition("/")[2]


@cache
def _plug_ins() -> dict[str, str]:
    from importlib.metadata import entry_points  # Only nodes with such topics pay for it.

    return {each.name: each.module for each in entry_points(group=PLUG_INS)}
