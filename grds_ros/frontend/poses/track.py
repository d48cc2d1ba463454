"""A short history of one device's odometry, and how far it has drifted."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.smoother.factors import STILL as NO_DRIFT

HISTORY = 10.0
"""Seconds for which odometry is kept, and so the most that a detection may be late."""
MAX_SAMPLES = 1000
"""HISTORY at 100 Hz. It bounds the memory that a neighbour's rows can take."""
MAX_GAP = 2.0
"""A moving robot's pose is not interpolated over a longer gap."""
STILL = 1e-3
"""Metres or radians: about one count of a wheel encoder."""
SAME = 0.02
"""Seconds. Times that differ by less move a robot by about a centimetre."""
REWIND = 1.0
"""A stamp that is this much older than the last means that time has jumped back."""


class Place(NamedTuple):
    """Where a device was: odom←base, or None if it is fixed; and its drift until then."""

    pose: Array | None
    drift: float = NO_DRIFT


FIXED = Place(None)


class Track:
    """Samples of odom←base. Drift is the sum of the odometry's variances so far."""

    def __init__(self, space: PoseSpace) -> None:
        self.rows: list[Sequence[float]] = []
        """Each is a stamp, the drift, and then a pose."""
        self._space = space
        self._stamps: list[float] = []

    def extend(self, rows: Sequence[Sequence[float]]) -> None:
        """Add those of some rows, in order of time, that are not older than the newest."""
        if self._stamps and rows[-1][0] < self._stamps[-1] - REWIND:
            self._drop(len(self._stamps))
        for row in rows if not self._stamps else [r for r in rows if r[0] >= self._stamps[-1]]:
            if self._stamps and row[0] == self._stamps[-1]:
                self.rows[-1] = row
            elif not self._stamps or row[0] > self._stamps[-1]:
                self._stamps.append(row[0])
                self.rows.append(row)
        outdated = bisect.bisect_left(self._stamps, self._stamps[-1] - HISTORY) - 1
        self._drop(max(outdated, len(self._stamps) - MAX_SAMPLES, 0))

    def at(self, stamp: float, slack: float = 0.0) -> Place | None:
        """Return the place at a moment if it is known. The ends hold for `slack` seconds more."""
        stamps, space = self._stamps, self._space
        if not stamps or not stamps[0] - max(slack, SAME) <= stamp <= stamps[-1] + slack:
            return None
        after = min(bisect.bisect_left(stamps, stamp), len(stamps) - 1)
        end, drift = np.array(self.rows[after][2:]), self.rows[after][1]
        if after == 0 or stamp >= stamps[after]:
            return Place(end, drift)
        start, earlier, *pose = self.rows[after - 1]
        step, gap = space.local(end, np.array(pose)), stamps[after] - start
        if gap > MAX_GAP:
            # Equal ends may be those of a reset. The drift from before it allows for that.
            return Place(end, earlier) if step @ step <= STILL**2 else None
        back = (stamps[after] - stamp) / gap
        return Place(space.retract(end, step * back), drift + (earlier - drift) * back)

    def _drop(self, count: int) -> None:
        del self._stamps[:count], self.rows[:count]
