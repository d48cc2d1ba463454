"""Score estimates against the truth, as evo does: associate, align, and then take every metric.

    true = associate(truth, times)
    positions = align(positions, true)  # Only if the estimates have a frame of their own.
    result = score(positions, true, sigmas, healthy, period)

Positions are (n, axes) arrays, with a row for each estimate. A true position that is not known is
a row of NaN, and its estimate does not count. A sigma is the error that an estimate expects of
itself: see `sigma_of`.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.spaces import Array, Mask
from grds_ros.measurements import point

MAX_TRUTH_GAP = 2.0
"""Seconds. The truth is not interpolated over a longer gap."""
MAX_SIGMAS = 5.0
"""An estimate that is further off than this many of its own sigmas is overconfident."""
HARMLESS = 0.3
"""Metres. A smaller error misleads nobody, whatever the sigma."""

_ROUNDING = 1e-6
Key = TypeVar("Key")


class Score(NamedTuple):
    """Sums over estimates, so that `total` can pool them. A mean of no estimates is NaN."""

    scored: int = 0
    """How many estimates the truth covers."""
    squares: float = 0.0
    variances: float = 0.0
    healthy: int = 0
    misleading: float = 0.0
    """Seconds of being healthy, overconfident and more than HARMLESS off. Nodes' seconds add."""

    @property
    def error(self) -> float:
        """The RMS distance from the truth."""
        return math.sqrt(self._mean(self.squares))

    @property
    def sigma(self) -> float:
        """The RMS of the sigmas that the same estimates stated."""
        return math.sqrt(self._mean(self.variances))

    @property
    def healthy_share(self) -> float:
        """The share of them that were called healthy."""
        return self._mean(self.healthy)

    def _mean(self, summed: float) -> float:
        return summed / self.scored if self.scored else math.nan


def associate(truth: Array, times: Array) -> Array:
    """Return the true positions at `times`, from rows of a time and a position, in order of time.

    A last row whose time is NaN holds at all times.
    """
    known, found = truth[:, 0], np.full((len(times), truth.shape[1] - 1), np.nan)
    if len(known) and math.isnan(known[-1]):
        found[:] = truth[-1, 1:]
    elif len(known):
        before = np.append(-np.inf, known)[np.searchsorted(known, times, "right")]
        after = np.append(known, np.inf)[np.searchsorted(known, times, "left")]
        covered = after - before <= MAX_TRUTH_GAP
        found[covered] = np.transpose([np.interp(times[covered], known, x) for x in truth.T[1:]])
    return found


def align(positions: Array, true: Array, mirror: bool = False) -> Array:
    """Return `positions`, of 2 or 3 axes, after the one rigid motion that fits the truth best.

    With `mirror` it may reflect them too, which mutual ranges cannot tell.
    """
    space, known = PLANE if true.shape[1] == 2 else SPACE, ~np.isnan(true).any(axis=1)
    if not known.any():
        return positions
    images = [positions, positions[:, ::-1]] if mirror else [positions]
    fits = (space.transform(point.align(space, true[known], x[known]), x) for x in images)
    return min(fits, key=lambda fit: score(fit, true).squares)


def score(
    positions: Array,
    true: Array,
    sigmas: ArrayLike = math.nan,
    healthy: ArrayLike = True,
    period: ArrayLike = 0.0,
) -> Score:
    """Return every metric. The last three arguments have a value for each estimate, or one for all.

    `period` is the seconds for which an estimate stands.
    """
    covered = ~np.isnan(true).any(axis=1)
    errors, sigmas, healthy, period = (
        np.broadcast_to(each, covered.shape)[covered]
        for each in (distances(positions, true), sigmas, healthy, period)
    )
    misleading = np.logical_and(healthy, ~(errors <= HARMLESS) & overconfident(errors, sigmas))
    return Score(
        len(errors),
        float(errors @ errors),
        float(sigmas @ sigmas),
        int(healthy.sum()),
        float(period[misleading].sum()),
    )


def score_paths(paths: Mapping[Key, Array], truths: Mapping[Key, Array]) -> dict[Key, Score]:
    """Score planar paths, unaligned. Rows of both begin with a time, x and y."""
    return {
        key: score(path[:, 1:3], associate(truths[key][:, :3], path[:, 0]))
        for key, path in paths.items()
    }


def total(scores: Iterable[Score]) -> Score:
    """Pool the scores of several nodes, runs or stretches of time."""
    return Score(*map(sum, zip(*scores, strict=True)))


def distances(positions: Array, true: Array) -> Array:
    """Return each estimate's error."""
    return np.asarray(np.linalg.norm(positions - true, axis=-1))


def overconfident(errors: ArrayLike, sigmas: ArrayLike) -> Mask:
    """Return which errors are more than MAX_SIGMAS of their sigmas, or no numbers at all."""
    limits = MAX_SIGMAS * np.asarray(sigmas) + _ROUNDING
    return np.asarray((np.asarray(errors) > limits) | np.isnan(errors))


def sigma_of(covariance: Array, axes: int) -> float:
    """Return the root of the trace of the position's covariance, which no rotation changes."""
    return math.sqrt(max(covariance[:axes, :axes].trace(), 0.0))


def rms(values: Iterable[float]) -> float:
    """Return the root mean square."""
    return math.sqrt(np.mean(np.square(list(values))))
