"""What neighbours must know of a device in order to use their detections of it.

The numbers are: whether it moves, its odometry reset count, its clock, its odometry's offset, an
echo (2), its marker (7), its antenna (3), then rows of a stamp, a drift and a pose. All but the
newest row are differences from it, in single precision. A fixed device with no marker or antenna
sends none, unless it hears a robot.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from grds_ros.errors import Refused
from grds_ros.frontend.poses.stamps import LeastLag
from grds_ros.frontend.poses.track import FIXED, Place, Track
from grds_ros.geometry.checks import MAX_VALUE, check_numbers, rounded, to_pose
from grds_ros.geometry.poses import PoseSpace

NO_MARKER = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
NO_ANTENNA = (0.0, 0.0, 0.0)
HEADER = 16
MAX_ROWS = 32
"""Three times what a robot sends."""
SKEW = 5.0
"""Seconds. With no echo to tell, a broadcast that seems older has a wrong clock, not a delay."""
AGREE = 0.02
"""Seconds. Clocks that may be this close are taken as equal, as chrony keeps them."""
NO_ECHO = (-1.0, 0.0)


class Motion(NamedTuple):
    """The `motion` of a broadcast."""

    moving: bool = False
    reset_count: float = 0.0
    """It changes when earlier detections of the device no longer hold, as after a restart."""
    now: float = 0.0
    marker: tuple[float, ...] = NO_MARKER
    antenna: tuple[float, ...] = NO_ANTENNA
    rows: Sequence[Sequence[float]] = ()
    odometry_offset: float = 0.0
    """The seconds to add to the rows' stamps, to have the time of the clock that gave `now`."""
    echo: tuple[float, float] = NO_ECHO
    """One neighbour's reset count, which names it, and the least lag of its broadcasts here.
    Neighbours take turns, so a broadcast does not grow with their number."""

    def encode(self) -> list[float]:
        """Return the numbers to send."""
        if self == Motion():
            return []
        head = [float(self.moving), self.reset_count, self.now, self.odometry_offset, *self.echo]
        head += *self.marker, *self.antenna
        if not self.rows:
            return head
        older = rounded(np.subtract(self.rows, self.rows[-1])[:-1], np.float32)
        return [*head, *older.ravel().tolist(), *self.rows[-1]]

    @classmethod
    @lru_cache(maxsize=64)  # In a replay each has many readers.
    def decode(cls, space: PoseSpace, numbers: tuple[float, ...]) -> "Motion":
        """Undo `encode`, or raise InputError."""
        if not len(numbers):
            return cls()
        width = 2 + space.size
        count = min(max(len(numbers) - HEADER, 0) // width, MAX_ROWS)
        check_numbers("the motion", numbers, HEADER + count * width, MAX_VALUE)
        moving, reset_count, now, offset, whose, lag = numbers[:6]
        marker, antenna = tuple(numbers[6:13]), tuple(numbers[13:HEADER])
        table = np.reshape(numbers[HEADER:], (count, width))
        table[:-1] += table[-1:]
        rows = table.tolist()
        if any(earlier[0] >= later[0] for earlier, later in pairwise(rows)):
            raise Refused("bad motion", "the stamps of its odometry do not increase")
        if rows and rows[-1][1] < 0:
            raise Refused("bad motion", "its odometry has a negative variance")
        for pose in [marker, *rows] if space.axes == 3 else [marker]:
            if abs(sum(part * part for part in pose[-4:]) - 1) > 1e-5:
                raise Refused("bad motion", "a quaternion in its motion is not of unit length")
        return cls(bool(moving), reset_count, now, marker, antenna, rows, offset, (whose, lag))


class PeerClock:
    """How far a neighbour's clock is ahead of this node's: θ, found as NTP does (RFC 5905).

    Its broadcasts lag by delay − θ here, and ours by delay + θ there, which it echoes. No delay is
    negative, so θ lies between −lag and the echo, and midway if the delays are equal.
    """

    def __init__(self) -> None:
        self.lag = LeastLag()
        self.echo: float | None = None

    @property
    def midway(self) -> float:
        """θ if the delays are equal."""
        return -self.lag.value if self.echo is None else (self.echo - self.lag.value) / 2

    def offset(self, exact: bool) -> float:
        """Return θ: zero if delays can explain the lags, or if they are not `exact` and small."""
        lag = self.lag.value
        if not exact:
            return self.midway if abs(self.midway) > SKEW else 0.0
        may_agree = lag >= -AGREE and (lag <= SKEW if self.echo is None else self.echo >= -AGREE)
        return 0.0 if may_agree else self.midway


class PeerMotion:
    """One reset count of a neighbour's motion. Its clock outlives that."""

    def __init__(self, space: PoseSpace, motion: Motion, clock: PeerClock) -> None:
        self.latest = motion
        self.marker = None if motion.marker == NO_MARKER else to_pose(motion.marker)
        self.track = Track(space)
        self.clock = clock
        self.clock_offset = 0.0

    def continues_with(self, motion: Motion) -> bool:
        """Return whether detections from before `motion` still hold after it."""
        last = self.latest
        alike = motion.moving == last.moving and motion.marker == last.marker
        return alike and (not motion.moving or motion.reset_count == last.reset_count)

    def hear(self, motion: Motion) -> None:
        """Take in a broadcast's motion."""
        self.latest = motion
        if motion.rows:
            self.track.extend(motion.rows)

    def offsets(self) -> tuple[float, float, float]:
        """Return what to add to this machine's time, to have the stamps of its odometry.

        The first is the likeliest. The second holds if it took a latency for an offset, and the
        third if its clock is off by less than the network's delay.
        """
        odometry = self.latest.odometry_offset
        return self.clock_offset - odometry, self.clock_offset, self.clock.midway - odometry

    def at(self, stamp: float, slack: float = 0.0) -> Place | None:
        """Return where the neighbour was at a stamp of its odometry, if that is known."""
        return self.track.at(stamp, slack) if self.latest.moving else FIXED
