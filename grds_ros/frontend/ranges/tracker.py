"""Follow a node that has a place: keep its filter's members current, and notice when it is lost."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np

from grds_ros.frontend.ranges.belief import Belief, inverse_of, point_of, turn_about, unturned
from grds_ros.frontend.ranges.filter import NeighbourhoodFilter
from grds_ros.frontend.ranges.report import Device, Placement
from grds_ros.frontend.ranges.sights import Key
from grds_ros.geometry.linalg import weaken
from grds_ros.geometry.poses import PoseSpace
from grds_ros.graph.frames import ANCHORS_FRAME
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.point import point_jacobian

MAX_MEMBERS = 12
"""The filter's cost grows with the cube of its links. Further neighbours wait for a free place."""
IDLE = 30.0
"""Seconds without a sight after which a member gives up its place to one that waits."""
NEWCOMER = 9.0
"""On the covariance that a neighbour joins with. Much of its error is this node's too, which would
count twice as independent evidence."""
ACQUAINTED, WEANED = 3.0, 20.0
"""Seconds after which the sights have tied a newcomer to the others, and its own word is taken.
The second is for one that has just found its place from them, and so knows nothing more."""
LOOSE_TURN = 1.0
"""The variance of the heading that a radio without one gets in the filter. Held at zero, it would
stop the fleet from turning as a whole, and so claim to know how the fleet is turned."""
ADOPTION_PERIOD = 1.0
ELSEWHERE = 36.0
"""The squared Mahalanobis distance at which two beliefs cannot be of one place."""
FORGETTING = 0.1
"""The weight of a link's newest reading in its share of unsound ones."""
RECENT = 10.0
"""Seconds for which a silent link still has a say in whether the node is lost."""
SPELL = 0.25
"""The share of unsound readings from which a link is in a spell of them."""
ONSET, SPELL_LENGTH, RARE = 2.0, 3.0, 9.0
"""A link is blocked about e^−ONSET of the time, for SPELL_LENGTH seconds on average. Spells whose
joint chance is below e^−RARE are not put down to obstacles: one link for 21 s, or two for 7 s."""


@dataclass
class _Refusals:
    """Of one link's recent readings."""

    since: float
    """When it was last in no spell."""
    heard: float
    unsound: float = 0.0
    blocked: float = 0.0
    """The part of `unsound` that read long."""


class Tracker:
    """What lies beyond the neighbourhood reaches the filter through the neighbours' own beliefs."""

    def __init__(
        self, space: PoseSpace, own: Key, device: Device, start: Placement, robust: bool
    ) -> None:
        self.filter = NeighbourhoodFilter(space, start.pose.mean, start.bias, robust)
        self._space, self._own, self._in_map = space, own, start.frame.id == ANCHORS_FRAME
        self._devices: dict[Key, Device] = {}
        self._adopt_at: dict[Key, float] = {}
        self._sighted_at: dict[Key, float] = {}
        self._refusals: dict[Key, _Refusals] = {}
        """Of this node's links, by their other ends."""
        self._adopted: set[Key] = set()
        self._points: set[Key] = set()
        """The members that have no heading."""
        self._add(own, device, start.pose)

    def hang_on(self, key: Key, device: Device, belief: Belief, seconds: float) -> None:
        """Take in the one neighbour that the start was found from, whose error it shares.

        As a newcomer, its place relative to this node would have to be learnt again, from a prior
        that may be too vague to linearise at.
        """
        self._add(key, device, belief, carries=self._own)
        self._sighted_at[key] = self._adopt_at[key] = seconds

    def follow(
        self,
        devices: Mapping[Key, Device],
        placed: Mapping[Key, Belief],
        fresh: Collection[Key],
        searching: Collection[Key],
        seconds: float,
    ) -> None:
        """Move on to now. `placed` are the neighbours in this frame, `fresh` those that have just
        spoken, and `searching` those that lately had no place.
        """
        for key in self.filter.members[1:]:
            if key not in placed or devices[key].life != self._devices[key].life:
                self._remove(key)
        drifts = {}
        for key in self.filter.members:
            now, before = devices[key], self._devices[key]
            position, rotation = np.maximum(np.subtract(now.variances, before.variances), 0.0)
            self._devices[key] = now
            if position or rotation:
                drifts[key] = now.base, float(position), float(rotation)
        self.filter.drift(drifts)
        for key in filter(placed.__contains__, fresh):
            if key in self._devices and seconds >= self._adopt_at[key]:
                self._adopt(key, placed[key], seconds)
            if key not in self._devices and self._make_room(seconds):
                self._add(
                    key, devices[key], Belief(placed[key].mean, NEWCOMER * placed[key].covariance)
                )
                self._sighted_at[key] = seconds
                self._adopt_at[key] = seconds + (WEANED if key in searching else ACQUAINTED)

    def update(self, sights: np.ndarray, seconds: float) -> None:
        """Take those sights whose ends are both members, or a member and a landmark of its map."""
        ends = list(zip(sights["source"].tolist(), sights["target"].tolist(), strict=True))
        held = self._devices
        usable = [a in held and (b in held or (b < 0 and self._in_map)) for a, b in ends]
        if not any(usable):
            return
        judged = np.column_stack(self.filter.update(sights[usable])).tolist()
        for pair, (sound, blocked) in zip(compress(ends, usable), judged, strict=True):
            if self._own in pair:
                other = pair[pair[0] == self._own]
                link = self._refusals.setdefault(other, _Refusals(seconds, seconds))
                link.since = seconds if link.unsound < SPELL else link.since
                link.unsound += FORGETTING * (1 - sound - link.unsound)
                link.blocked += FORGETTING * (blocked - link.blocked)
                link.heard = self._sighted_at[other] = seconds

    def unsound(self, seconds: float) -> dict[Key, float]:
        """Return, by its other end, the share of each live link's readings that were refused."""
        return {key: link.unsound for key, link in self._live(seconds).items()}

    def may_be_blocked(self, seconds: float) -> bool:
        """Return whether obstacles explain the refused readings as well as a wrong place does."""
        links = self._live(seconds).values()
        spells = [link for link in links if link.unsound >= SPELL]
        if any(link.unsound - link.blocked > SPELL / 2 for link in spells):
            return False  # No obstacle shortens a range.
        rarity = sum(ONSET + (link.heard - link.since) / SPELL_LENGTH for link in spells)
        return rarity - math.log(math.comb(len(links), len(spells))) < RARE

    def _live(self, seconds: float) -> dict[Key, _Refusals]:
        return {key: each for key, each in self._refusals.items() if seconds - each.heard < RECENT}

    def belief(self) -> Belief:
        """Return this node's state. One with no heading is unturned, with its antenna in place."""
        held, space, axes = self.filter.belief(self._own), self._space, self._space.axes
        if self._own not in self._points:
            return held
        antenna = self._devices[self._own].antenna[:axes]
        return unturned(space, point_of(space, held, antenna), antenna)

    def is_elsewhere(self, key: Key, belief: Belief) -> bool:
        """Return whether a belief in a member contradicts the filter's."""
        ours, (value, information) = self.filter.belief(key), self._factor(key, belief)
        step = self._space.local(ours.mean, value)
        return bool(step @ weaken(information, ours.covariance) @ step > ELSEWHERE)

    def _add(self, key: Key, device: Device, belief: Belief, carries: Key | None = None) -> None:
        axes, covariance = self._space.axes, belief.covariance
        if not device.moving and not covariance[axes:, axes:].any():
            self._points.add(key)
            turn = turn_about(device.antenna[:axes])
            covariance = covariance + LOOSE_TURN * turn @ turn.T
        self.filter.add(key, Belief(belief.mean, covariance), carries)
        self._devices[key] = device

    def _factor(self, key: Key, belief: Belief) -> Difference:
        """Of a member with no heading, a belief tells only where its antenna is."""
        if key not in self._points:
            return Difference(belief.mean, inverse_of(belief.covariance))
        space, axes, pose = self._space, self._space.axes, self.filter.belief(key).mean
        antenna = self._devices[key].antenna[:axes]
        point, covariance = point_of(space, belief, antenna)
        slope = space.rotation(pose) @ point_jacobian(antenna)
        pose[:axes] += point - space.transform(pose, antenna)
        return Difference(pose, slope.T @ inverse_of(covariance) @ slope)

    def _adopt(self, key: Key, belief: Belief, seconds: float) -> None:
        self._adopt_at[key], is_new = seconds + ADOPTION_PERIOD, key not in self._adopted
        self._adopted.add(key)
        if self.is_elsewhere(key, belief):  # It has jumped, and joins anew.
            self._remove(key)
        elif is_new or self._vagueness(key, belief) < self._vagueness(self._own, self.belief()):
            # After its first word, what a vaguer neighbour believes is mostly an echo.
            self.filter.adopt(key, self._factor(key, belief))

    def _vagueness(self, key: Key, belief: Belief) -> float:
        base = self._devices[key].base[: self._space.axes]
        return float(point_of(self._space, belief, base).covariance.trace())

    def _make_room(self, seconds: float) -> bool:
        if len(self.filter.members) >= MAX_MEMBERS:
            idlest = min(self.filter.members[1:], key=self._sighted_at.__getitem__)
            if seconds - self._sighted_at[idlest] > IDLE:
                self._remove(idlest)
        return len(self.filter.members) < MAX_MEMBERS

    def _remove(self, key: Key) -> None:
        self.filter.remove(key)
        del self._devices[key], self._adopt_at[key], self._sighted_at[key]
        self._refusals.pop(key, None)
        self._points.discard(key)
        self._adopted.discard(key)
