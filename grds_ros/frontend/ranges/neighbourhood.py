"""What a node has heard of the radios around it."""

import numpy as np

from grds_ros.frontend.ranges.belief import UNKNOWN_BIAS, Belief
from grds_ros.frontend.ranges.report import Device, Placement, Report
from grds_ros.frontend.ranges.sights import SIGHT, Key, Pair, pairs_of
from grds_ros.graph.ids import MAX_NEIGHBOURS

SAME_EXCHANGE = 1.0
"""Seconds within which the other end's report of a link is taken to be of the same exchanges."""
GONE = 300.0
"""Seconds without a sight after which a neighbour is forgotten. Robots that part and meet again
stay correlated meanwhile, so it is long."""
LATELY = 10.0
"""Seconds for which a neighbour's place is little more than what its search found."""
TOLD_WITHIN = 2.0
"""Seconds within which a neighbour has a place if it was told it. A search takes longer."""
MAX_WAITING = 3
"""Reports of one neighbour that wait for a step. Only the newest sight of each link is used."""


class Neighbourhood:
    """Holds each neighbour's last report, and the sights that have come since the last step."""

    def __init__(self) -> None:
        self.reports: dict[Key, Report] = {}
        self.sighted_at: dict[Key, float] = {}
        """When each neighbour was last at one end of a link of this node."""
        self._open: dict[Key, tuple[float, float]] = {}
        """Since when and until when each neighbour has had no settled place."""
        self._waiting: dict[Key, list[np.ndarray]] = {}
        self._reporters: dict[Pair, tuple[Key, float]] = {}

    def hear(self, key: Key, report: Report, seconds: float) -> None:
        """Take a neighbour's report."""
        if key in self.reports or len(self.reports) < MAX_NEIGHBOURS:
            self.reports[key] = report
            if report.placement is None or report.placement.open:
                self._open[key] = self._open.get(key, (seconds,))[0], seconds
            self.sighted_at.setdefault(key, seconds)
            self._waiting[key] = [*self._waiting.get(key, ()), report.sights][-MAX_WAITING:]

    def forget(self, key: Key) -> None:
        """Drop all that is known of a neighbour."""
        for held in self.reports, self.sighted_at, self._open, self._waiting:
            held.pop(key, None)

    def gone(self, seconds: float) -> list[Key]:
        """Return the neighbours that have long been out of sight."""
        return [key for key, at in self.sighted_at.items() if seconds - at > GONE]

    def searching(self, seconds: float) -> list[Key]:
        """Return the neighbours that lately had to look for their place."""
        spells = self._open.items()
        return [key for key, (a, b) in spells if b - a > TOLD_WITHIN and seconds - b < LATELY]

    def devices(self) -> dict[Key, Device]:
        """Return what each neighbour is."""
        return {key: report.device for key, report in self.reports.items()}

    def settled(self) -> dict[Key, Placement]:
        """Return the places that others may build on."""
        reports = self.reports.items()
        return {key: r.placement for key, r in reports if r.placement and not r.placement.open}

    def bias(self) -> Belief:
        """Return the sharpest of the neighbours' beliefs in the radios' bias."""
        beliefs = [UNKNOWN_BIAS, *(place.bias for place in self.settled().values())]
        return min(beliefs, key=lambda each: float(np.linalg.det(each.covariance)))

    def collect(self, own: Key, sights: np.ndarray, seconds: float) -> tuple[np.ndarray, list[Key]]:
        """Return one new sight a link, of this node's and its neighbours', and who has spoken.

        Two-way ranging gives both ends the same reading. So a link is taken from the end that
        reported it first, for as long as that end goes on.
        """
        waiting, self._waiting = self._waiting, {}
        heard = np.concatenate(
            [sights, *(each for part in waiting.values() for each in part)], dtype=SIGHT
        )
        reporters, chosen = self._reporters, {}
        reporters = {p: last for p, last in reporters.items() if seconds - last[1] < SAME_EXCHANGE}
        rows = zip(pairs_of(heard), heard["source"].tolist(), heard["target"].tolist(), strict=True)
        for index, (pair, source, target) in enumerate(rows):
            if reporters.get(pair, (source,))[0] == source:
                reporters[pair] = source, seconds
                if target < 0 or target == own or target in self.reports:
                    chosen[pair] = index
            other = target if source == own else source
            if own in (source, target) and other in self.reports:
                self.sighted_at[other] = seconds
        self._reporters = reporters
        return heard[list(chosen.values())], list(waiting)
