"""Arithmetic on the entries of a state, each a float or an array of any shape.

Pose formulas are written once, entry by entry. A live node runs them on plain floats, which for one
state are many times faster than numpy calls, and the solver runs them on whole arrays.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from grds_ros.geometry.spaces import Array

Entry = Any
Entries = Sequence[Entry]

SERIES_BELOW = 0.0625
"""The squared angle under which Taylor series replace the closed forms, which cancel. At this
θ = 0.25, (θ − sin θ)/θ³ has lost two digits, and the first term that its series omits is 2e-16."""


def split(x: Array) -> Entries:
    """Return the entries along the last axis: floats for one state, else arrays."""
    return x.tolist() if x.ndim == 1 else [x[..., index] for index in range(x.shape[-1])]


def join(entries: Entries) -> Array:
    """Undo `split`. The first entry has the full shape; the others may be constants."""
    if not isinstance(entries[0], np.ndarray):
        return np.array(entries, dtype=float)
    joined = np.empty((*entries[0].shape, len(entries)))
    for index, entry in enumerate(entries):
        joined[..., index] = entry
    return joined


def join_matrix(entries: Entries) -> Array:
    """Return the square matrices whose entries are given row by row."""
    flat, side = join(entries), math.isqrt(len(entries))
    return flat.reshape(*flat.shape[:-1], side, side)


def cos_sin(angle: Entry) -> tuple[Entry, Entry]:
    """Return an angle's cosine and sine, which are NaN if it is infinite."""
    if isinstance(angle, float) and math.isfinite(angle):
        return math.cos(angle), math.sin(angle)
    return np.cos(angle), np.sin(angle)


def atan2(y: Entry, x: Entry) -> Entry:
    """Return the angle of the point (x, y)."""
    return math.atan2(y, x) if isinstance(y, float) else np.arctan2(y, x)


def choose(condition: Entry, yes: Entry, no: Entry) -> Entry:
    """Return `yes` where the condition holds, and `no` elsewhere."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, yes, no)
    return yes if condition else no


def wrap(angle: Entry) -> Entry:
    """Return the same angle in [−π, π], unchanged if it lies there already."""
    if isinstance(angle, np.ndarray):
        return angle - math.tau * np.rint(angle / math.tau)
    return angle if abs(angle) <= math.pi else (angle + math.pi) % math.tau - math.pi


def exp_coefficients(square: Entry) -> tuple[Entry, Entry, Entry]:
    """Return cos(θ/2), sin(θ/2)/θ and (θ − sin θ)/θ³, given θ².

    The first two make the quaternion of a rotation vector φ of length θ. With
    (1 − cos θ)/θ² = 2 (sin(θ/2)/θ)², the last two make the matrix that turns a step's translation
    into a position: V = I + (1 − cos θ)/θ² φ^ + (θ − sin θ)/θ³ φ^².
    """
    angle = (square + 1e-100) ** 0.5  # No 0/0 and no branch; its cube is still a normal float.
    cosine, sine = cos_sin(angle / 2)
    series = 1 / 6 - square * (
        1 / 120 - square * (1 / 5040 - square * (1 / 362880 - square / 39916800))
    )
    closed = (angle - 2 * sine * cosine) / (angle * angle * angle)
    return cosine, sine / angle, choose(square < SERIES_BELOW, series, closed)


def log_coefficients(square: Entry) -> tuple[Entry, Entry]:
    """Return c = (1 − (θ/2) cot(θ/2))/θ² and c′(θ)/θ, given θ².

    c is the coefficient in V⁻¹ = I − φ^/2 + c φ^², and the Jacobian of Log needs its derivative.
    """
    small = square < SERIES_BELOW
    large = choose(small, 1.0, square)
    half = large**0.5 / 2
    cosine, sine = cos_sin(half)
    c = (1 - half * cosine / sine) / large
    slope = (0.25 / (sine * sine) - 1 / large - c) / large
    c_series = 1 / 12 + square * (
        1 / 720 + square * (1 / 30240 + square * (1 / 1209600 + square / 47900160))
    )
    slope_series = 1 / 360 + square * (1 / 7560 + square * (1 / 201600 + square / 5987520))
    return choose(small, c_series, c), choose(small, slope_series, slope)
