"""What ranges and bearings share: each is a function of the line between two points."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Space
from grds_ros.measurements.base import Measurement, Residual
from grds_ros.measurements.point import point_jacobian


def _origin() -> Array:
    return np.zeros(3)


@dataclass(frozen=True, eq=False)
class Sightline(Measurement):
    """A function of v = z·far − near, the line from a sensor to what it senses.

    Both points keep their heights in the plane too, where a pose moves only x and y. So a range
    to a beacon on the ceiling stays a slant range.
    """

    near: Array = field(default_factory=_origin, kw_only=True)
    """(3,) the sensor, in its device's frame."""
    far: Array = field(default_factory=_origin, kw_only=True)
    """(3,) the point that it senses, in the frame of that point's device."""

    @abstractmethod
    def along(self, line: Array) -> Residual:
        """Return the residual of (..., 3) lines v, and its (..., dof, 3) Jacobian in v."""

    def turned(self, rotation: Array) -> "Sightline":
        """Return the same on other axes, given the (3, 3) matrix that turns v onto them."""
        return self

    def residual(self, space: Space, z: Array) -> Residual:
        assert isinstance(space, PoseSpace)
        axes = space.axes
        residual, slope = self.along(moved(space, z, self.far) - self.near)
        motion = space.rotation(z) @ point_jacobian(self.far[..., :axes])
        return Residual(residual, slope[..., :axes] @ motion)

    def attached(self, space: Space, source: Array | None, target: Array | None) -> "Sightline":
        assert isinstance(space, PoseSpace)
        far = self.far if target is None else moved(space, target, self.far)
        if source is None:
            return replace(self, far=far)
        rotation = np.eye(3)
        rotation[: space.axes, : space.axes] = space.rotation(source)
        return replace(self.turned(rotation), near=moved(space, source, self.near), far=far)

    def numbers(self) -> Array:
        return np.concatenate([self.near, self.far, self.value])

    @classmethod
    def stacked(cls, space: PoseSpace, numbers: Array) -> Measurement:
        return cls(numbers[:, 6:], np.empty(0), near=numbers[:, :3], far=numbers[:, 3:6])


def moved(space: PoseSpace, pose: Array, point: Array) -> Array:
    """Return pose·point for a point of three numbers. A planar pose leaves its height alone."""
    level, height = point[..., : space.axes], point[..., space.axes :]
    return np.concatenate([space.transform(pose, level), height], axis=-1)
