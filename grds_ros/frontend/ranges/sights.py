"""Ranges and bearings as rows of numbers, which any node of the neighbourhood can use.

The node that measures joins each reading to both ends' odometry at its stamp. What is left is a
function of the two map←odom states alone, so nobody else needs its clock or its mountings.
"""

import hashlib
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.spaces import Array
from grds_ros.measurements.bearing import angle_of
from grds_ros.measurements.range import MIN_RANGE

Key = float
"""Stands for an id among numbers. A node's is positive and a landmark's negative."""
Pair = tuple[Key, Key, float]
"""Names a link: both ends in order, and what is measured."""

HAS_OFFSET, HAS_SCALE = 1, 2
"""Flags in the kind of a range: which part of the radios' bias it still holds."""
BEARING, ELEVATION = 4, 5
"""The kinds of an angle."""

SIGHT = np.dtype(
    [(name, float) for name in ("source", "target", "kind", "value", "variance")]
    + [(name, float, 3) for name in ("near", "far", "ahead", "across")]
)
"""`near` is the sensor in the source's odom frame, and `far` what it senses in the target's, or in
the map for a landmark. `ahead` and `across` are a `Bearing`'s, on the source's odom axes."""
WIDTH, RANGE_WIDTH = 17, 11
"""The numbers in a row, and how many of them a range needs."""


class Prediction(NamedTuple):
    """The predicted less the measured values of m sights. Leading axes hold hypotheses."""

    residuals: Array
    """(..., m)"""
    by_line: Array
    """(..., m, 3) the slope in the line from `near` to `far`, on the map's axes."""
    by_bias: Array
    """(..., m, 2) the slope in the offset and in the scale."""


@lru_cache(maxsize=1024)
def key_of(name: str, landmark: bool = False) -> Key:
    """Return 48 bits of a hash of the id, which a double holds exactly."""
    digest = hashlib.blake2b(name.encode(errors="replace"), digest_size=6).digest()
    return (int.from_bytes(digest, "big") + 1.0) * (-1 if landmark else 1)


def table(rows: Iterable[Iterable[float]]) -> np.ndarray:
    """Return rows of WIDTH numbers as an array of SIGHT."""
    return np.array(list(rows), dtype=float).reshape(-1, WIDTH).view(SIGHT)[:, 0]


def pair_of(source: Key, target: Key, kind: float) -> Pair:
    """A range is the same link from either end. A bearing is not."""
    if kind >= BEARING:
        return source, target, kind
    return min(source, target), max(source, target), 0.0


def pairs_of(sights: np.ndarray) -> list[Pair]:
    """Return the link of each sight."""
    columns = (sights[name].tolist() for name in ("source", "target", "kind"))
    return [pair_of(*row) for row in zip(*columns, strict=True)]


def ends_of(sights: np.ndarray) -> Array:
    """Return (m, 2, 3): both points of each sight, in the same order whichever end measured."""
    ends = np.stack([sights["near"], sights["far"]], axis=1)
    return np.where((sights["source"] < sights["target"])[:, None, None], ends, ends[:, ::-1])


def placed(turns: Array, shifts: Array, points: Array) -> Array:
    """Return R·p + t for (..., m, axes, axes) rotations and (m, 3) points. Heights may stay."""
    axes = turns.shape[-1]
    found = np.empty((*turns.shape[:-2], 3))
    found[..., axes:] = points[..., axes:]
    found[..., :axes] = (turns @ points[..., :axes, None])[..., 0] + shifts
    return found


def predict(sights: np.ndarray, lines: Array, turns: Array | None, bias: Array) -> Prediction:
    """Compare sights with their (..., m, 3) lines, given the sources' rotations.

    A radio reads (1 + bias[1])·distance + bias[0]. Only bearings need the rotations.
    """
    kinds = sights["kind"].astype(int)
    is_range = kinds < BEARING
    lengths = np.maximum(np.sqrt(np.einsum("...i,...i->...", lines, lines)), MIN_RANGE)
    by_bias = np.empty((*lengths.shape, 2))
    scaled = is_range & (kinds & HAS_SCALE > 0)
    by_bias[..., 0], by_bias[..., 1] = is_range & (kinds & HAS_OFFSET > 0), scaled * lengths
    residuals = lengths + (by_bias @ bias[..., None])[..., 0] - sights["value"]
    by_line = lines * ((1 + scaled * bias[..., 1:]) / lengths)[..., None]
    if turns is not None and not is_range.all():
        ahead, across = (placed(turns, np.zeros(1), sights[name]) for name in ("ahead", "across"))
        angles, slopes = angle_of(lines, ahead, across)
        residuals = np.where(is_range, residuals, angles)
        by_line = np.where(is_range[:, None], by_line, slopes)
    return Prediction(residuals, by_line, by_bias)


def by_step(by_line: Array, far: Array, axes: int) -> Array:
    """Return the (..., m, dim) slope in a step of the target on the left, Exp(δ)·T.

    Moving both ends alike changes nothing, so the slope in the source's step is minus this.
    """
    x, y, z = far[..., 0], far[..., 1], far[..., -1]
    u, v, w = (by_line[..., k] for k in range(3))
    if axes == 2:
        return np.stack([u, v, x * v - y * u], axis=-1)
    return np.stack([u, v, w, y * w - z * v, z * u - x * w, x * v - y * u], axis=-1)
