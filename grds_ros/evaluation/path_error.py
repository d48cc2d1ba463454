"""How far the estimates of a replay are from the ground truth."""

import math
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.spaces import Array
from grds_ros.io.mrclam import Recording
from grds_ros.sim.mrclam import Paths

MAX_TRUTH_GAP = 2.0
"""An estimate is not scored inside a longer gap in the ground truth."""


class Score(NamedTuple):
    """RMS position errors in metres, or None where the ground truth covers no estimate."""

    rms: float | None
    by_robot: dict[int, float | None]
    scored: int
    """How many estimates the ground truth covers."""


def position_errors(truth: Array, path: Array) -> Array:
    """Return rows of (time, error in x, error in y), for the estimates that the truth covers."""
    times, known = path[:, 0], truth[:, 0]
    before = np.append(-np.inf, known)[np.searchsorted(known, times, "right")]
    after = np.append(known, np.inf)[np.searchsorted(known, times, "left")]
    errors = [path[:, axis] - np.interp(times, known, truth[:, axis]) for axis in (1, 2)]
    return np.column_stack([times, *errors])[after - before <= MAX_TRUTH_GAP]


def score(recording: Recording, paths: Paths) -> Score:
    """Compare each robot's path with its ground truth."""
    squares = {
        robot: (position_errors(recording.robots[robot].truth, path)[:, 1:] ** 2).sum(axis=1)
        for robot, path in paths.items()
    }
    pooled = np.concatenate(list(squares.values()))
    return Score(_rms(pooled), {robot: _rms(own) for robot, own in squares.items()}, len(pooled))


def _rms(squares: Array) -> float | None:
    return math.sqrt(squares.mean()) if len(squares) else None
