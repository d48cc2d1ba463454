"""The Gauss-Newton system of one window, with its neighbours' keyframes held.

The unknowns are the keyframes' steps on the left, oldest first, and then the constants.
Right-hand sides have 1 + K columns: the estimate's, and one for each draw of the noise.
"""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.measurements.kinds import RANGE
from grds_ros.measurements.loss import cauchy_weight
from grds_ros.smoother.calibration import (
    ODOMETRY,
    RADIO,
    mounting_columns,
    mounting_errors,
    positive_part,
    scaled_drift,
)
from grds_ros.smoother.draws import DRAWS, KNOTS, knots_of, noise
from grds_ros.smoother.factors import STILL, Attached, Factors, evaluate
from grds_ros.smoother.summary import Neighbour, tracks_of
from grds_ros.smoother.window import Prior, Track, Window

UNKNOWN_SIGMAS = 1000.0, 1.0
"""Metres and radians: the damping of the newest pose, which holds what nothing measures."""
NO_HEADING = 100.0
"""The variance that is stated for a heading that nothing measures."""
RADIOS_DIFFER = np.array([0.2, 0.01])
"""The standard deviations by which two radios of one fleet differ in offset and in scale."""
OUT_OF_REACH = 0.05
"""The Cauchy weight below which a reading no longer draws the estimate to it: about 12 sigma."""
RINGING = 0.15
"""Draws that change by this share get no momentum."""
MAX_TURN = 0.5
"""Radians. A longer step leaves the linearisation behind."""
_STIFFEST = 1e-9
"""The least variance of the odometry between two keyframes."""

Solve = Callable[[Array], Array]


def factorise(matrix: Array) -> Solve:
    """Return the solver of a positive definite matrix. Rounding gets the damping that it needs."""
    for damping in 1e-13, 1e-9, 1e-5, 0.1:
        damped = matrix + np.diag(damping * matrix.diagonal())
        try:
            if len(matrix) < 16:  # A device that stands still is spared loading scipy.
                back = np.linalg.inv(np.linalg.cholesky(damped))
                return partial(np.matmul, back.T @ back)
            from scipy.linalg import cho_factor, cho_solve

            return partial(cho_solve, cho_factor(damped, check_finite=False), check_finite=False)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("the readings are too extreme to be combined")


class Others:
    """The far ends of some factors: the map, whose slot is 0, and then each neighbour."""

    def __init__(self, rows: Factors, slots: Indices, neighbours: Sequence[Neighbour]) -> None:
        space, drifts = rows.space, rows.drifts()[1]
        self.slots, self.neighbours = slots, list(neighbours)
        self.tracks = [Track(space.identity()[None], np.array([STILL]), np.zeros(2))]
        self.tracks += tracks_of(space, self.neighbours)
        self.counts = [len(track.drifts) for track in self.tracks]
        self.keys = np.cumsum([0, *self.counts])[slots]
        """Each factor's keyframe, among those of all `tracks`."""
        for slot, track in enumerate(self.tracks):
            if len(track.drifts) > 1:
                mine = slots == slot
                self.keys[mine] += track.nearest(drifts[mine])
        poses, known, _ = zip(*self.tracks, strict=True)
        self.poses = np.concatenate(poses)
        gaps = np.abs(drifts - np.concatenate(known)[self.keys])
        mixes = np.array([track.mix for track in self.tracks])
        self.attached = Attached(self.poses[self.keys], gaps[:, None] * mixes[slots])
        self.biases = np.array([np.zeros(2), *(each.summary.bias for each in self.neighbours)])
        self.mapped = np.zeros(len(rows), dtype=np.intp)
        """For a factor of a `Mapped` landmark, its place in `mapped_draws`. For others 0."""
        self.mapped_draws = np.zeros((1, space.dim, DRAWS))

    @property
    def are_exact(self) -> Mask:
        """Which factors end at the map itself."""
        return np.asarray((self.slots == 0) & (self.mapped == 0))

    def link_bias(self, own: Array) -> Array:
        """Return each factor's: the mean of both radios'. A landmark's is taken to be ours."""
        own = own[:RADIO]
        return np.where(self.slots[:, None] > 0, (own + self.biases[self.slots]) / 2, own)


class Projection(NamedTuple):
    """The cost uᵀ·weight·u/2 − uᵀ·force of a rigid motion u, on the left about the origin."""

    weight: Array
    force: Array
    """(dim, 1 + K)"""


class System:
    """One linearisation. It serves for all ticks until the next.

    With `is_fixed`, only the constants are unknown. `muted` rows get no weight. `width`
    widens the loss.
    """

    def __init__(
        self,
        window: Window,
        rows: Factors,
        others: Others,
        is_fixed: bool,
        muted: Mask,
        width: float = 1.0,
    ) -> None:
        self.window, self.rows, self.others = window, rows, others
        self.space, self.origin = window.space, window.origin
        self.poses, self.bias, self.is_fixed = window.poses, window.bias, is_fixed
        end = len(window) * self.space.dim
        self.frames, self.constants = slice(end), slice(end, None)
        """Where the keyframes and the constants are among the unknowns."""
        self._radio = slice(end, end + RADIO)
        self.keys, own = window.track().attach(rows.drifts()[0])
        self.fit = fit = evaluate(
            rows, own, others.attached, others.link_bias(self.bias), self.origin
        )
        # The Cauchy loss lets a wrong stream pull for as long as it lasts. Odometry would give way.
        robust = fit.cauchy * np.where(rows.moves, np.minimum(fit.cauchy / OUT_OF_REACH, 1.0), 1.0)
        if width > 1:
            robust = cauchy_weight(fit.squares / width**2, rows.dof)
        self.weights = ~muted * rows.share * np.where(rows.robust > 0, robust, 1.0)
        self.has_ranges = bool((rows.kind == RANGE).any())
        self.roots = np.sqrt(self.weights)[:, None, None]
        ours = np.where(others.slots > 0, 0.5, 1.0)[:, None, None]
        by_step, by_bias = self.roots * fit.by_step, self.roots * fit.by_bias
        self.jacobians, self._by_other = by_step, -by_step
        """(m, dim, width) weighted, in a factor's keyframe and, if they count, in the constants."""
        self._has_constants = self.has_ranges or window.calibration is not None
        if self._has_constants:
            parts = [by_step, ours * by_bias]
            if window.calibration:
                ends = self.space.compose(own.poses, rows.by_end(rows.near, rows.far)[0])
                ends = self.space.about(ends, self.origin)
                columns = mounting_columns(rows, by_step, self.keys, ends, ~muted, is_own=True)
                parts.append(columns @ window.calibration.jacobian(self.bias))
            self.jacobians = np.concatenate(parts, axis=2)
        if self.has_ranges:
            self._by_other = np.concatenate([-by_step, (1 - ours) * by_bias], axis=2)
        self._transposed = np.ascontiguousarray(self.jacobians.swapaxes(1, 2))
        self._blocks = self._transposed @ self.jacobians
        self._at_keys = (np.arange(len(window))[:, None] == self.keys).astype(float)
        self.residuals = self.roots * fit.values[..., None]
        self._ties = np.unique(
            others.slots[(others.slots > 0) & ~muted & (rows.has_offset + rows.has_scale > 0)]
        )
        self._advised = window.calibration.advised if window.calibration else None
        self._linearise_odometry()
        self._linearise_prior()
        self.hessian = self._hessian()
        self._damping = self._head_damping()
        self.head = slice(end - self.space.dim, end)
        self.hessian[self.head, self.head] += self._damping
        self.solve = self._solver(self.hessian)
        force = self._own_force[:, :1] - self.scatter(self.residuals)
        apart = others.biases[self._ties] - self.bias[:RADIO]
        force[self._radio, 0] += apart.sum(axis=0) / RADIOS_DIFFER**2
        self.target = self.solve(force)[:, 0]
        """The step H⁻¹g from the linearisation to the best window."""
        self.moved = np.zeros(len(self.hessian))
        """How far the window has come since."""

    def of_rows(self, chosen: Mask) -> "System":
        """Return the system of some of the factors."""
        rows, others = self.rows[chosen], copy.copy(self.others)
        others.slots, others.keys = others.slots[chosen], others.keys[chosen]
        others.mapped = others.mapped[chosen]
        others.attached = Attached(*(each[chosen] for each in others.attached))
        return System(self.window, rows, others, self.is_fixed, np.zeros(len(rows), dtype=bool))

    def scatter(self, columns: Array) -> Array:
        """Return Σ Jᵀ·columns over all factors, for (m, dim, c) weighted columns."""
        dim, forces = self.space.dim, self._transposed @ columns
        count, width = columns.shape[-1], forces.shape[1]
        summed = (self._at_keys @ forces.reshape(-1, width * count)).reshape(-1, width, count)
        constants = summed[:, dim:].sum(axis=0) if self._has_constants else np.zeros((2, count))
        return np.concatenate([summed[:, :dim].reshape(-1, count), constants])

    def gather(self, steps: Array) -> Array:
        """Return J·steps for each factor: the change of its weighted residual."""
        dim, count = self.space.dim, steps.shape[-1]
        change = self.jacobians[..., :dim] @ steps[self.frames].reshape(-1, dim, count)[self.keys]
        if self._has_constants:
            change += self.jacobians[..., dim:] @ steps[self.constants]
        return np.asarray(change)

    def step(self, q: float) -> float:
        """Do one ΣQ update, x ← x ⊞ (1 − q)·H⁻¹g. Return the energy gᵀH⁻¹g that was left."""
        space, window, step = self.space, self.window, self.target - self.moved
        turn = np.abs(step[self.frames].reshape(-1, space.dim)[:, space.axes :]).max()
        self.moved = self.moved + (1 - q) * step * min(MAX_TURN / max(turn, 1e-9), 1.0)
        if not self.is_fixed:
            steps = self.moved[self.frames].reshape(-1, space.dim)
            window.poses = space.retract_left(self.poses, steps, self.origin)
        window.bias = self.bias + self.moved[self.constants]
        return float(step @ self.hessian @ step)

    def step_draws(self, q: float, is_first: bool, momentum: float) -> float:
        """Do the same update on the draws, and return their largest change over their size.

        They are kept linear between knots (Galerkin), so both ends of a link see the same. The
        first step is a whole one, and draws at random a heading that nothing measures. `momentum`
        applies only while the steps are short, which bounds its ringing on late data.
        """
        window, dim = self.window, self.space.dim
        knots, hats = knots_of(len(window), min(len(window), KNOTS))
        count = len(self.bias)
        basis = np.zeros((len(self.hessian), dim * len(knots) + count))
        basis[:-count, :-count] = (hats[:, None, :, None] * np.eye(dim)[:, None]).reshape(
            -1, dim * len(knots)
        )
        basis[-count:, -count:] = np.eye(count)
        errors = basis @ np.vstack([window.errors[knots].reshape(-1, DRAWS), window.bias_errors])
        force = self._own_force[:, 1:] + self.scatter(self._noise) + self._neighbours_pull
        force[self.head] += self._damping @ errors[self.head]
        if is_first:
            turns = self._to_base[self.space.axes :].T / UNKNOWN_SIGMAS[1]
            force[self.head] += turns @ noise(window.seed, dim)[self.space.axes :]
        reduced = basis.T @ self.hessian @ basis
        step = basis @ self._solver(reduced)(basis.T @ (force - self.hessian @ errors))
        move = step if is_first else (1 - q) * step
        change = float((np.abs(step).max(axis=1) / (np.abs(errors).max(axis=1) + 1e-12)).max())
        if momentum and change < RINGING and window.velocity.shape == move.shape:
            move += momentum * window.velocity
        errors, window.velocity = errors + move, move * (not is_first)
        window.errors, window.bias_errors = errors[:-count].reshape(-1, dim, DRAWS), errors[-count:]
        return change

    def covariances(self, key: int) -> tuple[Array, Array]:
        """Return the two parts of the covariance of a keyframe's step and the constants.

        One is H⁻¹, which holds for known neighbours, and one the scatter that their draws cause.
        """
        dim = self.space.dim
        chosen = np.append(np.arange(key * dim, (key + 1) * dim), np.arange(-len(self.bias), 0))
        units = np.zeros((len(self.hessian), len(chosen)))
        units[chosen, np.arange(len(chosen))] = 1.0
        inverse = self.solve(units)
        spread = inverse.T @ self._neighbours_pull
        return (inverse[chosen] + inverse[chosen].T) / 2, spread @ spread.T / DRAWS

    def stated(self) -> tuple[Array, Array]:
        """Return the newest base's covariance on its own axes, and the constants' variances."""
        dim, axes, parts = self.space.dim, self.space.axes, self.covariances(len(self.poses) - 1)
        own, theirs = (self._to_base @ each[:dim, :dim] @ self._to_base.T for each in parts)
        # The damping of the heading is taken out again where readings measure that (Woodbury).
        variances, turns = np.linalg.eigh(own[axes:, axes:])
        left = UNKNOWN_SIGMAS[1] ** 2 - variances
        is_known = left > variances
        coupling = own[:, axes:] @ turns[:, is_known]
        covariance = own + theirs + coupling / left[is_known] @ coupling.T
        covariance[axes:, axes:] += NO_HEADING * turns[:, ~is_known] @ turns[:, ~is_known].T
        return (covariance + covariance.T) / 2, (parts[0] + parts[1]).diagonal()[dim:]

    def project(self) -> list[Projection]:
        """Return the cost of moving whole windows, by slot: of the map, then of each link.

        A link's is that of this node's own readings, in its motion less the neighbour's.
        """
        dim, window = self.space.dim, self.window
        errors = np.vstack([window.errors.reshape(-1, DRAWS), window.bias_errors])
        columns = np.concatenate([self.residuals, self._neighbours_errors - self._noise], axis=2)
        columns[..., 1:] += self.gather(errors)
        ours = (self.rows.as_target == 0) | (self.others.slots == 0)
        chosen = (np.arange(len(self.others.tracks))[:, None] == self.others.slots) * ours
        weights = np.tensordot(chosen, self._blocks[:, :dim, :dim], 1)
        forces = -np.tensordot(chosen, self._transposed[:, :dim] @ columns, 1)
        information, force = self._prior
        weights[0] += information[:dim, :dim]
        forces[0] += force[:dim]
        forces[0, :, 1:] -= information[:dim] @ np.vstack([window.errors[0], window.bias_errors])
        return list(map(Projection, (weights + weights.swapaxes(1, 2)) / 2, forces))

    def marginal(self, first: int, leaving: Mask, memory: float) -> Prior:
        """Return the prior of keyframe `first`, once the older ones and some factors have left.

        Factors of the map and of odometry are marginalised. Those of links are not, since a
        neighbour counts them too. In their place the prior keeps the share `memory` of what the
        node now knows, centred on its estimate.
        """
        dim, window, (information, force) = self.space.dim, self.window, self._prior
        information, force = information.copy(), force.copy()
        width, own = self._blocks.shape[1], leaving & self.others.are_exact
        columns = np.concatenate([-self.residuals, self._noise], axis=2)
        for key in range(first + 1):
            here = own & (np.minimum(self.keys, first) == key)
            information[:width, :width] += self._blocks[here].sum(axis=0)
            force[:width] += (self._transposed[here] @ columns[here]).sum(axis=0)
            if key < first:  # (Λ⁻¹ + Q)⁻¹ = (I + ΛQ)⁻¹Λ, which holds for a singular Λ too.
                if self.by_scales is not None:
                    back = np.eye(len(force))
                    back[:dim, dim:] = -self.by_scales[key]
                    information, force = back.T @ information @ back, back.T @ force
                force += information[:, :dim] @ self._expected[key]
                gain = np.eye(len(force))
                gain[:, :dim] += information[:, :dim] @ self._drifts[key]
                information[:] = np.linalg.solve(gain, information)
                force[:] = np.linalg.solve(gain, force)
        if memory:
            covariance = np.add(*self.covariances(first))
            kept = memory * pseudo_inverse(covariance[:dim, :dim])
            here = self.space.local_left(self.poses[first], window.poses[first], self.origin)
            information[:dim, :dim] += kept
            force[:dim] += kept @ np.column_stack([here, window.errors[first]])
            if window.calibration:
                at = dim + RADIO
                kept = memory * self._learnt(covariance, information)
                here = np.column_stack([window.bias - self.bias, window.bias_errors])
                information[at:, at:] += kept
                force[at:] += kept @ here[RADIO:]
        return Prior(self.poses[first], self.bias, (information + information.T) / 2, force)

    def odometry_misfit(self) -> tuple[Array, Array]:
        """Return the (n − 1, dim) residuals of the odometry at the best window, and its weights."""
        steps = self.target[self.frames].reshape(-1, self.space.dim)
        misfit = np.diff(steps, axis=0) - self._expected[..., 0]
        if self.by_scales is not None:
            misfit -= self.by_scales @ self.target[self.constants]
        return misfit, self._stiffness

    def _learnt(self, covariance: Array, information: Array) -> Array:
        """Return the information on a calibration that is in the window, and not yet in a prior.

        No drift wears that of the prior down, so a share of the whole would compound.
        """
        dim, at = self.space.dim, self.space.dim + RADIO
        prior = information + np.diag(np.append(np.zeros(dim), self._bias_weights))
        held = prior[at:, at:] - prior[at:, :at] @ pseudo_inverse(prior[:at, :at]) @ prior[:at, at:]
        assert self._advised
        return positive_part(pseudo_inverse(covariance[at:, at:]) - held - self._advised[0])

    def _linearise_odometry(self) -> None:
        """Between two keyframes map←odom stays the same, but for the drift."""
        window, dim = self.window, self.space.dim
        self._drifts = self._stiffness = np.empty((0, dim, dim))
        self._expected = np.empty((0, dim, 1 + DRAWS))
        self.by_scales: Array | None = None
        """(n − 1, dim, constants) the Jacobian of the expected drift, if scales are calibrated."""
        if len(window) > 1:
            to_left = window.drift_scale**0.5 * window.to_left(self.poses[:-1])
            drifts = to_left @ np.diff(window.covariances, axis=0) @ to_left.swapaxes(1, 2)
            self._drifts = drifts + np.eye(dim) * (_STIFFEST + 1e-9 * np.abs(drifts))
            self._stiffness = np.linalg.inv(self._drifts)
            gaps = self.space.local_left(self.poses[:-1], self.poses[1:], self.origin)
            walked = to_left @ np.diff(window.walks, axis=0)
            self._expected = np.concatenate([-gaps[..., None], walked], axis=2)
            if window.calibration and (place := window.calibration.places.get(ODOMETRY)):
                travels = window.to_left(self.poses[:-1]) @ np.diff(window.travels, axis=0)
                bases = self.space.compose(self.poses, window.odometry)[:, : self.space.axes]
                centres = (bases[1:] + bases[:-1]) / 2 - self.origin
                self.by_scales = np.zeros((len(gaps), dim, len(self.bias)))
                self._expected[..., 0], self.by_scales[..., place] = scaled_drift(
                    self.space, travels, gaps, centres, self.bias[place]
                )

    def _linearise_prior(self) -> None:
        size, prior = self.space.dim + len(self.bias), self.window.prior
        self._prior = np.zeros((size, size)), np.zeros((size, 1 + DRAWS))
        if prior:
            step = self.space.local_left(prior.pose, self.poses[0], self.origin)
            self._prior = prior.information, prior.force.copy()
            self._prior[1][:, 0] -= prior.information @ np.append(step, self.bias - prior.bias)

    def _hessian(self) -> Array:
        count, dim, width = len(self.poses), self.space.dim, self._blocks.shape[1]
        summed = (self._at_keys @ self._blocks.reshape(-1, width**2)).reshape(count, width, width)
        grid, keys = np.zeros((count, dim, count, dim)), np.arange(count)
        diagonal = summed[:, :dim, :dim]
        diagonal[1:] += self._stiffness
        diagonal[:-1] += self._stiffness
        grid[keys, :, keys] = diagonal
        grid[keys[1:], :, keys[:-1]] = grid[keys[:-1], :, keys[1:]] = -self._stiffness
        frames, constants, weights = self.frames, self.constants, self._bias_weights.copy()
        hessian = np.zeros((count * dim + len(weights),) * 2)
        hessian[frames, frames] = grid.reshape(count * dim, -1)
        if self._has_constants:
            hessian[frames, constants] = summed[:, :dim, dim:].reshape(count * dim, -1)
            hessian[constants, constants] = summed[:, dim:, dim:].sum(axis=0)
            if self.by_scales is not None:
                hessian[:, constants] -= self._odometry_force(self.by_scales)
            hessian[constants, frames] = hessian[frames, constants].T
        weights[:RADIO] += len(self._ties) / RADIOS_DIFFER**2
        hessian[constants, constants] += np.diag(weights)
        if self._advised:
            hessian[self._radio.stop :, self._radio.stop :] += self._advised[0]
        oldest = np.r_[:dim, -len(weights) : 0]
        hessian[oldest[:, None], oldest] += self._prior[0]
        return hessian

    @cached_property
    def _bias_weights(self) -> Array:
        """Radios that are tied to each other share one prior."""
        weights = self.window.bias_sigmas**-2
        weights[:RADIO] /= 1 + len(self._ties)
        return weights

    def _odometry_force(self, columns: Array) -> Array:
        """Return Σ Jᵀ·stiffness·columns over the odometry's factors, for (n − 1, dim, c)."""
        dim, end, count = self.space.dim, self.frames.stop, columns.shape[-1]
        pulls = (self._stiffness @ columns).reshape(-1, count)
        force = np.zeros((end + len(self.bias), count))
        force[dim:end] += pulls
        force[: end - dim] -= pulls
        if self.by_scales is not None:
            force[end:] -= self.by_scales.reshape(len(pulls), -1).T @ pulls
        return force

    @cached_property
    def _own_force(self) -> Array:
        """That of the odometry and of the priors."""
        dim, window, force = self.space.dim, self.window, self._odometry_force(self._expected)
        force[:dim] += self._prior[1][:dim]
        force[self.constants] += self._prior[1][dim:]
        force[self.constants, 0] -= self._bias_weights * (self.bias - window.bias_centre)
        draws = noise(window.seed - 1, dim)[:RADIO]
        if self._advised:
            (weight, pull), count = self._advised, len(self.bias) - RADIO
            draws = np.vstack([draws, noise(window.seed - 2, count)])
            force[-count:, 0] += pull - weight @ self.bias[RADIO:]
            force[-count:, 1:] += positive_part(weight, 0.5) @ noise(window.seed - 3, count)
        force[self.constants, 1:] += np.sqrt(self._bias_weights)[:, None] * draws
        return force

    @cached_property
    def _to_base(self) -> Array:
        """Takes a step on the left to one of the newest base, on its own axes."""
        return self.space.inverse_adjoint(self.space.about(self.window.base, self.origin))

    def _head_damping(self) -> Array:
        space = self.space
        sigmas = np.repeat(UNKNOWN_SIGMAS, [space.axes, space.dim - space.axes])
        return np.asarray(self._to_base.T / sigmas**2 @ self._to_base)

    def _solver(self, matrix: Array) -> Solve:
        if not self.is_fixed:
            return factorise(matrix)
        inverse, count = np.zeros(matrix.shape), len(self.bias)
        inverse[-count:, -count:] = np.linalg.inv(matrix[-count:, -count:])
        return partial(np.matmul, inverse)

    @cached_property
    def _noise(self) -> Array:
        return noise(self.rows.seed, self.space.dim)

    @cached_property
    def _neighbours_draws(self) -> tuple[Array, Array]:
        space, steps = self.space, [np.zeros((1, self.space.dim, DRAWS))]
        for each, count in zip(self.others.neighbours, self.others.counts[1:], strict=True):
            knots = space.recentring(each.draws.origin, self.origin) @ each.draws.knots
            hats = knots_of(count, len(knots))[1]
            steps.append((hats @ knots.reshape(len(knots), -1)).reshape(count, -1, DRAWS))
        biases = [np.zeros((2, DRAWS)), *(each.draws.bias for each in self.others.neighbours)]
        return np.concatenate(steps), np.array(biases)

    @cached_property
    def _neighbours_errors(self) -> Array:
        """What the neighbours' draws add to the weighted residuals."""
        steps, biases = self._neighbours_draws
        far = steps[self.others.keys]
        if self.has_ranges:
            far = np.concatenate([far, biases[self.others.slots]], axis=1)
        errors, others = self._by_other @ far, self.others
        if others.mapped.any():
            errors += self.roots * self.fit.by_target @ others.mapped_draws[others.mapped]
        if any(mountings := [each.mountings for each in others.neighbours]):
            errors += self.roots * mounting_errors(self.rows, self.fit, others.slots, mountings)
        return np.asarray(errors)

    @cached_property
    def _neighbours_pull(self) -> Array:
        force, biases = -self.scatter(self._neighbours_errors), self._neighbours_draws[1]
        force[self._radio] += biases[self._ties].sum(axis=0) / RADIOS_DIFFER[:, None] ** 2
        return force
