"""The position of a marker in a sensor's frame. It says nothing of how the marker is turned."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.geometry.checks import MAX_VALUE, to_state
from grds_ros.geometry.linalg import marginal
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Space, Vector
from grds_ros.measurements.base import Measurement, Residual
from grds_ros.measurements.noise import SIGMA, information_from, spatial_covariance

_CROSS = {
    2: np.array([[[0.0], [1.0]], [[-1.0], [0.0]]]),
    3: np.cross(np.eye(3)[None], np.eye(3)[:, None]).transpose(0, 2, 1),
}
"""By the number of axes: the sum of p[i]·_CROSS[i] is −[p]×, the motion of p by a small turn."""


@dataclass(frozen=True, eq=False)
class RelativePoint(Measurement):
    """e = z·marker − value, on the source's axes. The arrays may have a leading axis."""

    marker: Array
    """(axes,) the point that was seen, in the target's frame."""

    @classmethod
    def of(
        cls, value: ArrayLike, covariance: ArrayLike = (), sigma: float = SIGMA
    ) -> "RelativePoint":
        """Check (x, y) or (x, y, z). See `spatial_covariance` for the forms of the covariance."""
        return cls(*checked_triple(value, covariance, sigma), np.zeros(3))

    def residual(self, space: Space, z: Array) -> Residual:
        assert isinstance(space, PoseSpace)
        turn = space.rotation(z)
        # Positions are subtracted first, so that large ones lose nothing.
        residual = (z[..., : space.axes] - self.value) + (turn @ self.marker[..., None])[..., 0]
        return Residual(residual, turn @ point_jacobian(self.marker))

    def numbers(self) -> Array:
        return np.concatenate([self.value, self.marker])

    @classmethod
    def stacked(cls, space: PoseSpace, numbers: Array) -> Measurement:
        return cls(numbers[:, : space.axes], np.empty(0), numbers[:, space.axes : 2 * space.axes])

    def attached(self, space: Space, source: Array | None, target: Array | None) -> Measurement:
        assert isinstance(space, PoseSpace)
        value, information, marker = self.value, self.information, self.marker
        if source is not None:
            turn = space.rotation(source)
            value, information = source[: space.axes] + turn @ value, turn @ information @ turn.T
        if target is not None:
            marker = space.transform(target, marker)
        return RelativePoint(value, information, marker)

    def in_space(self, space: PoseSpace) -> Measurement:
        """In the plane the height is marginalised, so that of the marker need not be known."""
        axes = space.axes
        information = marginal(self.information, tuple(range(axes)))
        return RelativePoint(self.value[:axes], information, self.marker[:axes])


def point_jacobian(points: Array) -> Array:
    """Return [I, −[p]×], the derivative of Exp(δ)·p in δ: (..., axes) gives (..., axes, dim)."""
    *leading, axes = points.shape
    turning = (points @ _CROSS[axes].reshape(axes, -1)).reshape(*leading, axes, -1)
    jacobians = np.empty((*leading, axes, axes + turning.shape[-1]))
    jacobians[..., :axes], jacobians[..., axes:] = np.eye(axes), turning
    return jacobians


def checked_triple(value: ArrayLike, covariance: ArrayLike, sigma: float) -> tuple[Array, Array]:
    """Return three numbers and their information. A third that is left out is 0, within `sigma`."""
    flat = np.asarray(value, dtype=float).ravel().tolist()
    numbers = spatial_covariance(covariance, (0, 1), 3, sigma)
    triple = to_state(Vector(3), "the value", [*flat, 0.0] if len(flat) == 2 else flat, MAX_VALUE)
    return triple, information_from(numbers, 3, sigma)


def align(space: PoseSpace, sources: Array, targets: Array) -> Array:
    """Return the z that minimises Σ ‖z·targets[k] − sources[k]‖², for (n, axes) points.

    This is Kabsch's method, which needs no starting guess.
    """
    source_mean, target_mean = sources.mean(axis=0), targets.mean(axis=0)
    left, _, right = np.linalg.svd((sources - source_mean).T @ (targets - target_mean))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))  # A rotation, and not a reflection.
    turn = left @ right
    return space.from_rotation(source_mean - turn @ target_mean, turn)
