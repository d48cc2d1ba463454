"""Keep a new pose from being trusted until further readings have had the time to contradict it.

A pose starts from one reading. If that was an outlier, or a point that left the heading open, the
covariance is small all the same, and the audit needs seconds of evidence before it objects.
Trust spreads from the map outwards, so a cluster that started wrong cannot confirm itself.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.base import Neighbour
from grds_ros.frontend.poses.consensus import disputes, squared_distances
from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array

QUIET = 0.8
"""Seconds for which nothing may speak against the pose: two reviews, and two readings of a
slow detector."""
ROOTLESS = 10.0
"""The same where no source is confirmed itself, as when all resume from saved states."""
NEWCOMER = 10.0
"""Seconds for which a new neighbour may be ignored. It may need this node to give way, as when each
sees a single point of the map."""
MOVED = 4.0
"""Sigmas by which a pose may move between two reviews, on top of √dim, and count as at rest."""


class Hearing(NamedTuple):
    """What one review knows of the pose."""

    estimate: Array
    covariance: Array
    neighbours: Mapping[str, Neighbour]
    of_map: list[bool]
    """For each landmark, absolute sensor and prior, whether its newest reading is accepted."""
    of_peers: Mapping[str, bool]
    """The same for each peer that this node measures."""
    has_finding: bool
    """Whether the audit has found a cause, however briefly."""
    seen_at: float
    """When a robot last took a reading of its own. Infinite for other nodes, or with none."""


class Probation:
    """Holds from `begin` until the pose has stood unopposed for QUIET seconds."""

    def __init__(self, space: PoseSpace) -> None:
        self.holds = False
        self.is_first = False
        """Whether it holds, and no pose in this frame has been trusted before."""
        self._space = space
        self._opposed_at = self._outvoted_at = -math.inf
        self._last: Array | None = None
        self._new_since: dict[str, float] = {}

    def begin(self, is_start: bool) -> None:
        """Take note that the pose has been placed anew: in a new frame, or by a jump."""
        self.holds, self._last = True, None
        self.is_first |= is_start

    def review(self, hearing: Hearing, seconds: float) -> None:
        """End the probation, if it is time."""
        x, covariance, neighbours = hearing[:3]
        links = list(self._links(hearing))
        ours = np.linalg.det(covariance)
        confirmed = hearing.of_map + [agrees for each, agrees in links if not each.is_new]
        # A new neighbour that is less certain only echoes this node, or is wrong itself.
        votes = confirmed + [
            agrees
            for each, agrees in links
            if each.is_new and np.linalg.det(each.covariance) < ours
        ]
        if votes and 2 * sum(votes) <= len(votes):
            self._outvoted_at = seconds
        # Drift alone excuses any old reading in the end, so only a newer one can lift the vote.
        is_outvoted = self._outvoted_at >= min(hearing.seen_at, seconds)
        if hearing.has_finding or is_outvoted or self._has_moved(x, covariance):
            self._opposed_at = seconds
        self._last = x
        is_guess = bool(covariance.any() and (links or hearing.of_map))
        needed = QUIET if any(confirmed) else ROOTLESS
        self.holds = is_guess and seconds - self._opposed_at < needed
        self.is_first &= self.holds

    def newcomers(
        self, neighbours: Mapping[str, Neighbour], covariance: Array | None, seconds: float
    ) -> frozenset[str]:
        """Return the neighbours that have lately become new, and are less certain than this node.

        So two nodes never name each other, and their link always pulls at one end.
        """
        since = self._new_since
        self._new_since = {p: since.get(p, seconds) for p, n in neighbours.items() if n.is_new}
        if covariance is None or not self._new_since:
            return frozenset()
        ours = np.linalg.det(covariance)
        return frozenset(
            peer
            for peer, start in self._new_since.items()
            if seconds - start < NEWCOMER and np.linalg.det(neighbours[peer].covariance) > ours
        )

    def _links(self, hearing: Hearing) -> Iterator[tuple[Neighbour, bool]]:
        """Yield the neighbour of each reading between the two, and whether that is accepted."""
        space = self._space
        for peer, each in hearing.neighbours.items():
            if peer in hearing.of_peers:
                yield each, hearing.of_peers[peer]
            if each.reading is not None:
                value, information = each.reading.attached(space, each.estimate, None)
                square = squared_distances(space, value[None], information[None], hearing.estimate)
                yield each, not disputes(square[0], space.dim)

    def _has_moved(self, x: Array, covariance: Array) -> bool:
        if self._last is None:
            return True
        step = self._space.local(self._last, x)
        square = step @ pseudo_inverse(covariance) @ step
        return bool(square > (MOVED + math.sqrt(self._space.dim)) ** 2)
