"""Judge whether a node's readings agree with each other, with odometry and with its estimate.

A fleet that is wired wrongly still converges. Three things give it away: a source or a whole
sensor whose readings keep disagreeing (`tally`), a mounting or a scale that explains what looked
like drift (`calibration`), and jumps. `standing` decides what follows for the pose.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.base import Neighbour
from grds_ros.frontend.poses.aligned import TimeAligned
from grds_ros.frontend.poses.calibration import Calibration, Finding, Part, find
from grds_ros.frontend.poses.condense import Drifts, weights_at
from grds_ros.frontend.poses.diagnosis import (
    Group,
    describe_mounting,
    describe_scale,
    diagnose,
    is_traceable,
)
from grds_ros.frontend.poses.tally import Tally
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import MAX_NEIGHBOURS, some
from grds_ros.measurements.loss import REJECTED_BELOW

DISAGREES_BELOW = 0.4
"""The Cauchy weight of a reading that disagrees. Gaussian noise gets there once in 100."""
SPACING = 0.2
"""Seconds between two readings of one source that are judged. Closer ones share their errors."""
SETTLE = 0.4
"""Seconds that the estimate has to take a reading in, before that is judged against it."""
STALE = 10.0
"""Seconds of newer readings after which a source no longer counts. Time alone changes nothing:
a robot that has stopped seeing is as right or wrong as it was."""
HELD = 8
STRIDE = 0.25
"""So many readings of a source are kept for a diagnosis, so many metres or radians apart."""
FADE = 150
"""Such readings, after which a calibration has faded by 1/e: about a minute of driving."""
SIGNIFICANT = 20.0
"""The squared distance of a finding that counts. Chance gets there once in 6,000 for three axes."""
DIAGNOSIS_PERIOD = 10.0
"""Seconds between two diagnoses, of which each costs about 0.1 s."""

Key = tuple[str, str | None, str]
"""A source: its sensor, the peer or None for the map, and the label."""


@dataclass
class _Source:
    topic: str
    tally: Tally = field(default_factory=Tally)
    held: deque[TimeAligned] = field(default_factory=lambda: deque(maxlen=HELD))
    time: float = -math.inf
    moves: bool = False
    weight: float = 1.0
    """If neither end moves: that of the reading in use, at the estimate."""

    @property
    def contradicts(self) -> bool:
        return self.tally.contradicts or self.weight < REJECTED_BELOW

    @property
    def agrees(self) -> bool:
        is_judged = len(self.tally) > 0 or not self.moves
        return is_judged and self.tally.share < 0.5 and not self.contradicts


class Scene(NamedTuple):
    """What readings are judged against."""

    x: Array
    neighbours: Mapping[str, Neighbour]
    drifts: Callable[[str | None], Drifts]
    """Until now, of the link to a peer or to the map."""
    still: Callable[[str | None, str], tuple[float, Tally | None] | None]
    """Of a peer and a label at rest: the weight in use and its stream's tally, if it is held."""
    seconds: float


class Report(NamedTuple):
    """What an audit has found."""

    faults: list[str]
    """Of whole sensors, or of the odometry."""
    against: dict[tuple[str | None, str], str]
    """The peers (or None) and labels whose readings are contradictory, each with a description."""
    agreeing: list[tuple[str | None, str]]


class Audit:
    """Is given every reading, and asked for a report once or twice a second."""

    def __init__(self, space: PoseSpace) -> None:
        self._space = space
        self._sources: dict[Key, _Source] = {}
        self._sensors: dict[str, Tally] = {}
        self._waiting: deque[tuple[Key, TimeAligned]] = deque(maxlen=10 * MAX_NEIGHBOURS)
        self._calibrations: dict[tuple[str, str | None], Calibration] = {}
        self._finding: tuple[str, str | None, Finding] | None = None
        self._mistakes: dict[str, str] = {}
        self._diagnosed_at: dict[str, float] = {}
        self._diagnoses: dict[str, Generator[None, None, str]] = {}

    def add(self, peer: str | None, reading: TimeAligned) -> None:
        """Take a reading of a peer or of the map."""
        origin = reading.detected and reading.detected.seen.origin
        absolute = reading.detected and reading.detected.absolute
        sensor = origin.frame or origin.topic if origin else reading.label if absolute else ""
        key = sensor, peer, reading.label
        source = self._sources.get(key)
        if source is None or (reading.moves and reading.time - source.time > STALE):
            self._make_room()
            source = self._sources[key] = _Source(origin.topic if origin else "")
        source.moves = reading.moves
        if not reading.moves:
            source.time, source.held = reading.time, deque([reading], HELD)
        elif reading.time - source.time >= SPACING * 0.99:
            source.time = reading.time
            self._waiting.append((key, reading))

    def unlink(self, peer: str | None) -> None:
        """Take note that a Z has jumped, so that earlier readings of it no longer hold."""
        for (_, each), calibration in self._calibrations.items():
            if each == peer:
                calibration.unlink()
        for key, source in self._sources.items():
            if key[1] == peer:
                source.tally = Tally()
        kept = [(key, reading) for key, reading in self._waiting if key[1] != peer]
        self._waiting = deque(kept, self._waiting.maxlen)

    def restart(self) -> None:
        """Take note that this node has jumped. What was judged at its old pose no longer counts."""
        self._waiting.clear()
        self._calibrations.clear()
        self._sensors = {k: v for k, v in self._sensors.items() if self._mistakes.get(k)}
        self._finding = None
        for source in self._sources.values():
            source.tally = Tally()

    def work(self) -> None:
        """Take one step of a diagnosis, if one is under way."""
        for sensor, diagnosis in self._diagnoses.items():
            try:
                next(diagnosis)
            except StopIteration as end:
                self._mistakes[sensor] = end.value or self._mistakes.get(sensor, "")
                del self._diagnoses[sensor]
            return

    def review(self, scene: Scene) -> Report:
        """Judge the readings that have come since the last review, and sum up."""
        self._judge_waiting(scene)
        sources = self._current(scene)
        against = {
            key[1:]: f"{self._name(key[0], [source])} of {key[2]!r} contradict the other readings"
            for key, source in sources.items()
            if source.contradicts
        }
        faults = []
        for sensor in dict.fromkeys(key[0] for key in sources):
            own = {key: source for key, source in sources.items() if key[0] == sensor}
            faults += self._sensor_faults(sensor, own, scene)
        if self._finding and self._finding[1] is not None:
            _, peer, finding = self._finding
            against[peer, peer or ""] = f"the detections of {peer!r} do not fit its motion: " + (
                f"its marker {describe_mounting(self._space, finding.value)}"
                if finding.part is Part.MARKER
                else "check the scale of its odometry"
            )
        agreeing = [
            k[1:] for k, source in sources.items() if source.agrees and k[1:] not in against
        ]
        return Report(faults, against, agreeing)

    def _make_room(self) -> None:
        """False ids must not fill the memory."""
        if len(self._sources) >= 4 * MAX_NEIGHBOURS:
            del self._sources[min(self._sources, key=lambda key: self._sources[key].time)]
            pairs = {key[:2] for key in self._sources}
            self._calibrations = {k: v for k, v in self._calibrations.items() if k in pairs}

    def _z(self, scene: Scene, peer: str | None) -> Array | None:
        if peer is None:
            return scene.x
        neighbour = scene.neighbours.get(peer)
        return None if neighbour is None else self._space.between(scene.x, neighbour.estimate)

    def _judge_waiting(self, scene: Scene) -> None:
        due: dict[str | None, list[tuple[Key, TimeAligned]]] = {}
        while self._waiting and scene.seconds - self._waiting[0][1].time >= SETTLE:
            key, reading = self._waiting.popleft()
            if key in self._sources:
                due.setdefault(key[1], []).append((key, reading))
        judged, strides = [], 0
        for peer, rows in due.items():
            if (z := self._z(scene, peer)) is not None:
                weights = weights_at(self._space, [r for _, r in rows], z, scene.drifts(peer))
                judged += [(*row, z, w) for row, w in zip(rows, weights.tolist(), strict=True)]
        for key, reading, z, weight in sorted(judged, key=lambda row: row[1].time):
            source = self._sources[key]
            source.tally.add(weight < DISAGREES_BELOW)
            self._sensors.setdefault(key[0], Tally()).add(weight < DISAGREES_BELOW)
            if not source.held or _stride(self._space, source.held[-1], reading) >= STRIDE:
                source.held.append(reading)
                if weight >= REJECTED_BELOW and source.tally.share < 0.5:
                    if key[:2] not in self._calibrations:
                        self._calibrations[key[:2]] = Calibration(self._space)
                    self._calibrations[key[:2]].add(reading, z, weight)
                    strides += 1
        if strides:
            self._calibrate(math.exp(-strides / FADE))

    def _calibrate(self, kept: float) -> None:
        """Keep the one finding that explains the most, if it is significant."""
        space, forms = self._space, {}
        for key, calibration in self._calibrations.items():
            calibration.fade(kept)
            forms[key] = calibration.without_z()
        findings: list[tuple[str, str | None, Finding]] = []
        for sensor in dict.fromkeys(sensor for sensor, _ in forms):
            own = [form for key, form in forms.items() if key[0] == sensor]
            parts = Part.MOUNT, Part.SCALE, Part.ODOMETRY
            findings += [(sensor, None, find(space, part, own)) for part in parts]
        for (sensor, peer), form in forms.items():
            parts_of_peer = () if peer is None else (Part.MARKER, Part.PEER_ODOMETRY)
            findings += [(sensor, peer, find(space, part, [form])) for part in parts_of_peer]
        # Each further number of θ explains one more by chance; twice that is Akaike's penalty.
        best = max(findings, key=lambda each: each[2].square - 2 * len(each[2].value))
        needed = (SIGNIFICANT + 2 * (len(best[2].value) - 3)) / (2 if self._finding else 1)
        self._finding = best if best[2].square > needed else None

    def _current(self, scene: Scene) -> dict[Key, _Source]:
        """Return the sources that still count, with the weights of those at rest brought up."""
        moving = [s.time for s in self._sources.values() if s.moves and len(s.tally)]
        current = {}
        for key, source in list(self._sources.items()):
            if source.moves:
                if source.time >= max(moving, default=0.0) - STALE:
                    current[key] = source
            elif (still := scene.still(*key[1:])) is None:
                del self._sources[key]
            elif self._z(scene, key[1]) is not None:
                source.weight, source.tally = still[0], still[1] or source.tally
                current[key] = source
        return current

    def _sensor_faults(self, sensor: str, own: dict[Key, _Source], scene: Scene) -> list[str]:
        still = [source for source in own.values() if not source.moves]
        wrong = sum(s.contradicts or s.weight < DISAGREES_BELOW for s in still)
        moves = len(still) < len(own)
        found = self._finding
        finding = found[2] if found and found[:2] == (sensor, None) else None
        fails = len(still) == wrong > 1 or (
            moves and self._sensors.get(sensor, Tally()).contradicts
        )
        # A few outliers in a row can be most of a camera's links, but no one mistake explains them.
        is_disputed = not moves and any(each.disputes for each in scene.neighbours.values())
        if not (
            fails
            or finding
            or is_disputed
            or 2 * sum(s.contradicts for s in own.values()) >= len(own)
        ):
            self._mistakes.pop(sensor, None)
            return []
        self._start_diagnosis(sensor, own, scene)
        mistake = self._mistakes.get(sensor) or (self._describe(finding) if finding else "")
        if not (fails or mistake):
            return []
        what = "each other or the odometry" if moves else "the other readings"
        likely = f"; likely cause: {mistake}" if mistake else f": check {CHECK}"
        return [f"{self._name(sensor, own.values())} contradict {what}{likely}"]

    def _start_diagnosis(self, sensor: str, own: dict[Key, _Source], scene: Scene) -> None:
        # Until the mistake has a name, each second brings readings that may tell it.
        period = DIAGNOSIS_PERIOD / (1 if self._mistakes.get(sensor) else 4)
        last = self._diagnosed_at.get(sensor, -math.inf)
        if sensor in self._diagnoses or scene.seconds - last < period:
            return
        readings: dict[str | None, list[TimeAligned]] = {}
        for (_, peer, _), source in own.items():
            readings.setdefault(peer, []).extend(filter(is_traceable, source.held))
        groups = []
        for peer, held in readings.items():
            if held and (z := self._z(scene, peer)) is not None:
                theirs = None if peer is None else scene.neighbours[peer].reading
                value = None if theirs is None else self._space.inverse(theirs.value)
                groups.append(Group(sorted(held, key=lambda each: each.time), z, value))
        if sum(len(group.readings) for group in groups) > 1:
            self._diagnosed_at[sensor] = scene.seconds
            self._diagnoses[sensor] = diagnose(self._space, groups)

    def _describe(self, finding: Finding) -> str:
        if finding.part is Part.MOUNT:
            return f"the sensor's mounting {describe_mounting(self._space, finding.value)}"
        if finding.part is Part.SCALE:
            return describe_scale(max(1 + finding.value[0], 0.1), True)
        return "the scale of the odometry, or of the detections, is wrong"

    @staticmethod
    def _name(sensor: str, sources: Iterable[_Source]) -> str:
        topics = sorted({source.topic for source in sources} - {"", sensor})
        name = f"the detections from {sensor!r:.60}" if sensor else "the detections"
        return f"{name} ({some(topics)})" if topics else name


CHECK = "the sensor's frame, mounting, units and noise"


def _stride(space: PoseSpace, one: TimeAligned, other: TimeAligned) -> float:
    """Return the most that either end has moved between two readings, in metres or radians."""
    assert one.detected is not None and other.detected is not None
    pairs = (one.detected.own, other.detected.own), (one.detected.other, other.detected.other)
    steps = [
        space.local(a.pose, b.pose) for a, b in pairs if a.pose is not None and b.pose is not None
    ]
    return float(np.abs(steps).max(initial=0.0))
