"""Hold each detection until both devices' odometry at its stamp is known."""

import secrets
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.frontend.clock import SteadyClock
from grds_ros.frontend.poses.aligned import Detected
from grds_ros.frontend.poses.misfit import Shift
from grds_ros.frontend.poses.motion import (
    NO_ANTENNA,
    NO_ECHO,
    NO_MARKER,
    Motion,
    PeerClock,
    PeerMotion,
)
from grds_ros.frontend.poses.odometry import Odometry
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.frontend.poses.streams import Passed
from grds_ros.frontend.poses.timing import Timing
from grds_ros.frontend.poses.track import FIXED, HISTORY, Place
from grds_ros.geometry.checks import MAX_VALUE, check_numbers, to_pose_in
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import MAX_NEIGHBOURS
from grds_ros.measurements.range import Range
from grds_ros.smoother.readings import Source

INITIAL_POSE = "initial pose"
MAX_PENDING = 1000
"""WAIT seconds of ten cameras at 30 Hz."""
WAIT = 3.0
"""Seconds for which a detection waits for odometry."""
SLACK = 0.1
"""After half that wait, odometry from this many seconds earlier or later will do."""


class _Pending(NamedTuple):
    source: Source
    passed: Passed
    stamp: float | None
    """0 is the time of the next tick, and None that of the first odometry."""
    arrived: float
    stamped: bool = False
    """Whether the stamp is the sensor's. If not, it is the machine's time of arrival."""

    @property
    def label(self) -> str:
        return self.source.label


class Matcher:
    """Knows this device's odometry, its neighbours', and the landmarks."""

    def __init__(
        self, space: PoseSpace, settings: PoseSettings, on_reset: Callable[[str], None]
    ) -> None:
        self.odometry = Odometry(space, settings)
        self.landmarks: dict[str, Array] = {}
        """Each one's map←marker: a position of 3 numbers, or a pose of 7."""
        self.marker: tuple[float, ...] = NO_MARKER
        self.antenna: tuple[float, ...] = tuple(settings.antenna_position) or NO_ANTENNA
        self.reset_count = float(secrets.randbits(40))
        self.pending: list[_Pending] = []
        self.unmatched = 0
        self.mistimed = 0
        """How many of the unmatched had odometry at both ends, only not at their stamps."""
        self.timing = Timing(space, self._own_at, self._on_retimed)
        self._space = space
        self._moving, self._window = settings.moving, settings.window
        self._on_reset = on_reset
        self._clock = SteadyClock(longest_step=WAIT / 2)
        self._now: float | None = None
        self._peers: dict[str, PeerMotion] = {}
        self._turn = 0
        self._unstamped: deque[Array] = deque(maxlen=1)

    @property
    def seconds(self) -> float:
        """The time on a clock that never goes back."""
        return self._clock.seconds

    def arrival(self) -> float:
        """Return the machine's time, or 0 if only the next tick will tell."""
        clock = self.timing.stamps.clock
        return clock() if clock else 0.0

    def restart(self) -> None:
        """Take the next odometry as the first, and have neighbours drop what they have seen."""
        self.odometry.restart()
        self.reset_count += 1

    def clock_offsets(self) -> dict[str, float]:
        """Return by how many seconds each moving neighbour's machine is ahead of this one."""
        return {peer: self._peers[peer].clock_offset for peer in self._peers if self.moves(peer)}

    def add_odometry(self, pose: ArrayLike, stamp: float) -> None:
        """Take odom←base. One with no stamp counts from its arrival, or else from the next tick."""
        check_numbers("the stamp", [stamp], 1, MAX_VALUE)
        state = to_pose_in(self._space, pose)
        if stamp := stamp or self.arrival():
            self.timing.stamps.note(None, stamp)
            self._move(stamp, state)
        else:
            self._unstamped.append(state)

    def arrive(self, label: str, stamp: float) -> None:
        """Note the arrival of a detection, whether or not it will be used."""
        check_numbers("the stamp", [stamp], 1, MAX_VALUE)
        if stamp:
            self.timing.stamps.note(label, stamp)

    def add(self, source: Source, passed: Passed) -> None:
        """Take a detection of a peer or a landmark, or the map's of this device."""
        stamp = passed.stamp
        self._hold(_Pending(source, passed, stamp or self.arrival(), self.seconds, bool(stamp)))

    def add_initial(self, passed: Passed) -> None:
        """Take this device's pose at its newest odometry, or at its first if none has come."""
        self.forget(INITIAL_POSE)
        rows = self.odometry.track.rows
        stamp = rows[-1][0] if rows else None if self._moving else 0.0
        self._hold(_Pending(Source(None, INITIAL_POSE), passed, stamp, self.seconds))

    def hear(self, peer: str, numbers: Sequence[float]) -> None:
        """Take a neighbour's motion."""
        motion = Motion.decode(self._space, tuple(numbers))
        known = self._peers.pop(peer, None)
        if known is None or not known.continues_with(motion):
            self._on_reset(peer)
            known = PeerMotion(self._space, motion, known.clock if known else PeerClock())
        known.hear(motion)
        if motion.moving or motion.echo != NO_ECHO:
            self._compare_clocks(known)
        self._peers[peer] = known
        if len(self._peers) > MAX_NEIGHBOURS:
            longest_silent = next(iter(self._peers))
            del self._peers[longest_silent]
            self._on_reset(longest_silent)

    def motion(self) -> Motion:
        """Return this device's own motion."""
        now, echo = self._now or 0.0, self._echo()
        motion = Motion(marker=self.marker, antenna=self.antenna)
        if self._moving or echo != NO_ECHO:
            motion = motion._replace(reset_count=self.reset_count, now=now, echo=echo)
        if not self._moving:
            return motion
        offset = self.timing.stamps.odometry_offset()
        return motion._replace(moving=True, rows=self.odometry.stretch(), odometry_offset=offset)

    def moves(self, peer: str) -> bool:
        """Return whether a neighbour has said that it has odometry."""
        return peer in self._peers and self._peers[peer].latest.moving

    def forget(self, peer: str | None) -> None:
        """Drop the waiting detections of one target, or all but the initial pose."""
        self.timing.forget(peer)
        self.pending = [
            each
            for each in self.pending
            if (each.label == INITIAL_POSE if peer is None else each.label != peer)
        ]

    def match(self, now: float) -> Iterator[Detected]:
        """Yield the detections whose odometry is now known."""
        self._clock.advance(now)
        self._now = now
        self.timing.stamps.tick(now, self.seconds)
        if self._unstamped:
            self._move(now, self._unstamped.pop())
        pending, self.pending = self.pending, []
        left = Counter(each.label for each in pending)
        for each in pending:
            each = each._replace(stamp=now) if each.stamp == 0 else each
            left[each.label] -= 1
            if reading := self._align(each, now):
                yield reading
            elif self._can_wait(each, newer=left[each.label]):
                self.pending.append(each)
            else:
                self.unmatched += 1
                self.mistimed += self._has_odometry(each)

    def _compare_clocks(self, peer: PeerMotion) -> None:
        motion, exact = peer.latest, self.timing.stamps.clock is not None
        if (arrived := self.arrival() if exact else self._now) is not None:
            peer.clock.lag.add(arrived - motion.now, self.seconds)
        if motion.echo[0] == self.reset_count:
            peer.clock.echo = motion.echo[1]
        peer.clock_offset = peer.clock.offset(exact)

    def _echo(self) -> tuple[float, float]:
        """Clocks matter only between two devices of which one moves."""
        heard = sorted(
            (peer.latest.reset_count, peer.clock.lag.value)
            for peer in self._peers.values()
            if peer.clock.lag.run and (self._moving or peer.latest.moving)
        )
        self._turn += 1
        return heard[self._turn % len(heard)] if heard else NO_ECHO

    def _own_at(self, stamp: float, slack: float = 0.0) -> Place | None:
        return self.odometry.track.at(stamp, slack) if self._moving else FIXED

    def _on_retimed(self, label: str) -> None:
        if label in self._peers:
            self._on_reset(label)

    def _has_odometry(self, detection: _Pending) -> bool:
        """An end that has not started, or is not heard, is no sign of a wrong clock."""
        if self._moving and self.odometry.pose is None:
            return False
        peer = self._peers.get(detection.label)
        started = peer is not None and (not peer.latest.moving or bool(peer.track.rows))
        return started or not self._is_of_peer(detection)

    def _move(self, stamp: float, pose: Array) -> None:
        if self.odometry.pose is None:
            self.pending = [
                each._replace(stamp=stamp, arrived=self.seconds) if each.stamp is None else each
                for each in self.pending
            ]
        self.odometry.add(stamp, pose)

    def _hold(self, detection: _Pending) -> None:
        if not detection.passed.measurement.information.any():
            return
        if len(self.pending) >= MAX_PENDING:
            labels = Counter(each.label for each in self.pending)
            busiest = labels.most_common(1)[0][0]
            del self.pending[[each.label for each in self.pending].index(busiest)]
            self.unmatched += 1
        self.pending.append(detection)

    def _is_of_peer(self, detection: _Pending) -> bool:
        return detection.source.peer is not None

    def _can_wait(self, detection: _Pending, newer: int) -> bool:
        """A fixed device's last detections stay true, so they wait for their peer however long."""
        lasting = not self._moving and detection.label not in self._peers and newer < self._window
        return lasting or detection.stamp is None or self.seconds - detection.arrived <= WAIT

    def _align(self, detection: _Pending, now: float) -> Detected | None:
        label, stamp, passed = detection.label, detection.stamp, detection.passed
        seen = passed.measurement
        absolute = not self._is_of_peer(detection) and label not in self.landmarks
        peer = self._peers.get(label) if self._is_of_peer(detection) else None
        if stamp is None or (peer is None and self._is_of_peer(detection)):
            return None
        moves = self._moving or (peer is not None and peer.latest.moving)
        offset, shift = self._shift(detection, peer) if moves else (0.0, Shift(0.0, 0.0))
        slack = SLACK if self.seconds - detection.arrived > WAIT / 2 else 0.0
        own = self._own_at(stamp + shift.own, slack)
        other = peer.at(stamp + shift.other, slack) if peer else FIXED
        if own is None or other is None:
            return None
        if moves and detection.stamped:
            self.timing.check(label, stamp, None if absolute else seen, peer)
        age = min(max(now - stamp - offset, -HISTORY), HISTORY) if moves else 0.0
        marker = peer.marker if peer else None
        if peer and isinstance(seen, Range) and seen.biased:  # It ends at the peer's antenna.
            far = seen.far if seen.far.any() else np.array(peer.latest.antenna)
            passed, marker = passed._replace(measurement=replace(seen, far=far)), None
        landmark = None if peer else self.landmarks.get(label)
        return Detected(detection.source, passed, self.seconds - age, own, other, marker, landmark)

    def _shift(self, detection: _Pending, peer: PeerMotion | None) -> tuple[float, Shift]:
        """Return what takes a stamp to the machine's time, and to the two odometries'."""
        if detection.label == INITIAL_POSE:  # It has the stamp of some odometry.
            return self.timing.stamps.odometry_offset(), Shift(0.0, 0.0)
        if detection.stamped:
            clocks, shift = self.timing.shift(detection.label, peer)
        else:
            clocks, shift = self.timing.unstamped(peer)
        return clocks.sensor, shift
