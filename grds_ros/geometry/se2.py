"""Poses in the plane."""

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.elementwise import (
    Entries,
    atan2,
    cos_sin,
    join,
    join_matrix,
    log_coefficients,
    split,
    wrap,
)
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.se3 import SE3
from grds_ros.geometry.spaces import Array


class SE2(PoseSpace):
    """States [x, y, yaw], with the yaw in [−π, π].

    >>> SE2().compose(np.array([1.0, 0, np.pi / 2]), np.array([2.0, 0, 0])).round(3).tolist()
    [1.0, 2.0, 1.571]
    """

    name = "se2"
    size = 3
    dim = 3
    axes = 2
    ros_axes = (0, 1, 5)

    def identity(self) -> Array:
        return np.zeros(3)

    def normalize(self, x: Array) -> Array:
        if not np.isfinite(x).all():
            raise InputError("the pose holds a number that is not finite")
        east, north, yaw = split(x)
        return join((east, north, wrap(yaw)))

    def rotation(self, x: Array) -> Array:
        cosine, sine = cos_sin(split(x)[2])
        return join_matrix((cosine, -sine, sine, cosine))

    def from_rotation(self, position: Array, rotation: Array) -> Array:
        return join((*split(position), np.arctan2(rotation[..., 1, 0], rotation[..., 0, 0])))

    def to_ros(self, x: Array) -> Array:
        east, north, yaw = split(x)
        cosine, sine = cos_sin(yaw / 2)
        return join((east, north, 0.0, 0.0, 0.0, sine, cosine))

    def from_ros(self, pose: Array) -> Array:
        """Return the pose seen from above: the yaw is the heading of its x axis."""
        east, north, _, i, j, k, w = split(SE3().normalize(pose))
        return join((east, north, atan2(2 * (i * j + k * w), 1 - 2 * (j * j + k * k))))

    def _compose(self, x: Entries, z: Entries) -> Entries:
        """(p + R(yaw) t, yaw + θ), for x = (p, yaw) and z = (t, θ)."""
        cosine, sine = cos_sin(x[2])
        u, v, turn = z
        return x[0] + (cosine * u - sine * v), x[1] + (sine * u + cosine * v), wrap(x[2] + turn)

    def _between(self, x: Entries, y: Entries) -> Entries:
        """(R(yaw_x)ᵀ (p_y − p_x), yaw_y − yaw_x)."""
        cosine, sine = cos_sin(x[2])
        u, v = y[0] - x[0], y[1] - x[1]
        return cosine * u + sine * v, cosine * v - sine * u, wrap(y[2] - x[2])

    def _exp(self, step: Entries) -> Entries:
        """(Vρ, θ), with V = [[sin θ, cos θ − 1], [1 − cos θ, sin θ]]/θ: the end of an arc."""
        u, v, turn = step
        nonzero = abs(turn) + 1e-100
        cosine, sine = cos_sin(nonzero / 2)
        ratio = sine / nonzero
        along, across = 2 * ratio * cosine, 2 * ratio * ratio * turn
        return along * u - across * v, across * u + along * v, turn

    def _log(self, x: Entries) -> Entries:
        """(V⁻¹p, θ), with V⁻¹ = [[h cot h, h], [−h, h cot h]] and h = θ/2."""
        u, v, turn = x
        half = turn / 2
        nonzero = abs(half) + 1e-100
        cosine, sine = cos_sin(nonzero)
        along = nonzero * cosine / sine
        return along * u + half * v, along * v - half * u, turn

    def _log_jacobian(self, step: Entries) -> Entries:
        """SE(3)'s, on the axes x, y and yaw. `along` is (θ/2) cot(θ/2)."""
        u, v, turn = step
        bend = log_coefficients(turn * turn)[0] * turn
        along = 1 - bend * turn
        return (
            along, -turn / 2, bend * u + v / 2,
            turn / 2, along, bend * v - u / 2,
            0.0, 0.0, 1.0,
        )  # fmt: skip

    def _inverse_adjoint(self, x: Entries) -> Entries:
        """[[Rᵀ, Rᵀ (−y, x)], [0, 1]], for the rotation R and the position (x, y)."""
        u, v, yaw = x
        cosine, sine = cos_sin(yaw)
        return (
            cosine, sine, sine * u - cosine * v,
            -sine, cosine, cosine * u + sine * v,
            0.0, 0.0, 1.0,
        )  # fmt: skip
