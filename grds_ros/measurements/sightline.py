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
    by_target: bool = field(default=False, kw_only=True)
    """Whether the sensor is on the target, so that v = z⁻¹·far − near."""

    @abstractmethod
    def along(self, line: Array) -> Residual:
        """Return the residual of a line v, and its (dof, 3) Jacobian in v."""

    def turned(self, rotation: Array) -> "Sightline":
        """Return the same on other axes, given the (3, 3) matrix that turns v onto them."""
        return self

    def residual(self, space: Space, z: Array) -> Residual:
        assert isinstance(space, PoseSpace)
        seen, axes = space.inverse(z) if self.by_target else z, space.axes
        residual, slope = self.along(moved(space, seen, self.far) - self.near)
        jacobian = slope[:, :axes] @ space.rotation(seen) @ point_jacobian(self.far[:axes])
        return Residual(residual, -jacobian @ space.adjoint(z) if self.by_target else jacobian)

    def attached(self, space: Space, source: Array | None, target: Array | None) -> "Sightline":
        assert isinstance(space, PoseSpace)
        sensor, sensed = (target, source) if self.by_target else (source, target)
        far = self.far if sensed is None else moved(space, sensed, self.far)
        if sensor is None:
            return replace(self, far=far)
        rotation = np.eye(3)
        rotation[: space.axes, : space.axes] = space.rotation(sensor)
        return replace(self.turned(rotation), near=moved(space, sensor, self.near), far=far)

    def reversed(self, space: Space) -> "Sightline":
        return replace(self, by_target=not self.by_target)

    def in_space(self, space: PoseSpace) -> "Sightline":
        return self


def moved(space: PoseSpace, pose: Array, point: Array) -> Array:
    """Return pose·point for a point of three numbers. A planar pose leaves its height alone."""
    return np.concatenate([space.transform(pose, point[: space.axes]), point[space.axes :]])
