"""The reading between two fixed cameras that their views of targets add up to.

If this camera sees a target at A while the other sees it at B, the other camera is at X = A·B⁻¹.
So each of the other's views, with this camera's track at its time, is a pair with the residual
e = Log(A⁻¹·X·B). The unknowns are X, and the delay τ that takes the other's stamps to this one's.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.targets.track import Track
from grds_ros.geometry.linalg import marginal
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array, Mask
from grds_ros.measurements.loss import OUTLIER_BELOW, REJECTED_BELOW, cauchy_weight
from grds_ros.measurements.pose import RelativePose

RECENT = 10.0
"""Seconds for which a view is paired and weighed anew. It then joins the link's past for good."""
DELAY_SIGMA = 0.1
"""Seconds by which two drivers' stamps of one instant may differ."""
DELAY_DRIFT = 1e-3
"""Seconds by which that wanders in a second, as a random walk."""
MEDIAN_SQUARE = 5.35
"""Of χ² with 6 degrees of freedom."""
FITS = 0.7
"""With a smaller share of inliers among the recent pairs, a better fit is looked for."""
OVERTHROW = 12
"""Pairs that must agree before a link gives up its past, since a camera has been moved."""
CONFIRMED = 3
GUESSES = 12
"""Pairs that are tried as a start. With half of all wrong, all those are once in 4,000."""
MAX_STEPS = 10

Tracks = Mapping[str, Track]
"""One camera's, by target."""
Witnesses = Callable[[str, Array], Array]
"""The (n, 6, 6) information that third cameras have of a target, at this camera's stamps."""


class Pairs(NamedTuple):
    """Both cameras' views of the same instants."""

    ours: Array
    theirs: Array
    covariances: Array
    velocities: Array
    shares: Array
    """Of each pair's information: see `_share`."""
    heard: Array


class Fit(NamedTuple):
    """A pose and a delay, with the cost dᵀ·hessian·d/2 + gradient·d of a step d from them."""

    pose: Array
    delay: float
    hessian: Array
    gradient: Array

    @classmethod
    def blank(cls, pose: Array, delay: float) -> "Fit":
        """Return what is known before any view."""
        return cls(pose, delay, np.diag([0.0] * 6 + [DELAY_SIGMA**-2]), np.zeros(7))

    def about(self, pose: Array, delay: float) -> "Fit":
        """Return the same cost, for steps from another point."""
        step = np.append(SPACE.local(self.pose, pose), delay - self.delay)
        return Fit(pose, delay, self.hessian, self.gradient + self.hessian @ step)


class _Solved(NamedTuple):
    fit: Fit
    past: Fit
    pairs: Pairs
    rows: Array
    """(n, 6, 8) each pair's weighted Jacobian, and then its residual."""
    inliers: int


class Link:
    """One camera's half of a link. The other camera holds the same of this one."""

    def __init__(self) -> None:
        self.reading: RelativePose | None = None
        """The other camera's base in this one's, with half of the information."""
        self.delay = 0.0
        self.misfits = False
        """Whether most of the recent pairs agree on no pose."""
        self.is_torn = False
        """Whether the very latest put the target far from where the link does, as after a knock."""
        self.paired_at = -math.inf
        """When the last of them came."""
        self.is_confirmed = False
        """Whether enough pairs have agreed that one wrong view cannot be all there is to it."""
        self._pose: Array | None = None
        self._past: Fit | None = None
        self._folded, self._folded_until = 0, -math.inf

    def update(
        self, ours: Tracks, theirs: Tracks, witnesses: Witnesses, lag: float, seconds: float
    ) -> bool:
        """Fit the recent views and the past. Return whether there is a new `reading`.

        `lag` is the delay that the views' times of arrival suggest.
        """

        def pair(delay: float) -> Pairs | None:
            return _pairs(ours, theirs, delay, self._folded_until, witnesses)

        best = None
        if self._pose is not None:
            past = self._past or Fit.blank(self._pose, self.delay)
            best = _solve(pair, past, self._pose, self.delay)
        if best is None or best.inliers < FITS * len(best.pairs.heard):
            best = self._challenge(best, pair, list(dict.fromkeys([0.0, self.delay, lag])))
        if best is None:
            return False
        self._pose, self.delay, count = best.fit.pose, best.fit.delay, len(best.pairs.heard)
        self.is_confirmed |= best.inliers >= CONFIRMED
        self.misfits = count >= OVERTHROW and best.inliers < (1 - FITS) * count
        squares = _misplacements(best)[np.argsort(best.pairs.heard)[-OVERTHROW:]]
        rejected = int((cauchy_weight(squares, 3) < REJECTED_BELOW).sum())
        self.is_torn = rejected > FITS * OVERTHROW and not self.misfits
        self.paired_at = float(best.pairs.heard.max())
        self.reading = RelativePose(self._pose, marginal(best.fit.hessian, SPACE.ros_axes) / 2)
        self._fold(best, seconds - RECENT)
        return True

    def _challenge(
        self, held: _Solved | None, pair: Callable[[float], Pairs | None], delays: Sequence[float]
    ) -> _Solved | None:
        """Return the fit of the recent views alone, if that explains them far better."""
        best, least = held, float(held.inliers if held else 0)
        if held and self._past:
            least = 2 * int(_are_inliers(_misplacements(held), 3).sum())
        least = max(least, min(self._folded, OVERTHROW))
        for delay in delays:
            if pairs := pair(delay):
                start = _consensus(pairs)
                rival = _solve(pair, Fit.blank(start, delay), start, delay)
                if rival and rival.inliers > least:
                    best, least = rival, rival.inliers / FITS
        if best is not held:
            self._past, self._folded = None, 0
        return best

    def _fold(self, solved: _Solved, until: float) -> None:
        """Add the pairs that came before a time to the past."""
        old = solved.pairs.heard < until
        if old.any():
            past = _with_rows(solved.past, solved.rows[old])
            coupling, walk = past.hessian[6], DELAY_DRIFT**2 * min(until - self._folded_until, 1e4)
            gain = coupling / (coupling[6] + 1 / walk)
            self._past = past._replace(
                hessian=past.hessian - np.outer(gain, coupling),
                gradient=past.gradient - gain * past.gradient[6],
            )
            self._folded, self._folded_until = self._folded + int(old.sum()), until


def _pairs(
    ours: Tracks, theirs: Tracks, delay: float, since: float, witnesses: Witnesses
) -> Pairs | None:
    parts = []
    for target in sorted(ours.keys() & theirs.keys()):
        is_recent = theirs[target].heard >= since
        seen = theirs[target].views.pick(is_recent)
        if not len(seen.stamps):
            continue
        own, covered = ours[target].at(seen.stamps + delay)
        if covered.any():
            seen = seen.pick(covered)
            both = np.linalg.inv(own.covariances) + np.linalg.inv(seen.covariances)
            parts.append(
                Pairs(
                    own.poses,
                    seen.poses,
                    own.covariances + seen.covariances,
                    ours[target].velocities(own.stamps),
                    _share(both, witnesses(target, own.stamps)),
                    theirs[target].heard[is_recent][covered],
                )
            )
    return Pairs(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _share(both: Array, others: Array) -> Array:
    """Return the part of its information that a pair keeps, where third cameras see the target.

    Eliminating the target leaves the weight Wᵢ(ΣW)⁻¹Wⱼ between two cameras, which is that of the
    pair alone times (ΣW)⁻¹(Wᵢ + Wⱼ). Its mean eigenvalue keeps the weight symmetric.
    """
    return np.asarray(np.einsum("kii->k", np.linalg.solve(both + others, both)) / 6)


def _residuals(pairs: Pairs, pose: Array) -> Array:
    return SPACE.local(pairs.ours, SPACE.compose(pose, pairs.theirs))


def _squares(errors: Array, covariances: Array) -> Array:
    information = np.linalg.inv(covariances)
    return np.asarray(np.einsum("...ki,kij,...kj->...k", errors, information, errors))


def _misplacements(solved: _Solved) -> Array:
    """Return the pairs' squared distances in the target's position alone.

    A planar target's mirrored pose is in the right place, and may last as long as it rests.
    """
    errors = _residuals(solved.pairs, solved.fit.pose)
    return _squares(errors[:, :3], solved.pairs.covariances[:, :3, :3])


def _are_inliers(squares: Array, dof: int) -> Mask:
    return cauchy_weight(squares, dof) >= OUTLIER_BELOW


def _consensus(pairs: Pairs) -> Array:
    """Return the pose of the one pair that the others agree with best."""
    chosen = np.unique(np.linspace(0, len(pairs.heard) - 1, GUESSES).astype(np.intp))
    guesses = SPACE.compose(pairs.ours[chosen], SPACE.inverse(pairs.theirs[chosen]))
    squares = _squares(_residuals(pairs, guesses[:, None]), pairs.covariances)
    return np.asarray(guesses[cauchy_weight(squares, 6).sum(axis=1).argmax()])


def _solve(
    pair: Callable[[float], Pairs | None], past: Fit, pose: Array, delay: float
) -> _Solved | None:
    """Do Gauss-Newton steps under the Cauchy loss, until they are well within the noise."""
    solved = None
    for _ in range(MAX_STEPS):
        if (pairs := pair(delay)) is None:
            break
        past, (rows, inliers) = past.about(pose, delay), _linearise(pairs, pose)
        fit = _with_rows(past, rows)
        step = np.asarray(-np.linalg.solve(fit.hessian, fit.gradient))
        pose, delay = SPACE.retract(pose, step[:6]), delay + float(step[6])
        solved = _Solved(fit.about(pose, delay), past, pairs, rows, inliers)
        if step @ fit.hessian @ step < 1:
            break
    return solved


def _with_rows(fit: Fit, rows: Array) -> Fit:
    sums = rows.reshape(-1, 8).T @ rows.reshape(-1, 8)
    return fit._replace(hessian=fit.hessian + sums[:7, :7], gradient=fit.gradient + sums[:7, 7])


def _linearise(pairs: Pairs, pose: Array) -> tuple[Array, int]:
    """Return the weighted rows, and how many are inliers.

    Noise that is larger than stated counts as it is. Errors of a lens or of a board's print
    repeat from view to view: with the residuals' lag-one correlation ρ, n pairs count as
    n(1 − ρ)/(1 + ρ), and as one at least.
    """
    errors = _residuals(pairs, pose)
    by_delay = np.zeros((len(errors), 6, 1))
    by_delay[:, :3] = -SPACE.rotation(pairs.ours).swapaxes(1, 2) @ pairs.velocities[..., None]
    columns = SPACE.inverse_adjoint(pairs.theirs), by_delay, errors[..., None]
    rows = np.linalg.solve(np.linalg.cholesky(pairs.covariances), np.concatenate(columns, axis=2))
    squares = np.square(rows[..., 7]).sum(axis=1)
    excess = max(float(np.median(squares)) / MEDIAN_SQUARE, 1.0)
    weights = cauchy_weight(squares / excess, 6) / cauchy_weight(6.0, 6)
    pulls = rows[..., 7] * weights[:, None]
    correlation = max(np.sum(pulls[1:] * pulls[:-1]) / (np.sum(pulls * pulls) + 1e-12), 0.0)
    independent = max((1 - correlation) / (1 + correlation), 1 / len(rows))
    weights = np.minimum(weights, 1.0) * pairs.shares * independent / excess
    return rows * np.sqrt(weights)[:, None, None], int(_are_inliers(squares, 6).sum())
