"""The direction of a marker at an unknown distance, as a camera or an antenna array gives it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from grds_ros.geometry.checks import MAX_VALUE, check_numbers
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Residual
from grds_ros.measurements.noise import SIGMA, information_from
from grds_ros.measurements.range import MIN_RANGE
from grds_ros.measurements.sightline import Sightline


@dataclass(frozen=True, eq=False)
class Bearing(Sightline):
    """e = atan2(across·v, ahead·v), in radians: one angle of the line v, in one plane.

    `value` holds two unit vectors: *ahead*, the direction that was measured, and *across*, towards
    which the angle grows. A bearing with its elevation is two of these.
    """

    @classmethod
    def of(cls, bearing: float, variance: float = 0.0, sigma: float = SIGMA) -> "Bearing":
        """Check an angle from the sensor's x axis towards its y axis."""
        check_numbers("the bearing", [bearing], 1, MAX_VALUE)
        cos, sin = math.cos(bearing), math.sin(bearing)
        value = np.array([cos, sin, 0.0, -sin, cos, 0.0])
        return cls(value, information_from([float(variance)], 1, sigma))

    @classmethod
    def of_elevation(
        cls, bearing: float, elevation: float, variance: float = 0.0, sigma: float = SIGMA
    ) -> "Bearing":
        """Check an angle towards the sensor's z axis, in the upright plane of `bearing`."""
        check_numbers("the elevation", [elevation], 1, MAX_VALUE)
        flat = cls.of(bearing, variance, sigma)
        level, up = flat.value[:3], np.array([0.0, 0.0, 1.0])
        cos, sin = math.cos(elevation), math.sin(elevation)
        return replace(flat, value=np.concatenate([cos * level + sin * up, cos * up - sin * level]))

    def along(self, line: Array) -> Residual:
        ahead, across = self.value[..., :3], self.value[..., 3:6]
        x, y = (np.sum(line * axis, axis=-1, keepdims=True) for axis in (ahead, across))
        slope = (x * across - y * ahead) / np.maximum(x * x + y * y, MIN_RANGE**2)
        return Residual(np.arctan2(y, x), slope[..., None, :])

    def turned(self, rotation: Array) -> "Bearing":
        return replace(self, value=(self.value.reshape(2, 3) @ rotation.T).ravel())
