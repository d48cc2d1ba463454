"""Sensor adapters: one module for each message type, found by the type's name.

An adapter reads fields only and imports no ROS, so rclpy's messages and a bag's both fit. It has
`detections(message, context)`, or `transforms(message)`, or both: see `base`.
"""

import importlib
from functools import cache
from types import ModuleType

_OF_TARGET_OR_SELF = "sighting_topics", "absolute_topics"

ADAPTERS: dict[str, tuple[str, tuple[str, ...]]] = {
    "geometry_msgs/msg/PoseStamped": ("pose_stamped", _OF_TARGET_OR_SELF),
    "geometry_msgs/msg/PoseWithCovarianceStamped": ("pose_with_covariance", _OF_TARGET_OR_SELF),
    "geometry_msgs/msg/PointStamped": ("point_stamped", _OF_TARGET_OR_SELF),
    "nav_msgs/msg/Odometry": ("odometry", ("odometry_topic", "absolute_topics")),
    "sensor_msgs/msg/Range": ("range", ("range_topics",)),
    "tf2_msgs/msg/TFMessage": ("tf", ("tf_topic",)),
    "grds_ros/msg/RangeBearing": ("range_bearing", ("range_bearing_topic",)),
    "grds_ros/msg/Reading": ("reading", ("readings_topic",)),
}
"""By message type: its module in this package, and the parameters whose topics may carry it."""


@cache
def adapter_for(type_name: str) -> ModuleType:
    """Return the adapter of a type that `ADAPTERS` has."""
    return importlib.import_module(f"{__name__}.{ADAPTERS[type_name][0]}")


def types_for(parameter: str) -> tuple[str, ...]:
    """Return the message types that the topics of a parameter may carry."""
    return tuple(name for name, (_, parameters) in ADAPTERS.items() if parameter in parameters)
