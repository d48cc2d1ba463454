"""Score a replay against the truth as both arrive, in memory that does not grow."""

import math
from collections import deque

import numpy as np

from grds_ros.evaluation.path_error import MAX_TRUTH_GAP
from grds_ros.geometry.spaces import Array

MAX_POINTS = 4000
"""Of a curve in a picture: a few for each pixel."""


class Thinned:
    """Every row at first. Whenever there are too many, every second one goes."""

    def __init__(self) -> None:
        self.rows: list[list[float]] = []
        self._count, self._every = 0, 1

    def add(self, row: list[float]) -> None:
        """Take the next row."""
        if self._count % self._every == 0:
            self.rows.append(row)
            if len(self.rows) > MAX_POINTS:
                self.rows, self._every = self.rows[::2], 2 * self._every
        self._count += 1


class RunningScore:
    """One node's. An estimate waits for the next true position, and is scored between the two."""

    def __init__(self, known: Array | None = None) -> None:
        """`known` are rows of a time and a position, if the truth is there beforehand."""
        self.count = 0
        self.path = Thinned()
        """Rows of the time, the stated sigma, and the position."""
        self.scored = Thinned()
        """Rows of the time, the error, and the true position."""
        self._known = known
        self._truth: deque[tuple[float, Array]] = deque()
        self._waiting: deque[tuple[float, Array, float]] = deque()
        self._squares = self._variances = 0.0

    @property
    def rms_error(self) -> float | None:
        """Or None if the truth covers no estimate."""
        return math.sqrt(self._squares / self.count) if self.count else None

    @property
    def rms_sigma(self) -> float | None:
        """The error that the same estimates stated: the root of their covariances' mean trace."""
        return math.sqrt(self._variances / self.count) if self.count else None

    def add_truth(self, time: float, position: Array) -> None:
        """Take a true position. They come in order of time, and may be ahead of the estimates."""
        if np.isfinite(position).all():
            self._truth.append((time, position))
            self._catch_up()

    def add(self, time: float, position: Array, variance: float) -> None:
        """Take an estimate."""
        self.path.add([time, math.sqrt(max(variance, 0.0)), *position.tolist()])
        if self._known is None:
            self._waiting.append((time, position, variance))
            self._catch_up()
        elif math.isnan(self._known[-1, 0]):
            self._score(time, position, variance, self._known[-1, 1:])
        else:
            after = min(int(np.searchsorted(self._known[:, 0], time)), len(self._known) - 1)
            ends = [(row[0], row[1:]) for row in self._known[[max(after - 1, 0), after]]]
            self._between(ends[0], ends[1], (time, position, variance))

    def _catch_up(self) -> None:
        truth, waiting = self._truth, self._waiting
        while waiting and truth and truth[-1][0] >= waiting[0][0]:
            while len(truth) > 1 and truth[1][0] < waiting[0][0]:
                truth.popleft()
            self._between(truth[0], truth[min(1, len(truth) - 1)], waiting.popleft())
        while waiting and waiting[0][0] < waiting[-1][0] - 2 * MAX_TRUTH_GAP:
            waiting.popleft()
        while truth and truth[0][0] < truth[-1][0] - 2 * MAX_TRUTH_GAP:
            truth.popleft()

    def _between(
        self,
        before: tuple[float, Array],
        after: tuple[float, Array],
        held: tuple[float, Array, float],
    ) -> None:
        gap = after[0] - before[0]
        if before[0] <= held[0] <= after[0] and gap <= MAX_TRUTH_GAP:
            share = (held[0] - before[0]) / gap if gap else 0.0
            self._score(*held, before[1] + share * (after[1] - before[1]))

    def _score(self, time: float, position: Array, variance: float, truth: Array) -> None:
        error = math.dist(position, truth)
        self.count += 1
        self._squares += error * error
        self._variances += variance
        self.scored.add([time, error, *truth.tolist()])
