"""Follow a node that has a place: keep its filter's members current, and notice when it is lost."""

from collections.abc import Collection, Mapping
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
        self._unsound: dict[Key, tuple[float, float]] = {}
        """Of this node's link to each other end: the share of its readings, and the last's time."""
        self._adopted: set[Key] = set()
        self._points: set[Key] = set()
        """The members that have no heading."""
        self._add(own, device, start.pose)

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
        shares = self.filter.update(sights[usable]).tolist()
        for pair, sound in zip(compress(ends, usable), shares, strict=True):
            if self._own in pair:
                other = pair[pair[0] == self._own]
                share = self._unsound.get(other, (0.0, 0.0))[0]
                self._unsound[other] = share + FORGETTING * (1 - sound - share), seconds
                self._sighted_at[other] = seconds

    def unsound(self, seconds: float) -> dict[Key, float]:
        """Return, by its other end, the share of each live link's readings that were refused."""
        return {key: share for key, (share, at) in self._unsound.items() if seconds - at < RECENT}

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

    def _add(self, key: Key, device: Device, belief: Belief) -> None:
        axes, covariance = self._space.axes, belief.covariance
        if not device.moving and not covariance[axes:, axes:].any():
            self._points.add(key)
            turn = turn_about(device.antenna[:axes])
            covariance = covariance + LOOSE_TURN * turn @ turn.T
        self.filter.add(key, Belief(belief.mean, covariance))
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
        self._unsound.pop(key, None)
        self._points.discard(key)
        self._adopted.discard(key)
