"""Notice that a device moves though it has no odometry, from the readings that take it as still."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import some
from grds_ros.measurements.kinds import POINT
from grds_ros.smoother.readings import Readings, Source

SPAN = 10.0
"""Seconds of readings that are judged."""
APART = 4.0
"""Two places differ if they are so many times a reading's RMS error apart."""
PLACES = 4
"""A device that was put elsewhere shows two places, and a third on its way."""
STRIDE, GROWTH = 5, 3.0
"""Along a path, the median squared distance over so many readings is so many times that over one.
Noise gives 1, however far it is understated, and steady motion 25."""


class _Seen(NamedTuple):
    seconds: float
    place: Array
    root: Array
    """Of its information."""


class Restless:
    """Holds where each source's readings have put its far end."""

    def __init__(self, readings: Readings) -> None:
        self._readings, self._rows = readings, readings.rows
        self._serials: dict[Source, float] = {}
        self._paths: dict[Source, deque[_Seen]] = {}

    def watch(self, seconds: float) -> None:
        """Take each source's newest reading."""
        rows, before = self._readings.rows, self._serials
        if rows is self._rows:
            return
        self._rows, self._serials, axes = rows, {}, rows.space.axes
        still = np.flatnonzero(~rows.moves & (rows.kind <= POINT))
        for number, k in dict(zip(rows.sources[still].tolist(), still, strict=True)).items():
            source = self._readings.sources[number]
            self._serials[source] = rows.serial[k]
            if before.get(source) != rows.serial[k]:
                seen = _Seen(seconds, rows.numbers[k, :axes].copy(), rows.root[k].copy())
                self._paths.setdefault(source, deque()).append(seen)

    def findings(self, seconds: float) -> list[str]:
        """Say so, if most of the far ends move against this device."""
        for path in self._paths.values():
            while path and seconds - path[0].seconds > SPAN:
                path.popleft()
        self._paths = {source: path for source, path in self._paths.items() if path}
        moving = sorted({source.label for source, path in self._paths.items() if _wanders(path)})
        if 2 * len(moving) <= len({source.label for source in self._paths}):
            return []
        return [
            f"it has no odometry, but evidently moves against {some(moving)}: what moves needs"
            " odometry_topic, or else runs no node and is listed in targets"
        ]


def _wanders(path: Sequence[_Seen]) -> bool:
    """Return whether some places lie along a path that noise does not explain."""
    if len(path) < 3 * STRIDE:
        return False
    places = np.array([each.place for each in path])
    near, far = (np.median(np.square(places[k:] - places[:-k]).sum(axis=1)) for k in (1, STRIDE))
    if far <= GROWTH * near:
        return False
    roots, axes = np.array([each.root for each in path]), places.shape[1]
    variances = np.einsum("kii->ki", pseudo_inverse(roots.swapaxes(1, 2) @ roots))[:, :axes]
    reaches, visited = APART * np.sqrt(variances.sum(axis=1)), [0]
    for k, place in enumerate(places):
        if all(math.dist(place, places[v]) > max(reaches[k], reaches[v]) for v in visited):
            visited.append(k)
    return len(visited) >= PLACES
