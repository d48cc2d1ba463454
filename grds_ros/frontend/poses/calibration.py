"""Test whether a wrong mounting or scale explains the readings better than noise and drift do.

Such a mistake need not leave large residuals: the estimate follows the readings, and takes the
difference for drift. But drift has no preferred direction, and a mistake has. So beside the
estimate runs a Kalman filter on Z whose state also holds each mistake θ, linearised at zero. A
reading then costs (r + δ + Gθ)ᵀΛ(r + δ + Gθ), for the step δ from the estimate to Z.
"""

import math
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.poses.aligned import Detected, TimeAligned
from grds_ros.frontend.poses.condense import Drifts, drift_between
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array

ORDINARY_OFFSET = 0.03
ORDINARY_ANGLE = 0.02
ORDINARY_SCALE = 0.02
"""Standard deviations of a mounting by ruler and eye, and of a printed tag's or a wheel's size.
Such errors are in every fleet, and must not count however surely they are found."""
WIDE = 1.0
"""The prior's standard deviation of θ, which only keeps what no motion has revealed at zero."""
MAX_TURN = 0.3
"""Radians. If the estimate turns by more between two readings, the linearisation does not hold."""


class Part(Enum):
    """What may be wrong."""

    MOUNT = auto()
    """The true base←sensor is Exp(θ) times the stated."""
    SCALE = auto()
    """True distances are 1 + θ times the sensor's."""
    ODOMETRY = auto()
    """True distances are 1 + θ times the odometry's."""
    MARKER = auto()
    PEER_ODOMETRY = auto()
    """These two are the same, of the device that is seen."""


class Finding(NamedTuple):
    """The best θ of one part, and its squared distance from zero in standard deviations."""

    part: Part
    value: Array
    square: float


class Calibration:
    """The cost of one sensor's readings of one Z, as a quadratic form in (δ, θ, 1)."""

    def __init__(self, space: PoseSpace) -> None:
        self._space = space
        self._form = np.zeros((3 * space.dim + 4,) * 2)
        self._last: tuple[Array, Drifts] | None = None

    def add(self, reading: TimeAligned, z: Array, weight: float) -> None:
        """Take a reading that is not older than the last, linearised at the estimate `z`."""
        assert reading.detected is not None
        space, drifts = self._space, Drifts(reading.source_drift, reading.target_drift)
        self._predict(z, drifts)
        offset, information = reading.measurement.normal_form(space, z)
        rows = np.column_stack([np.eye(space.dim), _jacobian(space, reading.detected, z), offset])
        self._form += rows.T @ (weight * information) @ rows
        self._last = z, drifts

    def unlink(self) -> None:
        """Forget Z, which has jumped, but keep what is known of θ."""
        self._form, self._last = self.without_z(), None

    def fade(self, kept: float) -> None:
        """Let old readings count less."""
        self._form *= kept

    def at_z(self) -> Array:
        """Return the form for δ = 0, where something else tells that Z is at the estimate."""
        return self._form

    def without_z(self) -> Array:
        """Return the form with δ minimised out: its Schur complement."""
        dim, form = self._space.dim, self._form
        block = form[:dim, :dim] + np.eye(dim) * (1e-9 + 1e-12 * form[:dim, :dim].diagonal())
        reduced = form - form[:, :dim] @ np.linalg.solve(block, form[:dim])
        reduced[:dim] = reduced[:, :dim] = 0.0
        return np.asarray(reduced)

    def _predict(self, z: Array, drifts: Drifts) -> None:
        """Move δ's origin to the new estimate, and let δ drift by Q since the last reading."""
        if self._last is None:
            return
        space, dim, form = self._space, self._space.dim, self._form
        step = space.local(self._last[0], z)
        if math.hypot(*step[space.axes :].tolist()) > MAX_TURN:
            self.unlink()
            return
        form[:, -1] += form[:, :dim] @ step
        form[-1] += step @ form[:dim]
        drift = drift_between(self._last[1], drifts, space.adjoint(space.inverse(z)))
        gain = np.linalg.solve(np.eye(dim) + drift @ form[:dim, :dim], drift)
        form -= form[:, :dim] @ gain @ form[:dim]


def find(space: PoseSpace, part: Part, forms: Iterable[Array]) -> Finding:
    """Return the best θ of one part, all others being right, from forms `without_z`."""
    form, dim = np.sum(list(forms), axis=0), space.dim
    start = (
        dim
        + {
            Part.MOUNT: 0,
            Part.SCALE: dim,
            Part.ODOMETRY: dim + 1,
            Part.MARKER: dim + 2,
            Part.PEER_ODOMETRY: 2 * dim + 2,
        }[part]
    )
    ordinary = [ORDINARY_SCALE]
    if part in (Part.MOUNT, Part.MARKER):
        ordinary = [ORDINARY_OFFSET] * space.axes + [ORDINARY_ANGLE] * (dim - space.axes)
    rows = slice(start, start + len(ordinary))
    covariance = np.linalg.inv(form[rows, rows] + np.eye(len(ordinary)) / WIDE**2)
    value = -covariance @ form[rows, -1]
    square = value @ np.linalg.solve(covariance + np.diag(np.square(ordinary)), value)
    return Finding(part, value, float(square))


def _jacobian(space: PoseSpace, detected: Detected, z: Array) -> Array:
    """Return G: the step of Z that each part amounts to, in the order of `Part`.

    A step θ of this device's base is the step Ad(own)·θ of its state, and −Ad(z⁻¹·own)·θ of a link.
    A wrong scale is a step along the line of sight. That line is the predicted one: the measured
    one shares its noise with r, which would look like a scale.
    """
    dim, axes = space.dim, space.axes
    own, other = (
        space.identity() if place.pose is None else place.pose
        for place in (detected.own, detected.other)
    )
    sight, by_other = np.zeros(axes), np.zeros((dim, dim))
    if detected.of_map:
        by_own = space.adjoint(own)
        if detected.landmark is not None:
            sight = _from(space, space.compose(z, own), detected.landmark[:axes])
    else:
        by_own, by_other = -space.adjoint(space.between(z, own)), space.adjoint(other)
        sight = _from(space, own, space.compose(z, other)[:axes])
    origin = detected.seen.origin
    if origin and origin.mount is not None:
        sight = sight - origin.mount[:axes]
    return np.column_stack(
        [
            by_own,
            by_own[:, :axes] @ sight,
            by_own[:, :axes] @ (own[:axes] @ space.rotation(own)),
            by_other,
            by_other[:, :axes] @ (other[:axes] @ space.rotation(other)),
        ]
    )


def _from(space: PoseSpace, pose: Array, point: Array) -> Array:
    """Return a point in the frame of a pose."""
    return np.asarray((point - pose[: space.axes]) @ space.rotation(pose))
