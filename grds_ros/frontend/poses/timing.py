"""Choose, for each target, how its detections' stamps map to those of both ends' odometry."""

from collections.abc import Callable

from grds_ros.frontend.poses.misfit import Choice, Ends, Evidence, Shift, Where
from grds_ros.frontend.poses.motion import PeerMotion
from grds_ros.frontend.poses.stamps import Clocks, Stamps
from grds_ros.geometry.poses import PoseSpace
from grds_ros.measurements.base import Measurement

OUTDATING = 0.2
"""Seconds. If a shift changes by more, what the old one aligned is off by a decimetre."""


class Timing:
    """`on_change` gets a target whose earlier detections turn out to have been aligned wrongly."""

    def __init__(self, space: PoseSpace, own: Where, on_change: Callable[[str], None]) -> None:
        self.stamps = Stamps()
        self.remount: Callable[[str, Measurement, Ends], Ends] = lambda label, seen, ends: ends
        """Moves the ends of a target's detection by what has been calibrated."""
        self._space, self._own, self._on_change = space, own, on_change
        self._evidence: dict[str, Evidence] = {}
        self._chosen: dict[str, Choice] = {}
        self._used: dict[str, Shift] = {}

    def shift(self, label: str, peer: PeerMotion | None) -> tuple[Clocks, Shift]:
        """Return how to align a stamped detection."""
        name, index = self._chosen.get(label, ("", 0))
        explanations = self.stamps.explanations(label)
        clocks = next((each for each in explanations if each.name == name), explanations[0])
        return clocks, _shifts(clocks, peer)[index]

    def unstamped(self, peer: PeerMotion | None) -> tuple[Clocks, Shift]:
        """Return how to align a detection that was stamped with the machine's time."""
        clocks = Clocks("", self.stamps.odometry_offset(), 0.0)
        return clocks, _shifts(clocks, peer)[0]

    def check(
        self, label: str, stamp: float, seen: Measurement | None, peer: PeerMotion | None
    ) -> None:
        """Take a stamped detection before it is used, and choose anew for those that follow."""
        _, shift = self.shift(label, peer)
        if self._used.get(label, shift).distance(shift) > OUTDATING:
            self._on_change(label)
        self._used[label] = shift
        if seen is None or not (seen.is_complete and seen.of_marker):
            return
        if label not in self._evidence:
            self._evidence[label] = Evidence(self._space)
        if self._evidence[label].add(stamp, seen):
            ends = Ends(self._own, peer.at, peer.marker) if peer else Ends(self._own)
            ends = self.remount(label, seen, ends)
            if choice := self._evidence[label].weigh(
                shift, lambda: self._options(label, peer), ends
            ):
                self._chosen[label], self.stamps.proven = choice, choice[0]

    def forget(self, label: str | None) -> None:
        """Forget one target, or the detections of all."""
        if label is None:
            self._evidence.clear()
            return
        self.stamps.forget(label)
        for held in (self._evidence, self._chosen, self._used):
            held.pop(label, None)

    def _options(self, label: str, peer: PeerMotion | None) -> dict[Choice, Shift]:
        return {
            (clocks.name, index): shift
            for clocks in self.stamps.explanations(label)
            for index, shift in enumerate(_shifts(clocks, peer))
        }


def _shifts(clocks: Clocks, peer: PeerMotion | None) -> list[Shift]:
    """Return three: one for each of `PeerMotion.offsets`."""
    own = clocks.sensor - clocks.odometry
    if peer is None or not peer.latest.moving:
        return [Shift(own, 0.0)] * 3
    return [Shift(own, clocks.sensor + offset) for offset in peer.offsets()]
