"""Mountings and the odometry's scales, as further constants of a window.

A reading is held as one between two bases, by the stated mountings. If the true base←sensor is M
times the stated one, it is really a reading from base·M, and likewise to base·K for a marker. So a
calibration only moves the ends of rows. Neighbours are told M and K, and move their copies alike.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.checks import MAX_STATE, Floats, check_numbers, rounded
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.smoother.draws import DRAWS
from grds_ros.smoother.factors import Factors, Residuals

SENSOR, MARKER, ODOMETRY = PARTS = "sensor_pose", "marker_pose", "odometry"
MOUNTING_SIGMA = 0.3
"""Metres and radians by which a stated mounting may be off."""
SCALE_SIGMA = 0.2
"""The same for the odometry's distances and turns, as a share."""
SHOWN = 0.25
"""The motion has shown an axis once its sigma is down to this share of those."""
RADIO = 2
"""The constants that come first: see `Window`."""


class Mountings(NamedTuple):
    """M and K of one node."""

    poses: Array
    """(2, size)"""
    errors: Array
    """(2, dim, DRAWS) draws of their errors, as steps on the right."""

    def encode(self) -> list[float]:
        """Return the numbers to send."""
        parts = rounded(self.poses, np.float32), rounded(self.errors, np.float16)
        return list(np.concatenate([each.ravel() for each in parts]).tolist())

    @classmethod
    def decode(cls, space: PoseSpace, numbers: Floats) -> "Mountings":
        """Raise InputError unless the numbers are what `encode` gives."""
        check_numbers("its mountings", numbers, 2 * (space.size + space.dim * DRAWS), MAX_STATE)
        poses, errors = np.split(np.array(numbers), [2 * space.size])
        return cls(_poses(space, poses), errors.reshape(2, space.dim, DRAWS))


class Advice(NamedTuple):
    """The cost δᵀ·weight·δ/2 + slopeᵀδ of a step δ of M and K from `poses`: see `advice`."""

    poses: Array
    weight: Array
    slope: Array

    def encode(self) -> Array:
        """Return the numbers to send."""
        upper = self.weight[np.triu_indices(len(self.slope))]
        return np.concatenate([self.poses.ravel(), self.slope, upper])

    @classmethod
    def decode(cls, space: PoseSpace, numbers: Floats) -> "Advice":
        """Raise InputError unless the numbers are what `encode` gives."""
        size, start = 2 * space.dim, 2 * space.size
        check_numbers("its advice", numbers, start + size * (size + 3) // 2, MAX_STATE)
        poses, slope, upper = np.split(np.array(numbers), [start, start + size])
        weight = np.zeros((size, size))
        weight[np.triu_indices(size)] = upper
        return cls(_poses(space, poses), positive_part(weight.T), slope)


def _poses(space: PoseSpace, numbers: Array) -> Array:
    return np.array([space.normalize(each) for each in numbers.reshape(2, -1)])


class Calibration:
    """Where some parts are among a window's constants, and what those numbers mean.

    A mounting's are a shift and a rotation vector on the base's axes. The turn is about the mounted
    point, so an axis that is never shown stays as stated. The odometry's are s, for true distances
    and turns of 1 + s times the reported ones.
    """

    def __init__(self, space: PoseSpace, parts: Collection[str]) -> None:
        self.space = space
        self.places: dict[str, slice] = {}
        sigmas: list[float] = []
        for part in (each for each in PARTS if each in parts):
            more = [SCALE_SIGMA] * 2 if part == ODOMETRY else [MOUNTING_SIGMA] * space.dim
            self.places[part] = slice(RADIO + len(sigmas), RADIO + len(sigmas) + len(more))
            sigmas += more
        self.has_mountings = SENSOR in parts or MARKER in parts
        self.sigmas = np.array(sigmas)
        """Of the prior."""
        self.pivots = {SENSOR: np.zeros(space.axes), MARKER: np.zeros(space.axes)}
        """The stated positions in the base."""
        self._faint = np.diag((100 * self.sigmas) ** -2)  # It keeps the weights definite.
        self.advised = self._best = self._faint, np.zeros(len(sigmas))
        """The followers' cost θᵀ·weight·θ/2 − θᵀ·force of its constants, as those two."""

    def correction(self, part: str, constants: Array) -> tuple[Array, Array]:
        """Return M or K, and the (dim, constants) Jacobian of its step on the right."""
        space, axes, pivot = self.space, self.space.axes, self.pivots[part]
        jacobian = np.zeros((space.dim, len(constants)))
        if part not in self.places:
            return space.identity(), jacobian
        shift, turn = np.split(constants[self.places[part]], [axes])
        step = np.append(np.zeros(axes), turn)
        pose = space.retract(space.identity(), step)
        pose[:axes] = pivot + shift - space.rotation(pose) @ pivot
        about_pivot = np.linalg.inv(space.log_jacobian(step))
        about_pivot[:axes, :axes] = space.rotation(pose).T
        jacobian[:, self.places[part]] = space.recentring(pivot, np.zeros(axes)) @ about_pivot
        return pose, jacobian

    def mountings(self, constants: Array, errors: Array) -> Mountings | None:
        """Return M and K, given the constants and their draws, unless neither is a variable."""
        if not self.has_mountings:
            return None
        poses, jacobians = zip(*(self.correction(p, constants) for p in self.pivots), strict=True)
        return Mountings(np.array(poses), np.array(jacobians) @ errors)

    def jacobian(self, constants: Array) -> Array:
        """Return that of the steps of M and K in its own constants."""
        return np.vstack([self.correction(part, constants)[1] for part in self.pivots])[:, RADIO:]

    def take_advice(self, constants: Array, advice: Sequence[Advice], response: Array) -> None:
        """Renew `advised`. `response` takes a step of M and K to what the followers see of it.

        Advice fades as the followers' windows move on, such as when they park. So in each
        direction where it has less than half the weight of the best so far, that one stands in.
        """
        if not advice:
            return
        jacobian, values = response @ self.jacobian(constants), constants[RADIO:]
        poses = np.array([self.correction(part, constants)[0] for part in self.pivots])
        weight = jacobian.T @ sum(each.weight for each in advice) @ jacobian + self._faint
        since = (response @ self.space.local(each.poses, poses).ravel() for each in advice)
        slopes = (a.slope + a.weight @ step for a, step in zip(advice, since, strict=True))
        force = weight @ values - jacobian.T @ sum(slopes)
        # On these axes the best weight is the identity, and the new one is diagonal.
        root = np.linalg.cholesky(self._best[0])
        ratios, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, weight).T))
        axes = root @ axes
        new, old = np.linalg.solve(axes, np.column_stack([force, self._best[1]])).T
        means = np.where(ratios >= 0.5, new / np.maximum(ratios, 0.5), old)
        self.advised, self._best = (
            (axes * weights @ axes.T, axes @ (weights * means))
            for weights in (np.maximum(ratios, 0.5), np.maximum(ratios, 1.0))
        )

    def forget_advice(self) -> None:
        """Empty `advised`."""
        self.advised = self._best = self._faint, np.zeros(len(self.sigmas))


def positive_part(matrix: Array, power: float = 1.0) -> Array:
    """Return a symmetric matrix less its negative eigenvalues, to some power."""
    strengths, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * strengths.clip(0.0) ** power @ axes.T)


def mounted(rows: Factors, is_own: bool) -> tuple[Mask, Mask]:
    """Return the rows that M bears on, and K: those of this node, or of the other end."""
    is_seen = rows.as_target == is_own
    return (rows.by_sensor > 0) & ~is_seen, (rows.at_base == 0) & is_seen


def mounting_columns(
    rows: Factors, by_step: Array, keys: Indices, ends: Array, among: Mask, is_own: bool
) -> Array:
    """Return the (m, dim, 2·dim) Jacobians of some rows in the steps of one end's M and K.

    `ends` has that end of each in the map, about the origin, and `by_step` the Jacobians in its
    step on the left. A mounting moves all rows of a keyframe by one mean step. How they differ is
    known only by the odometry, whose noise is in their residuals too, and would pass for a lever.
    """
    dim, adjoints = rows.space.dim, rows.space.adjoint(ends)
    columns = np.zeros((len(rows), dim, 2 * dim))
    for at, marked in zip((0, dim), mounted(rows, is_own), strict=True):
        if (chosen := marked & among).any():
            members = np.arange(keys.max() + 1)[:, None] == keys[chosen]
            shares = members / np.maximum(members.sum(axis=1, keepdims=True), 1)
            means = np.tensordot(shares, adjoints[chosen], 1)
            columns[chosen, :, at : at + dim] = by_step[chosen] @ means[keys[chosen]]
    return columns


def remount(
    rows: Factors, slots: Indices, own: Mountings | None, others: Sequence[Mountings | None]
) -> None:
    """Move the ends of some rows, in place. `others` are by slot, from 1 on."""
    for slot, mountings in enumerate([own, *others]):
        if mountings:
            marked = mounted(rows, is_own=not slot)
            for ends, chosen, pose in zip(
                (rows.near, rows.far), marked, mountings.poses, strict=True
            ):
                if (chosen := chosen & (slots == slot if slot else True)).any():
                    ends[chosen] = rows.space.compose(ends[chosen], pose)


def mounting_errors(
    rows: Factors, fit: Residuals, slots: Indices, others: Sequence[Mountings | None]
) -> Array:
    """Return what the draws of the neighbours' mountings add to the residuals: (m, dim, DRAWS)."""
    none = np.zeros((2, rows.space.dim, DRAWS))
    errors = np.array([none, *(each.errors if each else none for each in others)])[slots]
    for part, chosen in enumerate(mounted(rows, is_own=False)):
        errors[~chosen, part] = 0.0
    return np.asarray(fit.by_source @ errors[:, 0] + fit.by_target @ errors[:, 1])


def travel(space: PoseSpace, pose: Array, reported: Array, used: Array) -> Array:
    """Return the (dim, 3) share of one step of odometry, at odom←base `pose`, in `Drift.travel`.

    The step was `reported`, and was followed as `used`. With the true scales, map←odom moves by the
    step travel·(s_distance, s_turn, −1) on the right.
    """
    is_turn = np.arange(space.dim) >= space.axes
    steps = np.column_stack([reported * ~is_turn, reported * is_turn, used - reported])
    return np.asarray(space.adjoint(pose) @ steps)


def scaled_drift(
    space: PoseSpace, travels: Array, gaps: Array, centres: Array, scales: Array
) -> tuple[Array, Array]:
    """Return the (n, dim) misfits of the odometry at some scales, and their (n, dim, 2) Jacobians.

    All are steps on the left: `travels` and `gaps` are the differences of `travel` and of map←odom
    between keyframes, and `centres` are the points midway between their bases.

    The Jacobian is the estimated motion, which is the reported one plus the gap. The reported one
    alone shares its noise with the misfit, and that would look like a scale.
    """
    misfits = travels @ np.append(scales, -1.0) - gaps
    turns = misfits * (np.arange(space.dim) >= space.axes)
    pivots = np.tile(space.identity(), (len(gaps), 1))
    pivots[:, : space.axes] = centres
    turning = (space.adjoint(pivots) @ turns[..., None])[..., 0]
    surplus = np.stack([misfits - turning, turning], axis=2)
    return misfits, travels[..., :2] - surplus / np.maximum(1 + scales, SCALE_SIGMA)
