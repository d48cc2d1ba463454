"""The raw sights that a search or a survey needs: a few from each stretch of the way."""

import bisect
import math
import statistics
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from grds_ros.frontend.ranges.report import Device
from grds_ros.frontend.ranges.sights import SIGHT, Key, Pair, ends_of, pairs_of
from grds_ros.geometry.spaces import Array

SPACING = 0.2
"""Metres that a link's ends move between two sights that are held. Closer ones err alike."""
AT_REST = 0.01
"""Sights from within so many metres are of one distance, and one value stands for them."""
MEDIAN_OF = 75
"""15 s of steps."""
LATELY, CHANGED = 5, 3.0
"""A range has changed if the median of its last readings is so many sigmas from that of all."""
PER_LINK = 60
"""12 m of driving, over which even good odometry stops being rigid."""
MAX_LINKS = 400


@dataclass
class _Held:
    sight: np.void
    ends: list[float]
    values: deque[float]
    variances: tuple[float, ...]
    """Those of the source's odometry and of the target's, at the time."""
    seconds: float


class History:
    """Its size has a bound, whatever the rate and the length of the run."""

    def __init__(self) -> None:
        self._links: dict[Pair, deque[_Held]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._links.values()))

    def add(self, sights: np.ndarray, devices: Mapping[Key, Device], seconds: float) -> None:
        """Take sights whose ends are landmarks or among `devices`."""
        rows = zip(pairs_of(sights), sights, ends_of(sights).reshape(-1, 6).tolist(), strict=True)
        for pair, sight, ends in rows:
            held = self._links[pair] = self._links.pop(pair, deque(maxlen=PER_LINK))
            moved = math.dist(ends, held[-1].ends) if held else math.inf
            if moved >= SPACING:
                both = (devices.get(sight[end]) for end in ("source", "target"))
                variances = [x for end in both for x in (end.variances if end else (0.0, 0.0))]
                held.append(_Held(sight.copy(), ends, deque(maxlen=MEDIAN_OF), (*variances,), 0.0))
            if not AT_REST <= moved < SPACING:
                held[-1].values.append(float(sight["value"]))
                held[-1].seconds = seconds
        while len(self._links) > MAX_LINKS:
            del self._links[next(iter(self._links))]

    def select(self, wanted: Callable[[Key, Key], bool]) -> tuple[np.ndarray, Array]:
        """Return the sights of some links, oldest first, and their (m, 2, 2) `variances`."""
        held = [each for pair, link in self._links.items() if wanted(*pair[:2]) for each in link]
        held.sort(key=lambda each: each.seconds)
        sights = np.array([each.sight for each in held], dtype=SIGHT)
        sights["value"] = [
            _typical(each.values, math.sqrt(each.sight["variance"])) for each in held
        ]
        return sights, np.reshape([each.variances for each in held], (-1, 2, 2))

    def ends(self) -> set[Key]:
        """Return all nodes and landmarks that have a link."""
        return {key for pair, link in self._links.items() if link for key in pair[:2]}

    def linked_to(self, key: Key) -> set[Key]:
        """Return the other ends of a node's links."""
        return {
            pair[pair[0] == key] for pair, link in self._links.items() if link and key in pair[:2]
        }

    def is_changing(self, key: Key, wanted: Callable[[Key, Key], bool]) -> bool:
        """Return whether a node's ranges have left their medians, as no obstacle makes them.

        Obstacles lengthen a few links. A radio that is carried about changes most of them.
        """
        changes = [
            (statistics.median(list(held.values)[-LATELY:]) - statistics.median(held.values))
            / math.sqrt(held.sight["variance"])
            for pair, link in self._links.items()
            if link and key in pair[:2] and wanted(*pair[:2]) and (held := link[-1])
        ]
        return (
            2 * sum(abs(change) > CHANGED for change in changes) > len(changes)
            and min(changes) < -CHANGED
        )

    def forget(self, key: Key) -> None:
        """Drop the links of one node."""
        self._links = {pair: link for pair, link in self._links.items() if key not in pair[:2]}

    def forget_before(self, seconds: float) -> None:
        """Drop what is older than a moment."""
        for link in self._links.values():
            while link and link[0].seconds < seconds:
                link.popleft()


def _typical(values: deque[float], sigma: float) -> float:
    """Return the median of the values near the lower quartile: an obstacle only ever adds, so one
    that stays for up to three quarters of the time leaves no trace.
    """
    ordered = sorted(values)
    limit = ordered[len(ordered) // 4] + CHANGED * sigma
    return statistics.median(ordered[: bisect.bisect_right(ordered, limit)])
