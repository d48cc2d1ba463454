"""A sparse graph of poses: Gauss-Newton on `Factors`, with draws of the error for its covariance.

Variable 0 is the map, and is held. Steps are on each pose's own axes. All radios share one bias.
"""

import numpy as np
from scipy.sparse import csr_matrix, diags
from scipy.sparse.linalg import splu

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.measurements.loss import cauchy_weight
from grds_ros.smoother.draws import DRAWS, noise
from grds_ros.smoother.factors import Attached, Factors, Residuals, evaluate
from grds_ros.smoother.system import MAX_TURN, UNKNOWN_SIGMAS
from grds_ros.smoother.window import BIAS_SIGMAS

SETS = 4
"""Of `DRAWS` draws each. They leave a sigma uncertain by a tenth."""
NOWHERE = -1
"""The other end of a row that belongs to no variable yet."""
SHARED = 0.9
"""The part of their sigma that saved landmarks are taken to have in common. Errors of a map vary
slowly from place to place, so seeing many landmarks does not average them away."""


def unit_draws(seeds: Indices | int, dim: int) -> Array:
    """Return (..., dim, SETS·DRAWS) draws of unit noise."""
    sets = np.asarray(seeds)[..., None] * SETS + np.arange(SETS)
    return np.concatenate(np.moveaxis(noise(sets * 7919, dim), -3, 0), axis=-1)


class Graph:
    """Row k joins the variables `own[k]` and `other[k]`."""

    def __init__(self, space: PoseSpace) -> None:
        self.space = space
        self.poses = space.identity()[None]
        self.errors = np.zeros((1, space.dim, SETS * DRAWS))
        """Draws of each pose's error, on its own axes."""
        self.bias = np.zeros(2)
        self.rows = Factors(space)
        self.own = self.other = np.empty(0, np.intp)
        self.variances = np.empty((0, 2))
        """What odometry adds at this end of each row."""
        self._draws = self.errors[:0]
        self.trusted: dict[int, float] = {}
        """The weights of some rows in the next step, in place of the loss's."""
        self.alike: list[int] = []
        """The rows whose errors are SHARED."""

    def add_variable(self, pose: Array, errors: Array) -> int:
        """Return the number of a new variable."""
        self.poses = np.concatenate([self.poses, pose[None]])
        self.errors = np.concatenate([self.errors, errors[None]])
        return len(self.poses) - 1

    def add_rows(self, rows: Factors, own: Indices, other: Indices, variances: Array) -> None:
        """Append rows. Their `robust` says whether the loss applies."""
        self.rows, self.variances = self.rows + rows, np.concatenate([self.variances, variances])
        seeds = np.arange(len(self._draws), len(self.rows)) + 1
        self._draws = np.concatenate([self._draws, unit_draws(seeds, self.space.dim)])
        self.own, self.other = np.append(self.own, own), np.append(self.other, other)

    def innovations(self, chosen: Indices, other: Indices) -> Array:
        """Return how well some rows would fit other ends, given the uncertainty of both ends.

        That is the Cauchy weight of eᵀ(I + JΣJᵀ)⁻¹e.
        """
        fit, by_own, by_other = self._linearise(chosen, other)
        spread = by_own @ self.errors[self.own[chosen]] + by_other @ self.errors[other]
        covariances = np.eye(self.space.dim) + spread @ spread.swapaxes(1, 2) / spread.shape[2]
        solved = np.linalg.solve(covariances, fit.values[..., None])[..., 0]
        return cauchy_weight((solved * fit.values).sum(axis=1), self.rows.dof[chosen])

    def step(self, first: int = 1) -> tuple[float, Array]:
        """Take one step of the variables from `first` on, and renew their draws.

        Return the decrease gᵀH⁻¹g that it should bring, and each row's Cauchy weight before it.
        """
        space, dim, count = self.space, self.space.dim, len(self.poses)
        used = np.flatnonzero((self.other != NOWHERE) & (np.maximum(self.own, self.other) >= first))
        fit, by_own, by_other = self._linearise(used, self.other[used])
        weights = np.ones(len(self.rows))
        weights[used] = np.where(self.rows.robust[used] > 0, fit.cauchy, 1.0)
        weights[list(self.trusted)], self.trusted = list(self.trusted.values()), {}
        roots = np.sqrt(weights * self.rows.share)[used, None, None]
        blocks = roots * np.concatenate([by_own, by_other, fit.by_bias * (first == 1)], axis=2)
        ends = np.column_stack([self.own[used], self.other[used]])
        columns = (ends[:, :, None] * dim + np.arange(dim)).reshape(len(used), -1)
        columns = np.hstack([columns, np.tile(count * dim + np.arange(2), (len(used), 1))])
        starts = np.arange(len(used) * dim + 1) * blocks.shape[2]
        shape = len(used) * dim, count * dim + 2
        jacobian = csr_matrix((blocks.ravel(), columns.repeat(dim, axis=0).ravel(), starts), shape)
        held, jacobian = jacobian[:, : first * dim], jacobian[:, first * dim :]
        jacobian.eliminate_zeros()
        # The damping holds what nothing measures, such as the heading of a point.
        sigmas = np.repeat(UNKNOWN_SIGMAS, [space.axes, dim - space.axes])
        damping = np.append(np.tile(sigmas, count - first), BIAS_SIGMAS) ** -2.0
        sides = np.concatenate([-roots * fit.values[..., None], self._noise(used)], axis=2)
        sides = sides.reshape(shape[0], -1)
        if first > 1:
            sides[:, 1:] -= held @ self.errors[:first].reshape(first * dim, -1)
        forces = jacobian.T @ sides
        forces[-2:, 0] -= damping[-2:] * self.bias * (first == 1)
        forces[-2:, 1:] += unit_draws(0, 2) / BIAS_SIGMAS[:, None]
        hessian = (jacobian.T @ jacobian + diags(damping)).tocsc()
        try:
            options = {"SymmetricMode": True}
            solved = splu(hessian, "MMD_AT_PLUS_A", 0.0, options=options).solve(forces)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        steps = solved[:-2].reshape(count - first, dim, -1)
        length = min(MAX_TURN / max(space.turn(steps[..., 0]).max(), 1e-9), 1.0)
        self.poses[first:] = space.retract(self.poses[first:], length * steps[..., 0])
        self.errors[first:], self.bias = steps[..., 1:], self.bias + length * solved[-2:, 0]
        return float(solved[:, 0] @ forces[:, 0]), weights

    def _noise(self, used: Indices) -> Array:
        draws, alike = self._draws[used], np.flatnonzero(np.isin(used, self.alike))
        # They are alike on the map's axes, and a row's residual is on its landmark's.
        space, poses = self.space, self.poses[self.own[used[alike]]]
        turns = space.inverse_adjoint(space.about(poses, poses[:, : space.axes]))
        turns[self.rows.dof[used[alike]] < space.dim] = np.eye(space.dim)
        common = SHARED * turns @ unit_draws(0, space.dim)
        draws[alike] = common + np.sqrt(1 - SHARED**2) * draws[alike]
        return draws

    def _linearise(self, chosen: Indices, other: Indices) -> tuple[Residuals, Array, Array]:
        """Return the residuals, and their Jacobians in both variables."""
        space, rows, count = self.space, self.rows[chosen], len(chosen)
        fit = evaluate(
            rows,
            Attached(self.poses[self.own[chosen]], self.variances[chosen]),
            Attached(self.poses[other], np.zeros((count, 2))),
            np.tile(self.bias, (count, 1)),
            np.zeros(space.axes),
        )
        by_source = fit.by_source @ space.inverse_adjoint(rows.near)
        return fit, *rows.by_end(by_source, fit.by_target @ space.inverse_adjoint(rows.far))
