"""What neighbours must know of a device in order to use their detections of it.

The numbers are: whether it moves, its odometry reset count, whether it is sure of its pose, its
clock, its marker (7), the sums of its odometry's variances (2), then rows of a stamp and a pose.
A fixed device with no marker sends none.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from grds_ros.errors import Refused
from grds_ros.frontend.poses.track import FIXED, Place, Track
from grds_ros.geometry.checks import MAX_VALUE, check_numbers, to_pose
from grds_ros.geometry.poses import PoseSpace

NO_MARKER = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
HEADER = 13
MAX_ROWS = 32
SKEW = 5.0
"""Clocks that differ by more seconds than this are taken to disagree, and not to be delayed."""


class Motion(NamedTuple):
    """The `motion` of a broadcast."""

    moving: bool = False
    reset_count: float = 0.0
    """It changes when earlier detections of the device no longer hold: it restarted or was lost."""
    sure: bool = True
    now: float = 0.0
    marker: tuple[float, ...] = NO_MARKER
    variances: tuple[float, float] = (0.0, 0.0)
    rows: Sequence[Sequence[float]] = ()

    def encode(self) -> list[float]:
        """Return the numbers to send."""
        if not self.moving and self.marker == NO_MARKER:
            return []
        head = [float(self.moving), self.reset_count, float(self.sure), self.now]
        return [*head, *self.marker, *self.variances, *(x for row in self.rows for x in row)]

    @classmethod
    def decode(cls, space: PoseSpace, numbers: Sequence[float]) -> "Motion":
        """Undo `encode`, or raise InputError."""
        if not len(numbers):
            return cls()
        width = 1 + space.size
        count = min(max(len(numbers) - HEADER, 0) // width, MAX_ROWS)
        check_numbers("the motion", numbers, HEADER + count * width, MAX_VALUE)
        moving, reset_count, sure, now, *marker, position, rotation = numbers[:HEADER]
        rows = [numbers[start : start + width] for start in range(HEADER, len(numbers), width)]
        if any(earlier[0] >= later[0] for earlier, later in pairwise(rows)):
            raise Refused("bad motion", "the stamps of its odometry do not increase")
        if min(position, rotation) < 0:
            raise Refused("bad motion", "its odometry has a negative variance")
        for pose in [marker, *rows] if space.axes == 3 else [marker]:
            if abs(sum(part * part for part in pose[-4:]) - 1) > 1e-6:
                raise Refused("bad motion", "a quaternion in its motion is not of unit length")
        return cls(
            bool(moving), reset_count, bool(sure), now, tuple(marker), (position, rotation), rows
        )


class PeerMotion:
    """One reset count of a neighbour's motion, on this node's clock."""

    def __init__(self, space: PoseSpace, motion: Motion) -> None:
        self.latest = motion
        self.marker = None if motion.marker == NO_MARKER else to_pose(motion.marker)
        self.track = Track(space)
        self._skew = 0.0

    def continues_with(self, motion: Motion) -> bool:
        """Return whether detections from before `motion` still hold after it."""
        last = self.latest
        return (motion.moving, motion.reset_count, motion.marker) == (
            last.moving,
            last.reset_count,
            last.marker,
        )

    def hear(self, motion: Motion, now: float) -> None:
        """Take in a broadcast's motion, which arrived at about `now`."""
        self.latest = motion
        lead = motion.now - now
        if abs(lead) <= SKEW:
            self._skew = 0.0
        elif abs(lead - self._skew) > SKEW:
            self._skew = lead
        else:
            self._skew = max(self._skew, lead)  # The least delayed message tells it best.
        if motion.rows:
            self.track.extend(motion.rows, motion.variances)

    def at(self, stamp: float, slack: float) -> Place | None:
        """Return where the neighbour was, if that is known."""
        return self.track.at(stamp + self._skew, slack) if self.latest.moving else FIXED
