"""pose_graph_tools_msgs/PoseGraph, which Kimera-VIO-ROS and Kimera-Distributed publish.

Kimera-VIO numbers keyframes, and its nodes hold optimised poses and name no frame.
Kimera-Distributed numbers submaps, and its nodes hold their odometry and name a frame.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.checks import to_pose
from grds_ros.sensors.base import Context, numbers_of, seconds_of
from grds_ros.sensors.pose_graph import Edge, Item, Keyframe, measurement_of

ODOM, LOOPCLOSE = 0, 1
"""The other types are of meshes and landmarks, or are closures that were rejected already."""

_INDEX_BITS = 2**56 - 1
"""A key may be a GTSAM symbol, whose top byte is a letter."""

_POSITION_FIRST = np.ix_(*[[3, 4, 5, 0, 1, 2]] * 2)
"""A covariance is that of GTSAM's Pose3, which has the rotation first."""


def pose_graph(message: Any, context: Context) -> Iterator[Item]:
    """Yield this robot's nodes, and the edges."""
    ids = context.parameters["robot_ids"]

    def name(robot: int) -> str:
        if ids and not 0 <= robot < len(ids):
            raise InputError(f"robot_ids has no entry for robot {robot}")
        return ids[robot] if ids else str(robot)

    for node in message.nodes:
        try:
            if name(node.robot_id) == context.parameters["id"]:
                pose = to_pose(numbers_of(node.pose.position, node.pose.orientation))
                index, stamp = int(node.key) & _INDEX_BITS, seconds_of(node.header.stamp)
                yield Keyframe(index, stamp, pose, optimised=not node.header.frame_id)
        except InputError as error:
            yield InputError(f"node {node.key}: {error}")
    for edge in message.edges:
        try:
            if edge.type in (ODOM, LOOPCLOSE):
                value = numbers_of(edge.pose.position, edge.pose.orientation)
                covariance = np.reshape(edge.covariance, (6, 6))[_POSITION_FIRST].ravel().tolist()
                is_step = edge.type == ODOM and edge.robot_from == edge.robot_to
                yield Edge(
                    (name(edge.robot_from), int(edge.key_from) & _INDEX_BITS),
                    (name(edge.robot_to), int(edge.key_to) & _INDEX_BITS),
                    measurement_of(context, value, covariance),
                    edge.type == ODOM,
                    value if is_step else (),
                )
        except InputError as error:
            yield InputError(f"the edge from {edge.key_from} to {edge.key_to}: {error}")
