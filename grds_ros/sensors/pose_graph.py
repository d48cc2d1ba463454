"""grds_ros/PoseGraph: keyframes and edges from a SLAM front end, and what such adapters share."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.checks import MAX_VALUE, Floats, check_numbers, to_pose, to_state
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.noise import MIN_VARIANCE, information_from
from grds_ros.measurements.pose import RelativePose
from grds_ros.sensors.base import Context, seconds_of

ODOMETRY, LOOP_CLOSURE, PRIOR = range(3)


class Keyframe(NamedTuple):
    """One of this robot's poses."""

    number: int
    stamp: float
    odometry: Array | None
    """odom←base, as (x, y, z, qx, qy, qz, qw)."""
    optimised: bool = False
    """Whether the front end's own loop closures may have moved that pose."""


class Edge(NamedTuple):
    """A measurement between two keyframes, each a robot's id and an index."""

    source: tuple[str, int] | None
    """None for a prior."""
    target: tuple[str, int]
    measurement: Difference
    trusted: bool
    step: Sequence[float] = ()
    """The value as (x, y, z, qx, qy, qz, qw), if the keyframes' odometry is made of such steps."""


Item = Keyframe | Edge | InputError
"""An error stands in for one bad item, so that it does not lose the others."""


def pose_graph(message: Any, context: Context) -> Iterator[Item]:
    """Yield the message's keyframes and edges."""
    own = context.parameters["id"]
    for keyframe in message.keyframes:
        try:
            odometry = (
                to_pose(keyframe.odometry, "the odometry") if len(keyframe.odometry) else None
            )
            yield Keyframe(int(keyframe.index), seconds_of(keyframe.stamp), odometry)
        except InputError as error:
            yield InputError(f"keyframe {keyframe.index}: {error}")
    for edge in message.edges:
        try:
            if edge.kind not in (ODOMETRY, LOOP_CLOSURE, PRIOR):
                raise InputError(f"the kind {edge.kind} is unknown")
            source = None if edge.kind == PRIOR else (edge.source_robot or own, int(edge.source))
            measured = measurement_of(context, edge.value, edge.covariance, edge.information)
            target = edge.target_robot or own, int(edge.target)
            yield Edge(source, target, measured, edge.kind != LOOP_CLOSURE)
        except InputError as error:
            yield InputError(f"the edge from {edge.source} to {edge.target}: {error}")


def measurement_of(
    context: Context, value: Floats, covariance: Floats, information: Floats = ()
) -> Difference:
    """Check an edge's numbers. A planar node takes a spatial edge as seen from above."""
    assert isinstance(context.space, PoseSpace)
    given = SPACE if len(value) == SPACE.size else context.space
    pose = to_state(given, "the value", value, MAX_VALUE)
    if len(information):
        weights = _checked_information(information, given.dim)
    else:
        defaults = np.array(context.pose_variances())[list(given.ros_axes)].tolist()
        weights = information_from(covariance if any(covariance) else defaults, given.dim, 1.0)
    measured = Difference(pose, weights)
    if given != context.space:
        measured = RelativePose(pose, weights).in_space(context.space)
    if not measured.information.any():
        raise InputError("it measures nothing")
    return measured


def _checked_information(numbers: Floats, dim: int) -> Array:
    check_numbers("the information", numbers, dim**2, 1 / MIN_VARIANCE)
    matrix = np.reshape(np.array(numbers, dtype=float), (dim, dim))
    matrix = (matrix + matrix.T) / 2
    roots = np.sqrt(np.abs(matrix.diagonal()) + (matrix.diagonal() == 0))
    if np.linalg.eigvalsh(matrix / np.outer(roots, roots))[0] < -1e-9:  # Less is rounding.
        raise InputError("the information matrix is not positive semidefinite")
    return matrix
