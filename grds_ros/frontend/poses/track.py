"""A short history of one device's odometry, and how far it may have drifted."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array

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
    """Where a device was: odom←base, and its drift until then. Both are None if it is fixed."""

    pose: Array | None
    drift: Array | None


FIXED = Place(None, None)


class Track:
    """Samples of odom←base, each with the covariance that map←odom has gathered until then.

    An error of covariance Q at pose p moves map←odom by a step of covariance Ad(p) Q Ad(p)ᵀ.
    These add up, so the drift between two moments is the difference of their sums.
    """

    def __init__(self, space: PoseSpace) -> None:
        self.rows: list[Sequence[float]] = []
        """Each is a stamp and then a pose."""
        self.drift = np.zeros((space.dim, space.dim))
        self.variances = (0.0, 0.0)
        """The sums so far of Q's variance in position and in rotation."""
        self._space = space
        self._stamps: list[float] = []
        self._drifts: list[Array] = []

    def extend(self, rows: Sequence[Sequence[float]], variances: tuple[float, float]) -> None:
        """Add those of some rows, in order of time, that are not older than the newest."""
        if self._stamps and rows[-1][0] < self._stamps[-1] - REWIND:
            self._drop(len(self._stamps))
        self._add_drift(rows[-1], variances)
        for row in rows:
            if self._stamps and row[0] == self._stamps[-1]:
                self.rows[-1], self._drifts[-1] = row, self.drift
            elif not self._stamps or row[0] > self._stamps[-1]:
                self._stamps.append(row[0])
                self.rows.append(row)
                self._drifts.append(self.drift)
        outdated = bisect.bisect_left(self._stamps, self._stamps[-1] - HISTORY) - 1
        self._drop(max(outdated, len(self._stamps) - MAX_SAMPLES, 0))

    def at(self, stamp: float, slack: float = 0.0) -> Place | None:
        """Return the place at a moment if it is known. The ends hold for `slack` seconds more."""
        stamps, space = self._stamps, self._space
        if not stamps or not stamps[0] - max(slack, SAME) <= stamp <= stamps[-1] + slack:
            return None
        after = min(bisect.bisect_left(stamps, stamp), len(stamps) - 1)
        end = np.array(self.rows[after][1:])
        if after == 0 or stamp >= stamps[after]:
            return Place(end, self._drifts[after])
        step = space.local(end, np.array(self.rows[after - 1][1:]))
        gap = stamps[after] - stamps[after - 1]
        if gap > MAX_GAP:
            # Equal ends may be those of a reset. The drift from before it allows for that.
            return Place(end, self._drifts[after - 1]) if step @ step <= STILL**2 else None
        return Place(
            space.retract(end, step * ((stamps[after] - stamp) / gap)), self._drifts[after]
        )

    def drift_since(self, stamp: float) -> Array:
        """Return the covariance that map←odom has gathered since a moment."""
        return self.drift - self._drifts[max(bisect.bisect_right(self._stamps, stamp) - 1, 0)]

    def _add_drift(self, row: Sequence[float], variances: tuple[float, float]) -> None:
        position, rotation = (
            max(new - old, 0.0) for new, old in zip(variances, self.variances, strict=True)
        )
        self.variances = variances
        if position or rotation:
            space = self._space
            adjoint = space.adjoint(np.array(row[1:]))
            noise = [position] * space.axes + [rotation] * (space.dim - space.axes)
            self.drift = self.drift + (adjoint * noise) @ adjoint.T

    def _drop(self, count: int) -> None:
        del self._stamps[:count], self.rows[:count], self._drifts[:count]
