"""Sightings matched to odometry: readings of Z = source⁻¹·target, between two states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.core.poses import PoseSpace
from grds_ros.core.readings import Factor
from grds_ros.core.spaces import Array
from grds_ros.protocol.poses.factors import carried, inverted, shifted
from grds_ros.protocol.poses.sightings import Sighting, between_bases, point_in
from grds_ros.protocol.poses.track import Place

_CROSS = {
    2: np.array([[[0.0], [1.0]], [[-1.0], [0.0]]]),
    3: np.cross(np.eye(3)[None], np.eye(3)[:, None]).transpose(0, 2, 1),
}
"""The sum of p[i]·_CROSS[axes][i] takes a small rotation to the motion of the point p."""


class Placed(NamedTuple):
    """Z itself, or one point as two rows: in the source's frame and in the target's."""

    label: str
    """What was seen."""
    time: float
    """When, on a clock that never goes back."""
    value: Array
    information: Array
    """On the step of Z for a pose, and on the axes of the state that looked for a point."""
    by_source: bool
    """Whether the source looked at the target, and not the reverse."""
    source_drift: Array | None
    target_drift: Array | None

    @property
    def is_pose(self) -> bool:
        """Whether the reading holds a whole pose."""
        return self.value.ndim == 1

    @property
    def dof(self) -> int:
        """How many numbers were measured."""
        return len(self.information)

    @property
    def moves(self) -> bool:
        """Whether either end has odometry."""
        return self.source_drift is not None or self.target_drift is not None


def place(
    space: PoseSpace,
    seen: Sighting | Factor,
    places: tuple[Place, Place],
    label: str,
    time: float,
    by_source: bool,
) -> Placed:
    """Return the reading, given the places of the device that looked and of the one it saw.

    A factor is the second's base in the frame of the first's.
    """
    looker, other = places
    if isinstance(seen, Sighting) and not seen.is_pose:
        here, information = point_in(space, seen)
        there = np.zeros(space.axes) if seen.marker is None else seen.marker[: space.axes]
        if looker.pose is not None:
            turn = space.rotation(looker.pose)
            here, information = looker.pose[: space.axes] + turn @ here, turn @ information @ turn.T
        if other.pose is not None:
            there = space.transform(other.pose, there)
        factor = Factor(np.array([here, there] if by_source else [there, here]), information)
    else:
        factor = between_bases(space, seen) if isinstance(seen, Sighting) else seen
        if looker.pose is not None:
            factor = carried(space, looker.pose, factor)
        if other.pose is not None:
            factor = shifted(space, factor, space.inverse(other.pose))
        if not by_source:
            factor = inverted(space, factor)
    source, target = places if by_source else (other, looker)
    return Placed(label, time, *factor, by_source, source.drift, target.drift)


def linearize(space: PoseSpace, readings: Sequence[Placed], z: Array) -> tuple[Array, Array]:
    """Return residuals r and matrices Λ: reading k costs (r + δ)ᵀ Λ (r + δ) at z·Exp(δ)."""
    count, dim = len(readings), space.dim
    residuals, information = np.zeros((count, dim)), np.empty((count, dim, dim))
    points = []
    for index, reading in enumerate(readings):
        if reading.is_pose:
            residuals[index] = space.local(reading.value, z)
            information[index] = reading.information
        else:
            points.append(index)
    if points:
        errors, blocks = _linearize_points(space, [readings[index] for index in points], z)
        residuals[points, : space.axes], information[points] = errors, blocks
    return residuals, information


def _linearize_points(
    space: PoseSpace, readings: Sequence[Placed], z: Array
) -> tuple[Array, Array]:
    """The error is q − z⁻¹·p on the target's axes. A step turns it about the seen point."""
    axes, turn = space.axes, space.rotation(z)
    pairs = np.array([reading.value for reading in readings])
    noise = np.array([reading.information for reading in readings])
    by_source = np.array([reading.by_source for reading in readings])[:, None]
    carried, own = (pairs[:, 0] - z[:axes]) @ turn, pairs[:, 1]
    noise = np.where(by_source[:, None], turn.T @ noise @ turn, noise)
    centres = np.where(by_source, own, carried)
    jacobians = np.empty((len(readings), axes, space.dim))
    jacobians[:, :, :axes] = np.eye(axes)
    jacobians[:, :, axes:] = (centres @ _CROSS[axes].reshape(axes, -1)).reshape(len(own), axes, -1)
    return own - carried, jacobians.transpose(0, 2, 1) @ noise @ jacobians


def as_factor(space: PoseSpace, reading: Placed, z: Array) -> Factor:
    """Return one reading as a factor on Z. What it leaves open is taken from `z`."""
    if reading.is_pose:
        return Factor(reading.value, reading.information)
    residuals, _ = linearize(space, [reading], z)
    value = space.retract(z, -residuals[0])
    return Factor(value, linearize(space, [reading], value)[1][0])


def align(space: PoseSpace, sources: Array, targets: Array) -> Array:
    """Return the Z that takes some points of the target's frame nearest to those of the source's.

    This is Kabsch's method, which needs no starting guess.
    """
    source_mean, target_mean = sources.mean(axis=0), targets.mean(axis=0)
    left, _, right = np.linalg.svd((sources - source_mean).T @ (targets - target_mean))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    turn = left @ right
    return space.from_rotation(source_mean - turn @ target_mean, turn)
