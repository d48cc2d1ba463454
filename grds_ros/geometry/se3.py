"""Poses in space."""

import math

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.elementwise import (
    Entries,
    Entry,
    atan2,
    choose,
    exp_coefficients,
    join,
    join_matrix,
    log_coefficients,
    split,
)
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array

MIN_QUATERNION = 1e-9
"""A quaternion with no larger entry is rounding noise, and counts as zero."""


class SE3(PoseSpace):
    """States [x, y, z, qx, qy, qz, qw], with a unit quaternion and qw ≥ 0.

    A step is (ρ, φ): translation, then rotation vector, in the order of ROS and g2o.

    >>> SE3().normalize(np.array([1.0, 2, 3, 0, 0, 0, 5])).tolist()
    [1.0, 2.0, 3.0, 0.0, 0.0, 0.0, 1.0]
    """

    name = "se3"
    size = 7
    dim = 6
    axes = 3
    ros_axes = (0, 1, 2, 3, 4, 5)

    def identity(self) -> Array:
        return np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])

    def normalize(self, x: Array) -> Array:
        if x.ndim == 1:  # A node checks one in every message, and nearly all are close to unit.
            entries = x.tolist()
            if 0.5 < math.hypot(*entries[3:]) < 2 and math.isfinite(sum(entries)):
                return join((*entries[:3], *_unit(*entries[3:])))
        if not np.isfinite(x).all():
            raise InputError("the pose holds a number that is not finite")
        largest = np.abs(x[..., 3:]).max(axis=-1, keepdims=True)
        if (largest < MIN_QUATERNION).any():
            raise InputError("the quaternion is zero")
        return join((*split(x[..., :3]), *_unit(*split(x[..., 3:] / largest))))

    def rotation(self, x: Array) -> Array:
        return join_matrix(_matrix(*split(x)[3:]))

    def from_rotation(self, position: Array, rotation: Array) -> Array:
        """By Shepperd's method, which never divides by a small entry of the quaternion."""
        a, b, c, d, e, f, g, h, i = split(rotation.reshape(*rotation.shape[:-2], 9))
        outer = join_matrix((
            1 + a - e - i, b + d, c + g, h - f,
            b + d, 1 - a + e - i, f + h, c - g,
            c + g, f + h, 1 - a - e + i, d - b,
            h - f, c - g, d - b, 1 + a + e + i,
        ))  # fmt: skip
        # This is 4qqᵀ: each row is a multiple of q, and the longest is the most accurate.
        longest = np.einsum("...ii->...i", outer).argmax(axis=-1)
        row = np.take_along_axis(outer, longest[..., None, None], axis=-2)[..., 0, :]
        return join((*split(position), *_unit(*split(row))))

    def to_ros(self, x: Array) -> Array:
        return x

    def from_ros(self, pose: Array) -> Array:
        return self.normalize(pose)

    def _compose(self, x: Entries, z: Entries) -> Entries:
        px, py, pz, i, j, k, w = x
        u, v, t, qi, qj, qk, qw = _turn(i, j, k, w, *z)
        return px + u, py + v, pz + t, qi, qj, qk, qw

    def _between(self, x: Entries, y: Entries) -> Entries:
        px, py, pz, i, j, k, w = x
        u, v, t, qi, qj, qk, qw = y
        return _turn(i, j, k, -w, u - px, v - py, t - pz, qi, qj, qk, qw)

    def _exp(self, step: Entries) -> Entries:
        """(Vρ, the quaternion of φ). `exp_coefficients` gives V."""
        u, v, t, a, b, c = step
        w, ratio, cubic = exp_coefficients(a * a + b * b + c * c)
        position = _screw(u, v, t, a, b, c, 2 * ratio * ratio, cubic)
        return *position, ratio * a, ratio * b, ratio * c, w

    def _log(self, x: Entries) -> Entries:
        """(V⁻¹p, φ), with φ = 2 atan2(|v|, w) v/|v| for the quaternion (v, w), and w ≥ 0."""
        u, v, t, i, j, k, w = x
        sine = (i * i + j * j + k * k + 1e-100) ** 0.5
        half = atan2(sine, w)
        scale = 2 * half / sine
        a, b, c = scale * i, scale * j, scale * k
        # Near zero this coefficient is inexact, but it is multiplied by θ² again.
        bend = (1 - half * w / sine) / (4 * half * half)
        return *_screw(u, v, t, a, b, c, -0.5, bend), a, b, c

    def _log_jacobian(self, step: Entries) -> Entries:
        """[[A, B], [0, A]] for A(φ) = I + φ^/2 + c(θ) φ^², B being A's derivative along ρ."""
        u, v, t, a, b, c = step
        square, dot = a * a + b * b + c * c, a * u + b * v + c * t
        bend, slope = log_coefficients(square)
        ka, kb, kc = bend * a, bend * b, bend * c
        ab, ac, bc, one = ka * b, ka * c, kb * c, 1 - bend * square
        a00, a01, a02 = one + ka * a, ab - c / 2, ac + b / 2
        a10, a11, a12 = ab + c / 2, one + kb * b, bc - a / 2
        a20, a21, a22 = ac - b / 2, bc + a / 2, one + kc * c
        # B = ρ^/2 + φmᵀ + mφᵀ + rest·I
        lean, rest = slope * dot / 2, -dot * (2 * bend + slope * square)
        ma, mb, mc = bend * u + lean * a, bend * v + lean * b, bend * t + lean * c
        ab, ac, bc = a * mb + b * ma, a * mc + c * ma, b * mc + c * mb
        return (
            a00, a01, a02, rest + 2 * a * ma, ab - t / 2, ac + v / 2,
            a10, a11, a12, ab + t / 2, rest + 2 * b * mb, bc - u / 2,
            a20, a21, a22, ac - v / 2, bc + u / 2, rest + 2 * c * mc,
            0.0, 0.0, 0.0, a00, a01, a02,
            0.0, 0.0, 0.0, a10, a11, a12,
            0.0, 0.0, 0.0, a20, a21, a22,
        )  # fmt: skip

    def _inverse_adjoint(self, x: Entries) -> Entries:
        """[[Rᵀ, −Rᵀ p^], [0, Rᵀ]]"""
        u, v, t, qi, qj, qk, qw = x
        a, d, g, b, e, h, c, f, i = _matrix(qi, qj, qk, qw)
        return (
            a, b, c, c * v - b * t, a * t - c * u, b * u - a * v,
            d, e, f, f * v - e * t, d * t - f * u, e * u - d * v,
            g, h, i, i * v - h * t, g * t - i * u, h * u - g * v,
            0.0, 0.0, 0.0, a, b, c,
            0.0, 0.0, 0.0, d, e, f,
            0.0, 0.0, 0.0, g, h, i,
        )  # fmt: skip


def _unit(i: Entry, j: Entry, k: Entry, w: Entry) -> Entries:
    """The same rotation as a unit quaternion with w ≥ 0."""
    scale = choose(w < 0, -1.0, 1.0) / (i * i + j * j + k * k + w * w + 1e-300) ** 0.5
    return scale * i, scale * j, scale * k, scale * w


def _turn(i: Entry, j: Entry, k: Entry, w: Entry, *pose: Entry) -> Entries:
    """A pose, turned about the origin by the unit quaternion (v, w): p + 2w v×p + 2 v×(v×p)."""
    u, v, t, a, b, c, d = pose
    return *_screw(u, v, t, i, j, k, 2 * w, 2.0), *_unit(
        w * a + i * d + j * c - k * b,
        w * b + j * d + k * a - i * c,
        w * c + k * d + i * b - j * a,
        w * d - i * a - j * b - k * c,
    )


def _screw(
    u: Entry, v: Entry, t: Entry, a: Entry, b: Entry, c: Entry, once: Entry, twice: Entry
) -> Entries:
    """p + once·φ×p + twice·φ×(φ×p), for p = (u, v, t) and φ = (a, b, c)."""
    x, y, z = b * t - c * v, c * u - a * t, a * v - b * u
    return (
        u + once * x + twice * (b * z - c * y),
        v + once * y + twice * (c * x - a * z),
        t + once * z + twice * (a * y - b * x),
    )


def _matrix(i: Entry, j: Entry, k: Entry, w: Entry) -> Entries:
    """The rotation matrix of a unit quaternion, row by row."""
    return (
        1 - 2 * (j * j + k * k), 2 * (i * j - k * w), 2 * (i * k + j * w),
        2 * (i * j + k * w), 1 - 2 * (i * i + k * k), 2 * (j * k - i * w),
        2 * (i * k - j * w), 2 * (j * k + i * w), 1 - 2 * (i * i + j * j),
    )  # fmt: skip
