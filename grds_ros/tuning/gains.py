"""The paper's choices of gains, from its table of the schemes Ση, Σρ and Σε.

They work on steps, s = 1 − q, one for each node that can move. d_i is a node's weighted degree, λ
an eigenvalue of the normalised Laplacian, and ς the mean of the least and the greatest non-zero λ.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from grds_ros.geometry.spaces import Array
from grds_ros.tuning.laplacian import Ends, Laplacian

GREEDY_TRIALS = 3000
"""The most trials of the greedy search. Each costs one dense spectrum."""
GREEDY_WORK = 2e10
"""Trials times rows³, which the time follows: from 190 rows on, there are fewer trials."""


class Gains(NamedTuple):
    """The step of each moving node, the spectrum that results, and the scheme's parameter."""

    steps: Array
    ends: Ends
    parameter: float | None = None

    def scaled(self, factor: float) -> "Gains":
        """Return these gains with every step multiplied by `factor`."""
        return Gains(self.steps * factor, self.ends.scaled(factor), self.parameter)

    def centred(self) -> "Gains":
        """Return the best multiple of these steps, which puts the spectrum's middle at 1."""
        return self.scaled(1 / self.ends.middle)


def plain(laplacian: Laplacian) -> Gains:
    """Return Σ0: q = 0."""
    steps = np.ones(laplacian.size)
    return Gains(steps, laplacian.ends_with(steps))


def eta(laplacian: Laplacian, *, original: bool = False) -> Gains:
    """Return the best common gain, η = 1 − 1/ς. Its original domain has η ≥ 0."""
    value = 1 - 1 / laplacian.ends.middle
    if original:
        value = max(value, 0.0)
    return Gains(np.ones(laplacian.size), laplacian.ends, value).scaled(1 - value)


def rho(laplacian: Laplacian, *, original: bool = False) -> Gains:
    """Return the best q_i = ρ/(2d_i + ρ). Its original domain has ρ ≥ 0.

    The spectrum falls as ρ grows, so the best ρ is the one that centres it on 1. That lies in
    2(ς − 1)·[d_min, d_max], and above −d_min, where a gain would reach −1.
    """
    degrees, excess = laplacian.degrees, 2 * (laplacian.ends.middle - 1)
    if abs(excess) < 1e-12 or (original and excess < 0):
        return plain(laplacian)._replace(parameter=0.0)

    # The root is sought in log |ρ|, since degrees may differ by orders of magnitude.
    def at(logarithm: float) -> Gains:
        value = math.copysign(math.exp(logarithm), excess)
        steps = degrees / (degrees + value / 2)
        return Gains(steps, laplacian.ends_with(steps), value)

    near, far = abs(excess) * degrees.min(), abs(excess) * degrees.max()
    if excess < 0:
        far = min(far, degrees.min())
    found = at(
        _root(
            lambda logarithm: math.copysign(1, excess) * (at(logarithm).ends.middle - 1),
            math.log(near),
            math.log(far),
            1e-12 if laplacian.dense else 1e-3,
        )
    )
    return found.centred() if found.ends.middle > 1 else found


def epsilon(laplacian: Laplacian, *, original: bool = False) -> Gains:
    """Return the best q_i = 1 − εd_i, at ε = 1/ς_L. Its original domain has ε ≤ 1/d_max.

    ς_L is ς of the Laplacian that is not normalised.
    """
    largest = float(laplacian.degrees.max())
    steps = laplacian.degrees / largest
    ends = laplacian.ends_with(steps)
    factor = min(1 / ends.middle, 1.0) if original else 1 / ends.middle
    return Gains(steps, ends, factor / largest).scaled(factor)


def safe_bound(laplacian: Laplacian) -> float:
    """Return μ = 1 − 2/λ_max: any gains in (μ, 1) converge."""
    return 1 - 2 / laplacian.ends.high


def random(laplacian: Laplacian, seed: int) -> Gains:
    """Return gains drawn uniformly from (μ, 1)."""
    steps = 1 - np.random.default_rng(seed).uniform(safe_bound(laplacian), 1, laplacian.size)
    return Gains(steps, laplacian.ends_with(steps))


def greedy_search(laplacian: Laplacian, seed: int) -> Iterator[tuple[Gains, float]]:
    """Yield, for each trial of the paper's search, the best gains so far and the trial's rate.

    It starts from the best of η, ρ and ε, perturbs the steps at random, and keeps what is better.
    """
    generator = np.random.default_rng(seed)
    starts = (eta(laplacian), rho(laplacian), epsilon(laplacian))
    best = min(starts, key=lambda gains: gains.ends.rate)._replace(parameter=None)
    yield best, best.ends.rate
    trials = min(GREEDY_TRIALS, 200 * (laplacian.size - 1), GREEDY_WORK / laplacian.rows**3)
    for _ in range(max(int(trials), 20)):
        # From 0.3 % to 20 %, evenly in the logarithm: no one size suits the whole search.
        size = 10 ** generator.uniform(-2.5, -0.7)
        steps = best.steps * np.exp(size * generator.standard_normal(laplacian.size))
        trial = Gains(steps, laplacian.ends_with(steps)).centred()
        if trial.ends.rate < best.ends.rate - 1e-14:
            best = trial
        yield best, trial.ends.rate


def _root(falling: Callable[[float], float], start: float, end: float, accuracy: float) -> float:
    """Return where a falling function is nearest to zero between `start` and `end`."""
    if falling(start) <= 0:
        return start
    if falling(end) >= 0:
        return end
    return float(brentq(falling, start, end, xtol=accuracy))
