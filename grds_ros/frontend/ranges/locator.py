"""Decide where a node's place comes from: its detections, a survey, a search, and then a filter."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.ranges.belief import EXACT, Belief, inverse_of, point_of, unturned
from grds_ros.frontend.ranges.history import History
from grds_ros.frontend.ranges.neighbourhood import Neighbourhood
from grds_ros.frontend.ranges.report import NOT_SURVEYED, Device, Layout, Placement, Report
from grds_ros.frontend.ranges.search import Known, search
from grds_ros.frontend.ranges.sights import BEARING, Key
from grds_ros.frontend.ranges.survey import survey
from grds_ros.frontend.ranges.tracker import Tracker
from grds_ros.geometry.poses import PoseSpace
from grds_ros.graph.frames import ANCHORS_FRAME, Frame
from grds_ros.measurements.difference import Difference

PERIOD, SLOW_PERIOD, HURRY = 1.0, 3.0, 20.0
"""Seconds between two searches or surveys: the second once HURRY seconds have brought no change."""
FOUNDING_WAIT = 1.5
"""Seconds that a node waits for a frame before it founds one, and again for each node ahead."""
FOUNDING_DRIVE = 0.5
"""Metres that a robot must drive to found a frame: nobody can take a heading from a point."""
SUSPECT, LOST, LOST_FOR = 0.25, 0.6, 4.0
"""The shares of refused readings at which a node searches for a better place, and at which it
doubts its own; and the seconds after which that doubt makes it unhealthy."""
LISTEN = 5.0
"""Seconds of readings that a place needs. A link may be blocked for all of a shorter time."""
KNOWN_POINT = 0.5
"""The largest standard error, in metres, of a neighbour that a survey builds on."""
CAUTION = 6.0
"""On the covariance of a search. Some three sights on end share their multipath, and its error goes
with that of the bias, which the filter is not told."""
LEAD_IN = 3.0
"""Seconds by which the cause of such refusals may precede them."""
TOLD_TURN, TOLD_SHIFT = 0.6, 3.0
"""The largest standard errors, in radians and metres, of a given pose that starts the filter. A
vaguer one only guides the search."""

CONTRADICTED = (
    "most of its ranges contradict its pose: check their unit, the landmarks' places, the ids of"
    " the topics, initial_pose and range_sigma"
)
LISTENING = "it has only just begun to range"
MOVES = "its ranges change, but it has no odometry_topic: a radio without one must stand still"


class Told(NamedTuple):
    """What the node's other sensors, or its parameters, say of its state."""

    factor: Difference
    frame: int


class Locator:
    """Times are steady seconds. `placement` is the result of the last `step`."""

    def __init__(self, space: PoseSpace, own: Key, device: Device, robust: bool) -> None:
        self.neighbourhood = Neighbourhood()
        self.history = History()
        self.placement: Placement | None = None
        self.tracker: Tracker | None = None
        self.jumps = 0
        """How often the place has been set anew."""
        self._space, self._own, self._robust = space, own, robust
        self._devices = {own: device}
        self._rng = np.random.default_rng(int(own))
        self._rivals = np.empty((0, space.size))
        self._won = self._has_bearings = False
        self._first_base = device.base
        self._seconds = self._due = self._changed_at = 0.0
        self._sighted_since = self._suspect_since = self._lost_since = math.inf

    @property
    def fault(self) -> str:
        """Why the place cannot be trusted, if there is one and it cannot."""
        if self._seconds - self._lost_since > LOST_FOR:
            return CONTRADICTED
        return self.placement.open if self.placement else ""

    @property
    def is_oriented(self) -> bool:
        """Whether readings can show the node's heading."""
        return self._devices[self._own].moving or self._has_bearings

    def leave(self) -> None:
        """Give up the place, and what it was found from."""
        self.placement = self.tracker = None
        self._suspect_since = self._lost_since = math.inf
        self._changed_at = self._seconds
        self.history.forget(self._own)

    def step(
        self, seconds: float, device: Device, sights: np.ndarray, told: list[Told], fixed: bool
    ) -> Report:
        """Take the node's new sights and the neighbours', and return what to tell those."""
        elapsed, self._seconds = seconds - self._seconds, seconds
        self._meet({self._own: device, **self.neighbourhood.devices()})
        self._has_bearings |= bool((sights["kind"] >= BEARING).any())
        heard, fresh = self.neighbourhood.collect(self._own, sights, seconds)
        self._remember(heard)
        self._age(elapsed)
        for each in told:
            self._start_from(each, fixed)
        if seconds >= self._due and not fixed:
            hurries = seconds - self._changed_at < HURRY
            self._due = seconds + (PERIOD if hurries else SLOW_PERIOD)
            self._locate(told)
        if self.tracker and self.placement:
            self._track(self.tracker, self.placement, heard, fresh, told)
        return Report(device, self.placement, self._lost_since < math.inf, sights)

    def _meet(self, devices: dict[Key, Device]) -> None:
        for key, before in self._devices.items():
            if key not in devices or devices[key].life != before.life:
                self.history.forget(key)
                if key == self._own:
                    self.leave()
        self._devices = devices

    def _remember(self, sights: np.ndarray) -> None:
        """Hold the node's own links, and if it stands still, all between others that do."""
        ends = zip(sights["source"].tolist(), sights["target"].tolist(), strict=True)
        kept = sights[[self._own in pair or self._are_still(self._own, *pair) for pair in ends]]
        if len(kept):
            self.history.add(kept, self._devices, self._seconds)
            self._sighted_since = min(self._sighted_since, self._seconds)

    def _are_still(self, *keys: Key) -> bool:
        return all(key < 0 or not self._devices[key].moving for key in keys)

    def _age(self, elapsed: float) -> None:
        if place := self.placement:
            ages = [each.frame.age for each in self._in_frame(place.frame).values()]
            frame = Frame(place.frame.id, max([place.frame.age + elapsed, *ages]))
            self.placement = place._replace(frame=frame)

    def _in_frame(self, frame: Frame) -> dict[Key, Placement]:
        settled = self.neighbourhood.settled()
        return {key: place for key, place in settled.items() if place.frame.id == frame.id}

    def _is_settled_in(self, frame: Frame) -> bool:
        """Return whether the node has a place in this frame, or in a better one."""
        place = self.placement
        if place is None or place.open:
            return False
        return place.frame.id == frame.id or place.frame.rank() > frame.rank()

    def _set(self, place: Placement, tracked: bool) -> None:
        before = self.placement
        if before is None or before.open != place.open or before.frame.id != place.frame.id:
            self._changed_at = self._seconds
        if before and before.frame.id == place.frame.id:
            place = place._replace(frame=before.frame)
        self.jumps += bool(tracked or before is None or before.open or place.open)
        self.placement, self._suspect_since, self._lost_since = place, math.inf, math.inf
        start = self._space, self._own, self._devices[self._own], place, self._robust
        self.tracker = Tracker(*start) if tracked else None

    def _start_from(self, told: Told, fixed: bool) -> None:
        space, axes, frame = self._space, self._space.axes, Frame(told.frame)
        if self._is_settled_in(frame):
            return
        pose, device = (
            Belief(told.factor.value, inverse_of(told.factor.information)),
            self._devices[self._own],
        )
        if (
            np.linalg.eigvalsh(point_of(space, pose, device.base[:axes]).covariance)[-1]
            > TOLD_SHIFT**2
        ):
            return
        if np.linalg.eigvalsh(pose.covariance[axes:, axes:])[-1] > TOLD_TURN**2:
            if self.is_oriented:
                return
            pose = unturned(
                space, point_of(space, pose, device.antenna[:axes]), device.antenna[:axes]
            )
        self._set(Placement(pose, self.neighbourhood.bias(), frame), tracked=not fixed)

    def _track(
        self,
        tracker: Tracker,
        place: Placement,
        sights: np.ndarray,
        fresh: list[Key],
        told: list[Told],
    ) -> None:
        seconds, reports = self._seconds, self.neighbourhood.reports
        placed = {key: each.pose for key, each in self._in_frame(place.frame).items()}
        tracker.follow(self._devices, placed, fresh, self.neighbourhood.searching(seconds), seconds)
        tracker.update(sights, seconds)
        for factor, frame in told:
            if frame == place.frame.id:
                tracker.filter.adopt(self._own, factor)
        pose = tracker.belief()
        self.placement = place._replace(pose=pose, bias=tracker.filter.bias())
        # A neighbour that doubts its own place is no witness, unless there is no other.
        links = tracker.unsound(seconds)
        shares = [links[key] for key in links if key < 0 or not reports[key].doubts]
        share = float(np.mean(shares or list(links.values()) or 0.0))
        if share > SUSPECT and self._suspect_since == math.inf:
            self.history.forget_before(seconds - LEAD_IN)
            self._changed_at = seconds
        self._suspect_since = min(self._suspect_since, seconds) if share > SUSPECT else math.inf
        self._lost_since = min(self._lost_since, seconds) if share > LOST else math.inf

    def _locate(self, told: list[Told]) -> None:
        """Look for a place in the best frame that is within reach, or else found one."""
        linked = self.history.linked_to(self._own)
        settled = self.neighbourhood.settled()
        frames = [place.frame for key, place in settled.items() if key in linked]
        frames += [Frame(ANCHORS_FRAME)] * any(key < 0 for key in self.history.ends())
        frames += [self.placement.frame] if self.placement else []
        frame = max(frames, key=Frame.rank, default=None)
        if frame is None:
            self._found()
        elif self.tracker and self._is_settled_in(frame):
            # Some place always fits the few readings of a blocked link.
            if self._suspect_since < math.inf and not self.tracker.may_be_blocked(self._seconds):
                self._search(frame, told)
        elif self.is_oriented or not self._survey(frame):
            self._search(frame, told)

    def _found(self) -> None:
        """Radios that stand still go first, and then robots, each in the order of their keys."""
        reports, device = self.neighbourhood.reports, self._devices[self._own]
        order = sorted(self._devices, key=lambda key: (self._devices[key].moving, key))
        waited = self._seconds - self._sighted_since
        if waited < (not device.moving) * LISTEN + FOUNDING_WAIT * (
            device.moving + order.index(self._own)
        ):
            return
        if any(report.placement for report in reports.values()):
            return
        frame = Frame(ANCHORS_FRAME + 1 + int(self._own) + (int(device.life) % 2**12 << 49))
        if not self.is_oriented:
            self._survey(frame, founds=True)
        elif not device.moving or math.dist(device.base, self._first_base) > FOUNDING_DRIVE:
            pose = Belief(self._space.identity(), EXACT * np.eye(self._space.dim))
            self._set(Placement(pose, self.neighbourhood.bias(), frame), tracked=True)

    def _too_early(self) -> str:
        return LISTENING if self._seconds - self._sighted_since < LISTEN else ""

    def _search(self, frame: Frame, told: list[Told]) -> None:
        reports, own, in_map = self.neighbourhood.reports, self._own, frame.id == ANCHORS_FRAME
        poses = {k: each.pose for k, each in self._in_frame(frame).items() if not reports[k].doubts}
        history = self.history.select(
            lambda *ends: own in ends and any(k in poses or (k < 0 and in_map) for k in ends)
        )
        if not len(history[0]):
            return
        prior = next((each.factor for each in told if each.frame == frame.id), None)
        known = Known(self._devices, poses, self.neighbourhood.bias(), prior)
        held = self.placement.pose.mean[None] if self.placement else self._rivals[:0]
        guesses = np.vstack([self._rivals, held])
        found = search(self._space, own, self.is_oriented, history, known, guesses, self._rng)
        found = found._replace(open=found.open or self._too_early())
        # One set of guesses can miss a rival, so a winner must win twice.
        confirmed, self._won = self._won and not found.open, not found.open
        self._rivals = found.rivals
        place = Placement(found.pose, known.bias, frame, found.open)
        if confirmed:
            tracker = self.tracker if self._is_settled_in(frame) else None
            if tracker is None or tracker.is_elsewhere(own, found.pose):
                wider = CAUTION * (found.pose.covariance - found.inherited) + found.inherited
                self._set(place._replace(pose=Belief(found.pose.mean, wider)), tracked=True)
                sources = {*history[0]["source"].tolist(), *history[0]["target"].tolist()} - {own}
                if self.tracker and len(sources) == 1 and (key := sources.pop()) in poses:
                    self.tracker.hang_on(key, self._devices[key], poses[key], self._seconds)
            self._won = False
        elif not found.open:
            self._due = self._seconds
        elif self.placement is None or self.placement.open:
            self._set(place, tracked=False)

    def _survey(self, frame: Frame, founds: bool = False) -> bool:
        """Return whether the survey has settled the matter, or else nothing can."""
        space, axes, own, before = self._space, self._space.axes, self._own, self.placement
        if before and before.frame.id != frame.id:
            before = None
        ranges = self.history.select(self._are_still)[0]
        ranges = ranges[ranges["kind"] < BEARING]
        is_founder = founds or bool(before and before.depth == 0 and frame.id != ANCHORS_FRAME)
        known, depth = ({}, 0) if is_founder else self._known_points(frame, ranges, before)
        if not known and not is_founder:  # Its parent has gone, and it goes on from its own layout.
            known, depth = (before.layout, before.depth) if before else ({}, 0)
        last = before.layout if before else {}
        found = survey(axes, own, ranges, known, last, self._rng) if known or is_founder else None
        if found is None or (found.open and founds):
            return False
        pose = unturned(space, found.own, self._devices[own].antenna[:axes])
        cause = MOVES if self.history.is_changing(own, self._are_still) else found.open
        cause = cause or self._too_early()
        if cause and not (
            before and before.depth != NOT_SURVEYED and (is_founder or not before.open)
        ):
            # A robot that passes may settle it, and a worse frame is better than none.
            has_robots = not self._are_still(*self.history.linked_to(own))
            if has_robots or (before is None and self.placement and not self.placement.open):
                return False
        place = Placement(pose, found.bias, frame, cause, depth, found.layout)
        linked = self.history.linked_to(own) & self._in_frame(frame).keys()
        if not cause and frame.id == ANCHORS_FRAME and not self._are_still(*linked):
            # Robots range to it from ever new places, and show the bias: a filter can use that.
            self._set(Placement(pose, self.neighbourhood.bias(), frame), tracked=True)
        else:
            self._set(place, tracked=False)
        return True

    def _known_points(
        self, frame: Frame, ranges: np.ndarray, before: Placement | None
    ) -> tuple[Layout, int]:
        """Return the antennas whose places in a frame are known, and the depth that they give."""
        space, axes = self._space, self._space.axes
        others = {k: each for k, each in self._in_frame(frame).items() if self._are_still(k)}
        own_depth = before.depth if before and not before.open else math.inf
        parents = [(each.depth, k) for k, each in others.items() if 0 <= each.depth < own_depth]
        known: dict[Key, Belief] = dict(others[min(parents)[1]].layout) if parents else {}
        for key, place in others.items():
            if place.depth == NOT_SURVEYED:
                point = point_of(space, place.pose, self._devices[key].antenna[:axes])
                known |= {key: point} if point.covariance.trace() < KNOWN_POINT**2 else {}
        if frame.id == ANCHORS_FRAME:
            known |= _landmarks(ranges, axes)
        return known, min(parents)[0] + 1 if parents else 0


def _landmarks(ranges: np.ndarray, axes: int) -> Mapping[Key, Belief]:
    exact = np.zeros((axes, axes))
    return {
        float(r["target"]): Belief(r["far"][:axes], exact) for r in ranges[ranges["target"] < 0]
    }
