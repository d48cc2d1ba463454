"""The generalised least-squares fit of some readings of one Z.

Where an end moves, Z has drifted since each reading, and an older reading shares all the drift of
a newer one. The fit is what a Kalman filter would hold, but its weights can still be revised.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.poses.aligned import TimeAligned
from grds_ros.geometry.linalg import pseudo_inverse, weaken
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import normal_forms
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.loss import REJECTED_BELOW, cauchy_weight
from grds_ros.measurements.point import align

MAX_TURN = 3.0
"""A step must turn by less than π, or the logarithm would not give it back."""
VAGUE_TURN = 0.3
"""The most that it turns about an axis which moving readings hardly tell. A factor whose value is
far round such an axis is curved at the estimate, and a tick's lag then makes its ends oscillate."""


class Drifts(NamedTuple):
    """The drift of the source and of the target, or None for one that is fixed."""

    source: Array | None = None
    target: Array | None = None


class WindowFit(NamedTuple):
    """Readings weighed and linearised at the estimate `z`, when the drifts were `drifts`."""

    z: Array
    drifts: Drifts
    weights: Array
    value: Array
    information: Array
    """On the step from `z`."""
    to_target: Array
    """Ad(z⁻¹), which takes the source's drift to a step of Z."""
    stretch: Array | None
    """Takes the residual from `value` to the step from `z`, where the two differ."""

    def factor(self, drifts: Drifts) -> Difference:
        """Return the factor as it stands after more drift."""
        information = self.information
        if self.to_target.size and drifts is not self.drifts:
            information = weaken(information, drift_between(self.drifts, drifts, self.to_target))
        if self.stretch is not None:
            information = self.stretch.T @ information @ self.stretch
        return Difference(self.value, (information + information.T) / 2)


def condense(
    space: PoseSpace, readings: Sequence[TimeAligned], z: Array, drifts: Drifts, robust: bool
) -> WindowFit:
    """Fit some measurements, which are in order of time, by one Gauss-Newton step from `z`."""
    measurements = [reading.measurement for reading in readings]
    # Plain least squares between fixed devices must match the central answer to rounding.
    exact = not robust and not readings[-1].moves
    residuals, blocks = normal_forms(space, measurements, z, exact and len(readings) > 1)
    to_target, since = _drift_since(space, readings, z, drifts)
    weights = np.ones(len(readings))
    if robust:
        weights = _weigh(readings, residuals, blocks if since is None else weaken(blocks, since))
        blocks = blocks * weights[:, None, None]
    if since is None and len(readings) == 1 and measurements[0].is_complete:
        return WindowFit(z, drifts, weights, measurements[0].value, blocks[0], to_target, None)
    information, gradient = _normal_equations(residuals, blocks, since)
    step = _step(space, information, gradient, since is not None)
    value, stretch = space.retract(z, step), None
    if exact or not all(each.is_complete for each in measurements):
        stretch = np.asarray(np.linalg.inv(space.linearize(space.identity(), z, value)[2]))
    return WindowFit(z, drifts, weights, value, information, to_target, stretch)


def weights_at(space: PoseSpace, readings: Sequence[TimeAligned], z: Array, now: Drifts) -> Array:
    """Return each reading's own Cauchy weight at `z`, which allows for the drift since."""
    residuals, blocks = normal_forms(space, [each.measurement for each in readings], z)
    since = _drift_since(space, readings, z, now)[1]
    return _cauchy(readings, residuals, blocks if since is None else weaken(blocks, since))


def guesses(space: PoseSpace, readings: Sequence[TimeAligned]) -> list[Array]:
    """Return values of Z that need no estimate: the three newest poses, or else aligned points."""
    measurements = [reading.measurement for reading in readings]
    if poses := [each.value for each in measurements if each.is_complete]:
        return poses[:-4:-1]
    pairs = np.array([pair for each in measurements if (pair := each.point_pair())])
    # The older half has drifted, or is from before the robot was carried away.
    parts = [pairs, pairs[len(pairs) // 2 :]] if len(pairs) > 4 else [pairs]
    return [align(space, part[:, 0], part[:, 1]) for part in parts if len(part)]


def _drift_since(
    space: PoseSpace, readings: Sequence[TimeAligned], z: Array, now: Drifts
) -> tuple[Array, Array | None]:
    """Return Ad(z⁻¹) and the drift of Z since each reading, unless nothing moves."""
    if not readings[-1].moves:
        return np.empty(0), None
    to_target = space.adjoint(space.inverse(z))
    then = Drifts(
        None if now.source is None else np.array([each.source_drift for each in readings]),
        None if now.target is None else np.array([each.target_drift for each in readings]),
    )
    return to_target, drift_between(then, now, to_target)


def drift_between(then: Drifts, now: Drifts, to_target: Array) -> Array:
    """Return the covariance of the step that Z has drifted by."""
    drift = np.zeros(to_target.shape)
    if then.source is not None and now.source is not None:
        drift = to_target @ (now.source - then.source) @ to_target.T
    if then.target is not None and now.target is not None:
        drift = drift + (now.target - then.target)
    return drift


def _cauchy(readings: Sequence[TimeAligned], residuals: Array, blocks: Array) -> Array:
    squares = np.einsum("ki,kij,kj->k", residuals, blocks, residuals).tolist()
    weights = [
        cauchy_weight(max(square, 0.0), reading.measurement.dof)
        for square, reading in zip(squares, readings, strict=True)
    ]
    return np.array(weights)


def _weigh(readings: Sequence[TimeAligned], residuals: Array, blocks: Array) -> Array:
    """Return Cauchy weights. A mistake tends to repeat itself, so the rejected share one vote."""
    weights = _cauchy(readings, residuals, blocks)
    rejected = weights < REJECTED_BELOW
    weights[rejected] /= max(rejected.sum(), 1)
    return weights


def _normal_equations(residuals: Array, blocks: Array, since: Array | None) -> tuple[Array, Array]:
    """Return the information and the gradient, Σ (I + ΛK)⁻¹Λ [I, r].

    `residuals` r are (n, dim), and `blocks` (n, dim, dim) make the block diagonal Λ. `since[k]` is
    the drift since reading k. Two readings share that since the newer: K_ij = since[max(i, j)].
    """
    count, dim = residuals.shape
    columns = np.concatenate([blocks, blocks @ residuals[:, :, None]], axis=2)
    if since is not None:
        order = np.arange(count)
        shared = since[np.maximum.outer(order, order)].transpose(0, 2, 1, 3)
        system = (blocks @ shared.reshape(count, dim, -1)).reshape(count * dim, -1)
        system.flat[:: count * dim + 1] += 1.0
        columns = np.linalg.solve(system, columns.reshape(-1, dim + 1)).reshape(count, dim, -1)
    total = columns.sum(axis=0)
    return (total[:, :dim] + total[:, :dim].T) / 2, total[:, dim]


def _step(space: PoseSpace, information: Array, gradient: Array, moves: bool) -> Array:
    """Solve for the step. A rotation that the readings hardly tell is cut short.

    About an axis with the marginal sigma s, in radians, it turns by 1/s at most.
    """
    axes = space.axes
    step = -pseudo_inverse(information) @ gradient
    if math.hypot(*step[axes:].tolist()) <= (VAGUE_TURN if moves else MAX_TURN):
        return step
    inverse, lever = pseudo_inverse(information[:axes, :axes]), information[:axes, axes:]
    if moves:
        told, about = np.linalg.eigh(information[axes:, axes:] - lever.T @ inverse @ lever)
        limits = np.sqrt(np.maximum(told, VAGUE_TURN**2))
        step[axes:] = about @ np.clip(step[axes:] @ about, -limits, limits)
    step[axes:] *= MAX_TURN / max(math.hypot(*step[axes:].tolist()), MAX_TURN)
    step[:axes] = -inverse @ (gradient[:axes] + lever @ step[axes:])
    return step
