"""The distance and the direction of a marker, as a lidar or a camera's blob detector gives them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.errors import Refused
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Space
from grds_ros.measurements.base import Measurement, Residual
from grds_ros.measurements.noise import SIGMA
from grds_ros.measurements.point import RelativePoint, checked_triple
from grds_ros.measurements.range import MIN_RANGE

_POLE = 1e-3
"""The least cosine of the elevation. Straight above the sensor, the bearing's slope is infinite."""


@dataclass(frozen=True, eq=False)
class RangeAndBearing(Measurement):
    """(range, bearing, elevation) of the target's origin, in metres and radians.

    The bearing turns from the sensor's x axis towards its y axis, and the elevation towards z. It
    is used `as_point`.
    """

    @classmethod
    def of(
        cls, value: ArrayLike, covariance: ArrayLike = (), sigma: float = SIGMA
    ) -> "RangeAndBearing":
        """Check (range, bearing) or (range, bearing, elevation)."""
        polar, information = checked_triple(value, covariance, sigma)
        if not polar[0] > MIN_RANGE:
            raise Refused("absurd number", f"the range must be positive, not {polar[0]:g}")
        return cls(polar, information)

    def residual(self, space: Space, z: Array) -> Residual:
        residual, jacobian = self.as_point().residual(space, z)
        to_polar = _polar_jacobian(*self.value.tolist())
        return Residual(to_polar @ residual, to_polar @ jacobian)

    def as_point(self) -> RelativePoint:
        """Return the same as a position, with the noise linearised where it was measured.

        A point's residual has no singularity.

        >>> seen = RangeAndBearing.of([2.0, np.pi / 2], [0.04, 0.0025]).as_point()
        >>> seen.information.diagonal()[:2].round().tolist()
        [100.0, 25.0]
        """
        to_polar = _polar_jacobian(*self.value.tolist())
        information = to_polar.T @ self.information @ to_polar
        return RelativePoint(self.value[0] * to_polar[0], information, np.zeros(3))

    def attached(self, space: Space, source: Array | None, target: Array | None) -> Measurement:
        return self.as_point().attached(space, source, target)

    def in_space(self, space: PoseSpace) -> Measurement:
        return self.as_point().in_space(space)


def _polar_jacobian(distance: float, bearing: float, elevation: float) -> Array:
    """Return ∂(range, bearing, elevation)/∂(x, y, z). Its first row is the unit direction."""
    cos, sin = math.cos(bearing), math.sin(bearing)
    level, rise = math.cos(elevation), math.sin(elevation)
    across = distance * max(abs(level), _POLE)
    return np.array(
        [
            [level * cos, level * sin, rise],
            [-sin / across, cos / across, 0.0],
            [-rise * cos / distance, -rise * sin / distance, level / distance],
        ]
    )
