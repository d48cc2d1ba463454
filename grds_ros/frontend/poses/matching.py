"""Hold each detection until both devices' odometry at its stamp is known."""

import secrets
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from grds_ros.frontend.clock import SteadyClock
from grds_ros.frontend.poses.aligned import Detected, TimeAligned
from grds_ros.frontend.poses.motion import NO_MARKER, Motion, PeerMotion
from grds_ros.frontend.poses.odometry import Odometry
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.frontend.poses.track import FIXED, HISTORY, Place
from grds_ros.geometry.checks import MAX_VALUE, check_numbers, to_pose_in
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import MAX_NEIGHBOURS
from grds_ros.measurements.base import Measurement

INITIAL_POSE = "initial pose"
MAX_PENDING = 1000
WAIT = 3.0
"""Seconds for which a detection waits for odometry."""
SLACK = 0.1
"""After half that wait, odometry from this many seconds earlier or later will do."""


class _Pending(NamedTuple):
    label: str
    seen: Measurement
    stamp: float | None
    """0 is the time of the next tick, and None that of the first odometry."""
    absolute: bool
    arrived: float


class Matcher:
    """Knows this device's odometry, its neighbours', and the landmarks."""

    def __init__(
        self, space: PoseSpace, settings: PoseSettings, on_reset: Callable[[str], None]
    ) -> None:
        self.odometry = Odometry(space, settings)
        self.landmarks: dict[str, Array] = {}
        """Each one's map←marker: a position of 3 numbers, or a pose of 7."""
        self.marker: tuple[float, ...] = NO_MARKER
        self.reset_count = float(secrets.randbits(40))
        self.pending: list[_Pending] = []
        self.unmatched = 0
        self._space = space
        self._moving, self._window = settings.moving, settings.window
        self._on_reset = on_reset
        self._clock = SteadyClock(longest_step=WAIT / 2)
        self._now: float | None = None
        self._peers: dict[str, PeerMotion] = {}
        self._unstamped: deque[Array] = deque(maxlen=1)

    @property
    def seconds(self) -> float:
        """The time on a clock that never goes back."""
        return self._clock.seconds

    def add_odometry(self, pose: ArrayLike, stamp: float) -> None:
        """Take odom←base. One with no stamp counts from the next tick."""
        check_numbers("the stamp", [stamp], 1, MAX_VALUE)
        state = to_pose_in(self._space, pose)
        if stamp:
            self._move(stamp, state)
        else:
            self._unstamped.append(state)

    def add(self, target: str, seen: Measurement, stamp: float) -> None:
        """Take a detection of a peer or a landmark."""
        self._hold(_Pending(target, seen, stamp, False, self.seconds))

    def add_absolute(self, source: str, seen: Measurement, stamp: float) -> None:
        """Take the map's detection of this device."""
        self._hold(_Pending(source, seen, stamp, True, self.seconds))

    def add_initial(self, seen: Measurement) -> None:
        """Take this device's pose at its newest odometry, or at its first if none has come."""
        self.forget(INITIAL_POSE)
        rows = self.odometry.track.rows
        stamp = rows[-1][0] if rows else None if self._moving else 0.0
        self._hold(_Pending(INITIAL_POSE, seen, stamp, True, self.seconds))

    def hear(self, peer: str, numbers: Sequence[float]) -> None:
        """Take a neighbour's motion."""
        motion = Motion.decode(self._space, numbers)
        known = self._peers.pop(peer, None)
        if known is None or not known.continues_with(motion):
            self._on_reset(peer)
            known = PeerMotion(self._space, motion)
        known.hear(motion, motion.now if self._now is None else self._now)
        self._peers[peer] = known
        if len(self._peers) > MAX_NEIGHBOURS:
            longest_silent = next(iter(self._peers))
            del self._peers[longest_silent]
            self._on_reset(longest_silent)

    def motion(self, sure: bool) -> Motion:
        """Return this device's own motion."""
        if not self._moving:
            return Motion(marker=self.marker)
        variances, rows = self.odometry.track.variances, self.odometry.stretch()
        return Motion(True, self.reset_count, sure, self._now or 0.0, self.marker, variances, rows)

    def drift(self, peer: str | None = None) -> Array | None:
        """Return the drift until now of this device or of a peer, or None if it is fixed."""
        if peer is None:
            return self.odometry.track.drift if self._moving else None
        return self._peers[peer].track.drift if self.moves(peer) else None

    def moves(self, peer: str) -> bool:
        """Return whether a neighbour has said that it has odometry."""
        return peer in self._peers and self._peers[peer].latest.moving

    def unsure(self) -> set[str]:
        """Return the neighbours that doubt their own poses."""
        return {peer for peer, known in self._peers.items() if not known.latest.sure}

    def awaited(self) -> list[str]:
        """Return the peers whose detections are still waiting."""
        return [each.label for each in self.pending if self._is_of_peer(each)]

    def forget(self, peer: str | None) -> None:
        """Drop the waiting detections of one target, or all but the initial pose."""
        self.pending = [
            each
            for each in self.pending
            if (each.label == INITIAL_POSE if peer is None else each.label != peer)
        ]

    def match(self, now: float) -> Iterator[tuple[str | None, TimeAligned]]:
        """Yield the readings that can now be made, each with its peer, or None for the map."""
        self._clock.advance(now)
        self._now = now
        if self._unstamped:
            self._move(now, self._unstamped.pop())
        pending, self.pending = self.pending, []
        left = Counter(each.label for each in pending)
        for each in pending:
            each = each._replace(stamp=now) if each.stamp == 0 else each
            left[each.label] -= 1
            if reading := self._align(each, now):
                yield each.label if self._is_of_peer(each) else None, reading
            elif self._can_wait(each, newer=left[each.label]):
                self.pending.append(each)
            else:
                self.unmatched += 1

    def _move(self, stamp: float, pose: Array) -> None:
        if self.odometry.pose is None:
            self.pending = [
                each._replace(stamp=stamp, arrived=self.seconds) if each.stamp is None else each
                for each in self.pending
            ]
        self.odometry.add(stamp, pose)

    def _hold(self, detection: _Pending) -> None:
        check_numbers("the stamp", [detection.stamp or 0.0], 1, MAX_VALUE)
        if not detection.seen.information.any():
            return
        if len(self.pending) >= MAX_PENDING:
            labels = Counter(each.label for each in self.pending)
            busiest = labels.most_common(1)[0][0]
            del self.pending[[each.label for each in self.pending].index(busiest)]
            self.unmatched += 1
        self.pending.append(detection)

    def _is_of_peer(self, detection: _Pending) -> bool:
        return not detection.absolute and detection.label not in self.landmarks

    def _can_wait(self, detection: _Pending, newer: int) -> bool:
        """A fixed device's last detections stay true, so they wait for their peer however long."""
        lasting = not self._moving and detection.label not in self._peers and newer < self._window
        return lasting or detection.stamp is None or self.seconds - detection.arrived <= WAIT

    def _align(self, detection: _Pending, now: float) -> TimeAligned | None:
        label, seen, stamp, absolute, arrived = detection
        if stamp is None:
            return None
        slack = SLACK if self.seconds - arrived > WAIT / 2 else 0.0
        own = self.odometry.track.at(stamp, slack) if self._moving else FIXED
        if own is None:
            return None
        other: Place | None = FIXED
        marker, landmark = None, None if absolute else self.landmarks.get(label)
        if not absolute and landmark is None:
            if label not in self._peers:
                return None
            other = self._peers[label].at(stamp, slack)
            marker = self._peers[label].marker
        if other is None:
            return None
        moves = own.pose is not None or other.pose is not None
        time = self.seconds - (min(max(now - stamp, -HISTORY), HISTORY) if moves else 0.0)
        detected = Detected(seen, own, other, marker, landmark, absolute)
        return detected.aligned(self._space, label, time)
