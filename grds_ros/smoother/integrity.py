"""How well each source's recent readings agree with the estimate, and what that makes of a pose.

A sound source has outliers too, so each is put to one sequential test (Page's CUSUM): the log
likelihood ratio of "it is wrong" over "it is sound", since the moment that makes it largest.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.measurements.kinds import RANGE
from grds_ros.measurements.loss import REJECTED_BELOW
from grds_ros.smoother.readings import Source
from grds_ros.smoother.summary import State
from grds_ros.smoother.system import System

OUTLIERS = 0.2, 0.7
"""The share of outliers that a sound source may have, and that of a wrong one."""
BLOCKED = 0.6, 0.9
"""The same, for a range that reads long: an obstacle does that for seconds on end."""
SUSPECT, CONTRADICTS = math.log(10), math.log(10_000)
"""The ratios at which the node looks for a better pose, and at which a source counts as wrong."""
RECENT = 10.0
"""Seconds before the newest reading that count. Time alone changes nothing: a robot that has
stopped seeing is as right or wrong as it was."""
MEMORY = 24
"""Readings of one source that count: a few seconds of a usual detector."""

CONFIRMED, SINGLE, REMEMBERED, FARTHEST, LOST = 2, 8, 64, 900, 1000
"""Depths. A step from the map costs CONFIRMED if two sources agree on it, and else SINGLE. A pose
that only odometry has carried from the map is at REMEMBERED, and a contradicted one at LOST."""


class Tally(NamedTuple):
    """Of one source."""

    depth: float
    """Of its far end: 0 for the map."""
    agreement: float
    """The share of inliers."""
    evidence: float
    inliers: float
    """How many numbers they have measured. A reading that is held for good counts thrice."""
    rejected: bool
    """Whether the newest is."""

    @property
    def contradicts(self) -> bool:
        """Whether more readings disagree than outliers explain."""
        return bool(self.evidence >= CONTRADICTS)

    @property
    def agrees(self) -> bool:
        """Whether it speaks for the estimate."""
        return bool(self.agreement >= 0.5 and self.evidence < SUSPECT)


class Tallies:
    """Of a system's sources. Its last `untried` rows have not moved the estimate yet."""

    def __init__(self, system: System, sources: Sequence[Source], untried: int) -> None:
        rows, fit = system.rows, system.fit
        moves = rows.moves
        recent = ~moves | (rows.time >= rows.time[moves].max(initial=-math.inf) - RECENT)
        recent[len(rows) - untried :] &= (
            ~moves[len(rows) - untried :] | fit.inliers[len(rows) - untried :]
        )
        places = np.flatnonzero(recent)[::-1]
        self._numbers, self._moves = rows.sources[places], moves[places]
        rejected = fit.cauchy[places] < REJECTED_BELOW
        inliers = np.where(self._moves, fit.inliers[places], ~rejected)
        is_long = (rows.kind[places] == RANGE) & (fit.values[places, 0] < 0) & ~inliers
        ratios = np.where(inliers, _ratio(OUTLIERS, False), _ratio(OUTLIERS, True))
        self._ratios = np.where(is_long, _ratio(BLOCKED, True), ratios) * rows.share[places]
        self.by_source: dict[Source, Tally] = {}
        self._of: dict[Source, int] = {}
        self._count = len(sources)
        depths = [0.0, *(each.state.depth for each in system.others.neighbours)]
        groups: dict[int, list[int]] = {}
        for k, number in enumerate(self._numbers.tolist()):
            groups.setdefault(number, []).append(k)
        fits, ratio, dofs = inliers.tolist(), self._ratios.tolist(), rows.dof[places].tolist()
        for number, members in groups.items():
            first, members = members[0], members[:MEMORY]
            count, lasts = sum(fits[k] for k in members), not self._moves[first]
            evidence = _cusum(ratio[k] for k in members)
            if lasts:  # One reading stands for a whole stream.
                evidence = CONTRADICTS * (2 * count < len(members))
            self._of[sources[number]] = number
            self.by_source[sources[number]] = Tally(
                depths[system.others.slots[places[first]]],
                count / len(members),
                evidence,
                count * dofs[first] * (1 + 2 * lasts),
                bool(rejected[first]),
            )

    def evidence(self, sources: Iterable[Source]) -> float:
        """Return that against some sources as one: none of which is sound, or which move."""
        sources = list(sources)
        if len(sources) > 1 and all(self.by_source[each].contradicts for each in sources):
            return CONTRADICTS
        chosen = np.zeros(self._count, dtype=bool)
        chosen[[self._of[source] for source in sources]] = True
        return _cusum(self._ratios[chosen[self._numbers] & self._moves][: 2 * MEMORY].tolist())


def _ratio(shares: tuple[float, float], is_outlier: bool) -> float:
    sound, wrong = shares
    return math.log(wrong / sound if is_outlier else (1 - wrong) / (1 - sound))


def _cusum(newest_first: Iterable[float]) -> float:
    largest = total = 0.0
    for ratio in newest_first:
        total += ratio
        largest = max(largest, total)
    return largest


def route(tallies: Iterable[Tally]) -> float:
    """Return the depth that the agreeing sources give a node, or infinity.

    Depth orders the fleet, so that a node's followers can neither outvote nor vouch for it.
    """
    best, second, *_ = sorted(
        [*(each.depth for each in tallies if each.agrees), math.inf, math.inf]
    )
    depth = min(best + SINGLE, second + CONFIRMED)
    return depth if best == math.inf else min(depth, FARTHEST if best < LOST else 2 * LOST)


def unhealthy_sources(
    tallies: Mapping[Source, Tally], states: Mapping[str, State], depth: float
) -> list[str]:
    """Return the doubted neighbours that a pose rests on, unless a sound one is upstream."""
    upstream = {s.peer for s, t in tallies.items() if t.depth < depth and not t.contradicts}
    doubted = sorted(peer for peer in upstream if peer is not None and states[peer].doubted)
    return doubted if len(doubted) == len(upstream) else []
