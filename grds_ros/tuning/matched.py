"""The schedule that is fitted to a whole spectrum.

After k rounds the error is p_k(I − F) times the first error, with p_k(0) = 1 and

    p_{k+1}(λ) = p_k(λ) − a_k λ p_k(λ) + b_k (p_k(λ) − p_{k−1}(λ)).

Conjugate gradients on the diagonal matrix of the eigenvalues yields the pairs that make Σ p_k(λ)²
least at every k. Such a polynomial is steep at its roots, and rounding moves the eigenvalues that
the nodes feel. So each eigenvalue is widened into an interval, and the polynomial is fitted there.
"""

from typing import NamedTuple

import numpy as np

from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.graph.update import MAX_SCHEDULE, Schedule

WIDE, NARROW = 1e-6, 1e-10
"""Relative half-widths of the intervals. Narrow ones save rounds, and amplify rounding more."""

LEAST_WIDTH = 1e-14
"""Computed eigenvalues are no more certain than this."""

DEPTH = 1e-12
"""The share of the error that a schedule leaves, to within a factor of ten."""

_NARROW_DEPTH = 1e-8
"""Where a narrow fit stops: past the usual tolerance of 1e-6, for the wide fit to finish."""
_NARROW_SAVING = 0.85
"""A narrow fit runs first only if it reaches 1e-6 in less than this share of the rounds."""
_LONG = 60
"""Rounds. A fit to a given depth that takes more is done again on narrow intervals."""
_REFINEMENTS = 4
"""How often the samples of an interval may be made four times as many."""
_KICKS = np.random.default_rng(0).choice([-1.0, 1.0], MAX_SCHEDULE).tolist()
"""The signs of the simulated rounding errors, one a round. Seeded, so that schedules repeat."""


class _Polynomials(NamedTuple):
    """Pairs (a_k, b_k), and after each: the error that is left, and how much rounding grew."""

    pairs: Array
    left: Array
    noise: Array

    def rounds(self, depth: float) -> int:
        """Return the rounds that reach `depth`, or all of them."""
        reached = np.flatnonzero(self.left <= depth)
        return int(reached[0]) + 1 if reached.size else len(self.left)

    def quiet_end(self, depth: float) -> int:
        """Return the rounds, among those that reach `depth`, after which rounding is least."""
        near = np.flatnonzero(self.left <= max(depth, self.left.min()))
        return int(near[np.argmin(self.noise[near])]) + 1


def matched(eigenvalues: Array, omega: float, depth: float | None = None) -> tuple[Schedule, Array]:
    """Return the schedule, and the share of the error that is left after 0, 1, … of its rounds.

    Where narrow intervals save many rounds, a narrow fit runs first, and the wide one follows
    to clear away its rounding. With a `depth`, one fit stops at that share.

    >>> schedule, left = matched(np.array([0.5, 1.0, 1.5]), omega=1.0)
    >>> bool(left[2] > 0.1 and left[3] < 1e-5)
    True
    """
    if depth:
        fit = _fit(eigenvalues, WIDE, depth / 2)
        if len(fit.left) > _LONG:
            fit = _fit(eigenvalues, NARROW, depth / 2)
        a, b = fit.pairs.T.tolist()
        return Schedule(tuple(a), tuple(b), omega), np.append(1.0, fit.left)
    wide = _fit(eigenvalues, WIDE, DEPTH / 10)
    narrow = _fit(eigenvalues, NARROW, _NARROW_DEPTH)
    pairs, left = np.zeros((0, 2)), np.ones(1)
    if narrow.rounds(1e-6) < _NARROW_SAVING * wide.rounds(1e-6):
        pairs, left = narrow.pairs, np.append(left, narrow.left)
    end = wide.quiet_end(min(10 * DEPTH / left[-1], 1e-6))
    pairs = np.concatenate([pairs, wide.pairs[:end]])
    left = np.append(left, left[-1] * wide.left[:end])
    count = min(len(pairs), MAX_SCHEDULE - 1)
    # One round without momentum, or the steady pair would bring back the error before the last.
    a, b = np.append(pairs[:count], [[1.0, 0.0]], axis=0).T.tolist()
    return Schedule(tuple(a), tuple(b), omega), np.append(left[: count + 1], left[count])


def _fit(eigenvalues: Array, spread: float, depth: float) -> _Polynomials:
    """Fit on sampled intervals, and sample more finely where the fit fails between samples."""
    # Eigenvalues within a tenth of an interval's half-width share one interval.
    bins = np.round(10 * np.log(eigenvalues) / spread)
    _, firsts, counts = np.unique(bins, return_index=True, return_counts=True)
    centres = eigenvalues[firsts]
    widths = np.maximum(spread * centres, np.minimum(LEAST_WIDTH, centres / 2))
    samples = np.full(len(centres), np.clip(2000 // len(centres), 4, 32))
    for _ in range(_REFINEMENTS + 1):
        fit, coarse = _conjugate_gradients(centres, widths, counts, samples, depth)
        if not coarse.any():
            break
        samples[coarse] *= 4
    return fit


def _conjugate_gradients(
    centres: Array, widths: Array, counts: Indices, samples: Indices, depth: float
) -> tuple[_Polynomials, Mask]:
    """Return a fit on Chebyshev points of each interval, and the intervals that need more points.

    Weightless points ride along: two in each interval that check the fit, and one that is kicked
    every round as rounding would kick it.
    """
    size = len(centres)
    interval = np.repeat(np.arange(size), samples)
    place = np.arange(len(interval)) - (np.cumsum(samples) - samples)[interval]
    fitted = (
        centres[interval] + np.cos(np.pi * (place + 0.5) / samples[interval]) * widths[interval]
    )
    # In order: the kicked points, the two checks, the fitted. The checks lie between samples.
    points = np.concatenate([centres, centres, centres + 0.37 * widths, fitted])
    # Conjugate gradients makes Σ mass·p²/λ least, so a mass of λ gives Σ p².
    mass = fitted * (counts / samples)[interval]
    value, direction = np.ones_like(points), np.zeros_like(points)
    value[:size] = 0.0
    worst, squares = np.zeros(2 * size), np.ones_like(fitted)
    rows, a, norm = [], 1.0, np.inf
    for kick in _KICKS:
        norm_before, norm = norm, float(mass @ squares)
        direction *= norm / norm_before
        direction += value
        image = points * direction
        a_before, a = a, norm / float((mass * direction[3 * size :]) @ image[3 * size :])
        value -= a * image
        value[:size] += kick
        direction[:size] -= kick / (a * centres)
        squares, sizes = value[3 * size :] ** 2, np.abs(value[: 3 * size])
        level = max(float(squares.max()) ** 0.5, 1e-100)
        np.maximum(worst, sizes[size:] / level, out=worst)
        b = a / a_before * norm / norm_before
        rows.append((a, b, max(level, sizes[size:].max()), sizes[:size].max()))
        if level <= depth or worst.max() > 1e30:
            break
    table = np.array(rows)
    # An interval is too coarse if a check was ever ten times the largest fitted value.
    return _Polynomials(table[:, :2], table[:, 2], table[:, 3]), worst.reshape(2, size).max(
        axis=0
    ) > 10
