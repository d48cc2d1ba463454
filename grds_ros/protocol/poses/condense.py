"""The generalised least-squares fit of some readings of one Z.

Where an end moves, Z has drifted since each reading, and an older reading shares all the drift of
a newer one. The fit is what a Kalman filter would hold, but its weights can still be revised.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.core.loss import REJECTED_BELOW, cauchy_weight
from grds_ros.core.poses import PoseSpace
from grds_ros.core.readings import Factor
from grds_ros.core.spaces import Array
from grds_ros.core.update import pseudo_inverse
from grds_ros.protocol.poses.placed import Placed, linearize
from grds_ros.protocol.uncertainty import weaken

MAX_TURN = 3.0
"""A step must turn by less than π, or the logarithm would not give it back."""


class Drifts(NamedTuple):
    """The drift of the source and of the target, or None for one that is fixed."""

    source: Array | None = None
    target: Array | None = None


class Fit(NamedTuple):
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

    def factor(self, drifts: Drifts) -> Factor:
        """Return the factor as it stands after more drift."""
        information = self.information
        if self.to_target.size and drifts is not self.drifts:
            information = weaken(information, _drift_between(self.drifts, drifts, self.to_target))
        if self.stretch is not None:
            information = self.stretch.T @ information @ self.stretch
        return Factor(self.value, (information + information.T) / 2)


def condense(
    space: PoseSpace, readings: Sequence[Placed], z: Array, drifts: Drifts, robust: bool
) -> Fit:
    """Fit some readings, which are in order of time."""
    residuals, blocks = linearize(space, readings, z)
    to_target, since = np.empty(0), None
    if readings[-1].moves:
        to_target = space.adjoint(space.inverse(z))
        then = Drifts(
            None if drifts.source is None else np.array([each.source_drift for each in readings]),
            None if drifts.target is None else np.array([each.target_drift for each in readings]),
        )
        since = _drift_between(then, drifts, to_target)
    weights = np.ones(len(readings))
    if robust:
        weights = _weigh(readings, residuals, blocks if since is None else weaken(blocks, since))
        blocks = blocks * weights[:, None, None]
    if since is None and len(readings) == 1 and readings[0].is_pose:
        return Fit(z, drifts, weights, readings[0].value, blocks[0], to_target, None)
    exact = since is None and not robust
    if exact:
        blocks = _bent(space, readings, z, blocks)
    information, gradient = _normal_equations(residuals, blocks, since)
    value, stretch = space.retract(z, _step(space, information, gradient)), None
    if exact or not all(reading.is_pose for reading in readings):
        stretch = np.asarray(np.linalg.inv(space.linearize(space.identity(), z, value)[2]))
    return Fit(z, drifts, weights, value, information, to_target, stretch)


def _bent(space: PoseSpace, readings: Sequence[Placed], z: Array, blocks: Array) -> Array:
    """Return JᵀΛJ for each pose, J being its logarithm's Jacobian. The gradient is then exact."""
    blocks = blocks.copy()
    for block, reading in zip(blocks, readings, strict=True):
        if reading.is_pose:
            jacobian = space.linearize(space.identity(), z, reading.value)[2]
            block[:] = jacobian.T @ block @ jacobian
    return blocks


def _drift_between(then: Drifts, now: Drifts, to_target: Array) -> Array:
    """Return the covariance of the step that Z has drifted by."""
    drift = np.zeros(to_target.shape)
    if then.source is not None and now.source is not None:
        drift = to_target @ (now.source - then.source) @ to_target.T
    if then.target is not None and now.target is not None:
        drift = drift + (now.target - then.target)
    return drift


def _weigh(readings: Sequence[Placed], residuals: Array, blocks: Array) -> Array:
    """Return Cauchy weights. A mistake tends to repeat itself, so the rejected share one vote."""
    squares = np.einsum("ki,kij,kj->k", residuals, blocks, residuals).tolist()
    weights = [
        cauchy_weight(max(square, 0.0), reading.dof)
        for square, reading in zip(squares, readings, strict=True)
    ]
    rejected = sum(weight < REJECTED_BELOW for weight in weights)
    return np.array([w / rejected if w < REJECTED_BELOW else w for w in weights])


def _normal_equations(residuals: Array, blocks: Array, since: Array | None) -> tuple[Array, Array]:
    """Return Σ (I + ΛK)⁻¹Λ [I, r], where K is the covariance of all the readings' drifts."""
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


def _step(space: PoseSpace, information: Array, gradient: Array) -> Array:
    """Solve for the step. A rotation that the readings hardly tell is cut short."""
    axes = space.axes
    step = -pseudo_inverse(information) @ gradient
    turn = math.hypot(*step[axes:].tolist())
    if turn > MAX_TURN:
        step[axes:] *= MAX_TURN / turn
        pull = gradient[:axes] + information[:axes, axes:] @ step[axes:]
        step[:axes] = -pseudo_inverse(information[:axes, :axes]) @ pull
    return step
