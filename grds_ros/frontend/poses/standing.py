"""Decide whether contradictory readings leave a pose in doubt, or only need mending."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.base import Neighbour
from grds_ros.frontend.poses.audit import Report
from grds_ros.frontend.poses.confirmation import SINGLE
from grds_ros.geometry.spaces import Array

ONSET = 1.0
"""Seconds for which a finding must hold. A correction takes some ticks to cross the fleet."""
LINGER = 5.0
"""Seconds for which it stays: wrong readings agree with the estimate for a while by chance. But no
longer than all findings so far have held, so that a bad start is soon forgiven."""
AFTER_JUMP = 30.0
"""Seconds for which a robot that has jumped is doubted, unless two sources confirm its pose."""
REPEATED = 120.0
"""Seconds within which a second jump is no accident. The doubt then lasts as long."""
NEW = 3.0
"""Seconds after its start for which a robot follows the majority of its readings at once."""
SETTLING = 10.0
"""Seconds after a robot's start in which a jump only mends that start."""

CONTESTED = "its readings fall into two groups that each agree on another pose"
HANGS = "its pose hangs on one reading that no other confirms, and some readings nearby are wrong"
JUMPED = "it has jumped to where its detections put it, and no second source confirms that yet"
JUMPED_AGAIN = (
    "it keeps jumping between poses that its detections put it at: check the landmarks' places,"
    " and that no two tags have one id"
)


class Support(NamedTuple):
    """What speaks for a node's pose, besides its own readings."""

    neighbours: Mapping[str, Neighbour]
    covariance: Array
    incoming: Mapping[str, bool]
    """For each neighbour that measures it, whether that reading agrees with the estimate."""
    depth: int
    contested: bool
    hangs: bool
    """These three are explained in `confirmation`."""
    robust: bool


class Standing:
    """Holds the causes of ill health, the warnings, and the peers that are disputed."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self.warnings: list[str] = []
        self.disputed: list[str] = []
        self.objects = False
        """Whether the last report gave a cause, even one that has yet to last."""
        self._since, self._until = math.inf, -math.inf
        self._found_for, self._found_at = 0.0, math.inf
        self._started_at = math.inf
        self._jumps = [-math.inf, -math.inf]
        self._unconfirmed = False

    def is_new(self, seconds: float) -> bool:
        """Return whether the pose is so new that it may still rest on one wrong reading."""
        return seconds - self._started_at < NEW

    def jumped(self, seconds: float) -> None:
        """Take note that a robot's readings have overruled its pose."""
        if seconds - self._started_at > SETTLING:
            self._jumps, self._unconfirmed = [self._jumps[-1], seconds], True

    def restart(self) -> None:
        """Take note that the pose was set anew from outside."""
        self._started_at, self._jumps = math.inf, [-math.inf, -math.inf]

    def update(self, report: Report, support: Support, seconds: float) -> None:
        """Take an audit's report."""
        if report.agreeing or report.against or support.incoming:
            self._started_at = min(self._started_at, seconds)
        heard = _heard_against(support)
        against = report.against | heard
        of_map, of_all = _backing(report, support)
        map_against = sum(peer is None for peer, _ in against)
        faults: list[str] = []
        warnings: list[str] = []
        for (peer, _), text in against.items():
            confirmed = of_all >= 2 if peer is not None else of_map > max(map_against, 1)
            is_anchor = not support.covariance.any()
            (warnings if is_anchor or (confirmed and support.robust) else faults).append(text)
        # All that it sees may agree on a pose that is off by its sensor's mounting.
        if len(heard) > (1 if of_map else 2) and len(heard) == _observers(support):
            faults += heard.values()
        if report.faults:  # They explain the rest.
            faults, warnings = list(report.faults), []
        if support.contested and support.covariance.any():
            faults.append(CONTESTED)
        suspect = against or any(each.has_outliers for each in support.neighbours.values())
        if support.hangs and suspect and not report.faults:
            faults.append(HANGS)
        self.objects = bool(faults)
        self._hold(faults or self._of_jumps(of_all, seconds), warnings, seconds)
        self.disputed = sorted({peer for peer, _ in report.against if peer is not None})

    def _of_jumps(self, backing: int, seconds: float) -> list[str]:
        before, last = self._jumps
        self._unconfirmed &= backing < 2 and seconds - last < AFTER_JUMP
        if last - before < REPEATED and seconds - last < REPEATED:
            return [JUMPED_AGAIN]
        return [JUMPED] if self._unconfirmed else []

    def _hold(self, faults: list[str], warnings: list[str], seconds: float) -> None:
        self._since = min(self._since, seconds) if faults or warnings else math.inf
        self._found_for += max(seconds - self._found_at, 0.0)
        self._found_at = seconds if faults else math.inf
        lasted = seconds - self._since >= ONSET
        self.warnings = [text for text in warnings if lasted and text not in faults]
        if faults and (lasted or self.faults):
            self.faults, self._until = faults, seconds + min(self._found_for, LINGER)
        elif seconds > self._until:
            self.faults = []


def _heard_against(support: Support) -> dict[tuple[str | None, str], str]:
    return {
        (peer, ""): f"the detections that {peer!r} makes of it contradict the other readings"
        for peer, neighbour in support.neighbours.items()
        if neighbour.disputes
    }


def _observers(support: Support) -> int:
    return sum(each.reading is not None for each in support.neighbours.values())


def _backing(report: Report, support: Support) -> tuple[int, int]:
    """Count the agreeing sources of the map, and all that are not this node's own echo.

    A neighbour that is less certain may only have followed this node. But a fixed device that is
    confirmed in depth, or agrees with three neighbours, is no accident.
    """
    of_map = sum(peer is None for peer, _ in report.agreeing)
    readings = [peer for peer, _ in report.agreeing if peer is not None]
    readings += [peer for peer, agrees in support.incoming.items() if agrees]
    ours = np.linalg.det(support.covariance)
    upstream = [
        peer
        for peer in readings
        if peer in support.neighbours and np.linalg.det(support.neighbours[peer].covariance) < ours
    ]
    is_sure = support.depth < SINGLE or len(set(readings)) > 2
    return of_map, of_map + len(upstream) + 2 * is_sure
