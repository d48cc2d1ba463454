"""The front end of a device whose state is a pose: from detections and odometry to factors."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.errors import InputError, Refused
from grds_ros.frontend.base import FrontEnd, View
from grds_ros.frontend.poses.aligned import Detected, factors_of
from grds_ros.frontend.poses.calibrator import Calibrator
from grds_ros.frontend.poses.inspector import Inspector
from grds_ros.frontend.poses.matching import INITIAL_POSE, Matcher
from grds_ros.frontend.poses.restless import Restless
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.frontend.poses.streams import Passed, Stream
from grds_ros.geometry.checks import to_pose
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import MAX_NEIGHBOURS
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.bearing import Bearing
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.kinds import RANGE, kind_of
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.range import Range
from grds_ros.measurements.sightline import Sightline
from grds_ros.smoother.advice import Adviser
from grds_ros.smoother.factors import Factors
from grds_ros.smoother.localiser import Localiser
from grds_ros.smoother.readings import Source
from grds_ros.smoother.smoother import Smoother

ANCHOR = "soft anchor"
LASTING = INITIAL_POSE, ANCHOR
"""The labels that no reset or timeout removes."""
MAX_STREAMS = 4 * MAX_NEIGHBOURS
"""False ids must not fill the memory."""
CARRIED = "its ranges change, but it has no odometry: a radio that moves needs odometry_topic"


class PoseFrontEnd(FrontEnd):
    """Takes detections and odometry, for a fixed device or a moving robot, and feeds a smoother.

    Stamps are seconds on the clock of `Agent.tick`, and 0 means now. Every input raises InputError
    for bad numbers, and then changes nothing.
    """

    def __init__(self, space: PoseSpace, settings: PoseSettings, name: str) -> None:
        self.space = space
        self.settings = settings
        self.matcher = Matcher(space, settings, on_reset=self._drop_link)
        self.smoother = Smoother(space, name, settings.lifetime, settings.calibrate)
        self.calibrator = Calibrator(self.smoother, self.matcher)
        self.adviser = Adviser(self.smoother.window, name)
        self.localiser = Localiser(self.smoother, settings.lost_after, settings.robust)
        self.inspector = Inspector(self.smoother)
        self.restless = Restless(self.smoother.readings)
        self.links = View()
        """Where all stand still: the readings, as last condensed."""
        self.links_grow = False
        """Whether views of targets keep changing its weights, so that epochs must freeze them."""
        self.initial: Detected | None = None
        """A pose that a user has given, until the agent has started from it."""
        self.listeners: list[Callable[[Factors, Sequence[Detected]], None]] = []
        """Each is told of the factors that go to the smoother."""
        self._streams: dict[Source, Stream] = {}
        self._matched: list[Detected] = []

    def set_marker(self, marker: ArrayLike) -> None:
        """Say where this device's own marker is: base←marker. Neighbours learn it from here."""
        self.matcher.marker = tuple(to_pose(marker, "the marker").tolist())

    def set_landmark(self, name: str, place: ArrayLike | None) -> None:
        """Declare a marker that runs no node, by its position (2 or 3 numbers) or pose (7).

        With None its place comes from the smoother's `landmarks`.
        """
        flat = np.asarray(() if place is None else place, dtype=float)
        if place is not None:
            flat = to_pose(flat) if len(flat) == SPACE.size else RelativePoint.of(flat).value
        self.matcher.landmarks[name] = flat

    def is_landmark(self, name: str) -> bool:
        return name in self.matcher.landmarks

    def set_initial_pose(self, pose: Measurement) -> None:
        """Say where the base is now in the map. This makes the device a soft anchor.

        A robot forgets where it was before. If the pose is wrong, detections overrule it.
        """
        self.matcher.add_initial(Passed(pose, 0.0, replaces=True))

    def set_anchor(self, prior: Difference) -> None:
        """Make a fixed device a soft anchor for good."""
        self.matcher.add(Source(None, ANCHOR), Passed(prior, 0.0, replaces=True))

    def add_odometry(self, pose: ArrayLike, stamp: float = 0.0) -> None:
        """Take odom←base. Only for a moving device."""
        if not self.settings.moving:
            raise InputError("a fixed device takes no odometry")
        self.matcher.add_odometry(pose, stamp)

    def add(self, target: str, measurement: Measurement, stamp: float = 0.0) -> None:
        if self.is_landmark(target) and not measurement.of_marker:
            raise Refused("not a peer", f"{target!r} is a landmark")
        if isinstance(measurement, Range) and measurement.biased:
            measurement = self._from_antenna(measurement)
        self._take(None if self.is_landmark(target) else target, target, measurement, stamp)

    def add_absolute(
        self, measurement: Measurement, stamp: float = 0.0, source: str = "absolute"
    ) -> None:
        """Take a measurement of this device's base from the map, which makes it a soft anchor."""
        self._take(None, source, measurement, stamp, absolute=True)

    def view(self, now: float) -> View:
        """Join the waiting detections to odometry, and return `links`."""
        for source, stream in self._streams.items():
            if passed := stream.flush(self.matcher.seconds, self._moves(source)):
                self.matcher.add(source, passed)
        for detection in self.matcher.match(now):
            if detection.source.label == INITIAL_POSE:
                self.initial, self._matched = detection, self._matched * (not self.settings.moving)
            self._matched.append(detection)
        return self.links

    @property
    def has_news(self) -> bool:
        """Whether `deliver` has something."""
        return bool(self._matched)

    def deliver(self) -> None:
        """Hand the matched detections to the smoother, as factors."""
        detections, self._matched = self._matched, []
        if not detections:
            return
        settings, readings = self.settings, self.smoother.readings
        rows, ranging = factors_of(self.space, detections), set()
        rows.robust[:] = settings.robust
        if (rows.kind == RANGE).any():
            ranging = {s.peer for s in readings.in_use() if s.incoming and s.channel == RANGE}
        for k, (each, moves) in enumerate(zip(detections, rows.moves.tolist(), strict=True)):
            rows.keep[k] = 1 if each.passed.replaces else 0 if moves else settings.window
            if isinstance(seen := each.passed.measurement, Range) and seen.biased:
                rows.has_offset[k] = settings.range_offset is None
                rows.has_scale[k] = settings.range_scale is None
                rows.share[k] /= 1 + (each.source.peer in ranging)  # Both report one exchange.
            if not each.source.mapped:
                self.inspector.add(each)
        self.calibrator.prepare(rows, detections)
        for listen in self.listeners:
            listen(self.calibrator.remounted(rows), detections)
        readings.add(rows, [each.source for each in detections])

    def map_to_odom(self, estimate: Array) -> Array:
        """Return what goes on TF, given the agent's estimate: map←odom, or map←base if fixed."""
        return self.space.compose(estimate, self.matcher.odometry.offset)

    def peers(self) -> Sequence[str]:
        own = (s.peer for s in self.smoother.readings.in_use() if not s.incoming)
        waiting = (source.peer for source in self._waiting())
        return [peer for peer in dict.fromkeys([*own, *waiting]) if peer is not None]

    def forget(self, peer: str | None = None) -> None:
        self.matcher.forget(peer)
        if peer is not None:
            self._streams = {s: each for s, each in self._streams.items() if s.peer != peer}
            self._drop_link(peer)
            return
        readings, self._streams = self.smoother.readings, {}
        self._matched = [each for each in self._matched if each.source.label in LASTING]
        lasting = (ANCHOR,) if self.settings.moving else LASTING
        readings.forget([not (s.label in lasting or s.incoming) for s in readings.sources])

    def held(self) -> int:
        readings = self.smoother.readings
        incoming = np.array([source.incoming for source in readings.sources], dtype=bool)
        own = len(readings.rows) - int(incoming[readings.rows.sources].sum())
        return own + len(self._waiting())

    def rejected(self) -> Sequence[str]:
        tallies = self.localiser.by_source.items() if self.settings.robust else ()
        return list(dict.fromkeys(s.label for s, t in tallies if t.rejected and not s.incoming))

    def faults(self) -> list[str]:
        """Return the causes of ill health that the streams show."""
        ranges = [stream.wanders for s, stream in self._streams.items() if s.channel == RANGE]
        return [CARRIED] * (2 * sum(ranges) > max(len(ranges), 1)) + self.calibrator.faults()

    def _from_antenna(self, seen: Range) -> Range:
        """Return a radio's range from its antenna, less the bias that is known."""
        settings = self.settings
        self.matcher.antenna = tuple(settings.antenna_position or seen.near.tolist())
        value = (seen.value - (settings.range_offset or 0.0)) / (settings.range_scale or 1.0)
        return replace(seen, value=value, near=np.array(self.matcher.antenna))

    def _moves(self, source: Source) -> bool:
        return self.settings.moving or (source.peer is not None and self.matcher.moves(source.peer))

    def _take(
        self, peer: str | None, label: str, seen: Measurement, stamp: float, absolute: bool = False
    ) -> None:
        origin, channel = seen.origin, kind_of(seen) if isinstance(seen, Sightline) else 0
        if isinstance(seen, Bearing):  # On the sensor's axes, only an elevation grows upwards.
            channel += 100 * bool((origin.raw if origin else seen).value[5])
        sensor = origin.frame if origin else label * absolute
        mapped = not absolute and self.is_landmark(label) and not len(self.matcher.landmarks[label])
        source = Source(peer, label, sensor, origin.topic if origin else "", channel, False, mapped)
        self.matcher.arrive(label, stamp)
        if source not in self._streams:
            if len(self._streams) >= MAX_STREAMS:
                del self._streams[min(self._streams, key=lambda s: self._streams[s].heard_at)]
            self._streams[source] = Stream(self.settings.window)
        # Only detections stream. A `Reading` may be sent once, and then must count.
        votes = self.settings.robust and seen.of_marker
        stream, seconds = self._streams[source], self.matcher.seconds
        if self.settings.lifetime and seconds - stream.heard_at > self.settings.lifetime:
            stream = self._streams[source] = Stream(self.settings.window)
        moves = self._moves(source)
        adds_up = moves or self.settings.window > 1 or isinstance(seen, Range)
        # Taking a repeat would keep a node from resting, but it renews a lifetime or a given pose.
        counts_once = adds_up or not (self.settings.lifetime or label == INITIAL_POSE)
        if counts_once and stream.repeats(seen, stamp) and stamp and self._holds(source):
            return
        if passed := stream.take(seen, stamp, seconds, moves, votes):
            self.matcher.add(source, passed)

    def _holds(self, source: Source) -> bool:
        """Once all of a source's readings have been dropped, they count again."""
        return source in self._waiting() or source in self.smoother.readings.in_use()

    def _waiting(self) -> list[Source]:
        return [each.source for each in self._matched] + [e.source for e in self.matcher.pending]

    def _drop_link(self, peer: str) -> None:
        """Forget this node's readings of a peer."""
        readings = self.smoother.readings
        self._matched = [each for each in self._matched if each.source.peer != peer]
        readings.forget([s.peer == peer and not s.incoming for s in readings.sources])
