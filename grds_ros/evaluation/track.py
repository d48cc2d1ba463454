"""Feed the scorer from a replay as estimates and truth arrive, in memory that does not grow."""

import math
from collections.abc import Sequence

import numpy as np

from grds_ros.evaluation.score import MAX_TRUTH_GAP, Score, associate, distances, score, total
from grds_ros.geometry.spaces import Array

MAX_POINTS = 4000
"""Of a curve in a picture: a few for each pixel."""
BATCH = 500
"""Rows, of estimates or of truth, that gather before they are scored."""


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


class Track:
    """One node's estimates. Each waits until the truth has passed its time."""

    def __init__(self, axes: int, known: Array | None = None) -> None:
        """`known` are rows of a time and a position, if the truth is there beforehand."""
        self.path = Thinned()
        """Rows of the time, the stated sigma, and the position."""
        self.errors = Thinned()
        """Rows of the time, the error, and the true position, up to the last `score`."""
        self._axes, self._known, self._score, self._added = axes, known, Score(), 0
        self._truth: list[list[float]] = []
        self._waiting: list[list[float]] = []

    def add_truth(self, time: float, position: Sequence[float]) -> None:
        """Take a true position. They come in order of time, and may be ahead of the estimates."""
        if all(map(math.isfinite, position)):
            self._append(self._truth, [time, *position])

    def add(self, time: float, position: Sequence[float], sigma: float) -> None:
        """Take an estimate."""
        self.path.add(row := [time, sigma, *position])
        self._append(self._waiting, row)

    def score(self) -> Score:
        """Return the score of all the estimates that the truth has covered so far."""
        rows = np.reshape(self._waiting, (-1, 2 + self._axes))
        heard = np.reshape(self._truth, (-1, 1 + self._axes))
        true = associate(heard if self._known is None else self._known, rows[:, 0])
        self._score = total([self._score, score(rows[:, 2:], true, rows[:, 1])])
        covered = ~np.isnan(true[:, 0])
        errors = np.column_stack([rows[:, 0], distances(rows[:, 2:], true), true])
        for row in errors[covered].tolist():
            self.errors.add(row)
        self._waiting, self._truth = _recent(rows[~covered]), _recent(heard)
        return self._score

    def _append(self, rows: list[list[float]], row: list[float]) -> None:
        rows.append(row)
        self._added += 1
        if self._added % BATCH == 0:
            self.score()


def _recent(rows: Array) -> list[list[float]]:
    """Return the rows that may yet meet one of the other kind."""
    return list(rows[rows[:, 0] >= rows[:, 0].max(initial=-np.inf) - 2 * MAX_TRUTH_GAP].tolist())
