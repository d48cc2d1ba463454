"""What a node that ranges tells its neighbours, five times a second, ahead of its `motion`.

The numbers are: MARK and their count; the header; if it has a place, its pose and bias with the
upper triangles of their covariances; rows of its layout; and then its sights.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.errors import Refused
from grds_ros.frontend.ranges.belief import BIAS, Belief
from grds_ros.frontend.ranges.sights import BEARING, ELEVATION, RANGE_WIDTH, WIDTH, Key, table
from grds_ros.geometry.checks import MAX_STATE, check_numbers
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.graph.frames import NO_FRAME, Frame

MARK = -1.0
"""A `Motion` never begins with a negative number."""
HEADER = 17
HALF = 2**32
"""A frame's id is too long for a double, and goes in two halves."""
MAX_SIGHTS = 96
"""In one report. With the rest, it then fits the limit on a broadcast's motion."""
NOT_SURVEYED = -1

Layout = Mapping[Key, Belief]
"""Where a survey has put each antenna. Only the mean variance of each is sent."""


class Device(NamedTuple):
    """What a node is, wherever it may be."""

    life: float
    """It changes when its odom frame does, so that earlier sights no longer hold."""
    moving: bool
    antenna: Array
    """(3,) in its base frame."""
    base: Array
    """(3,) where its base is now in its odom frame."""
    variances: tuple[float, float]
    """The sums so far of its odometry's variances, in position and in rotation."""


class Placement(NamedTuple):
    """Where a node holds itself to be."""

    pose: Belief
    """map←odom. A radio with no heading has no variance of rotation, as it is never turned."""
    bias: Belief
    frame: Frame
    open: str = ""
    """What the readings leave open, if anything. Nobody builds on the node until they settle it."""
    depth: int = NOT_SURVEYED
    """For a place from a survey: how many layouts lie between it and the frame's source."""
    layout: Layout = {}


class Report(NamedTuple):
    """One step's news. A lost report loses only its sights."""

    device: Device
    placement: Placement | None
    doubts: bool
    """Whether many of its readings contradict its place."""
    sights: np.ndarray

    def encode(self) -> list[float]:
        """Return the numbers to send."""
        device, place = self.device, self.placement
        frame, layout = (place.frame, place.layout) if place else (Frame(), {})
        age = 2 ** frame.rank()[1] - 1  # All that its rank needs: so a report can come to rest.
        numbers = [device.life, device.moving, *device.antenna, *device.base, *device.variances]
        numbers += self.doubts, *divmod(frame.id, HALF), age, len(layout)
        numbers += (bool(place.open), place.depth) if place else (True, NOT_SURVEYED)
        for mean, covariance in (place.pose, place.bias) if place else ():
            numbers += *mean, *covariance[np.triu_indices(len(covariance))]
        for key, (point, covariance) in layout.items():
            numbers += key, *point, covariance.trace() / len(point)
        for row in self.sights[:MAX_SIGHTS].view(float).reshape(-1, WIDTH).tolist():
            numbers += row[1 : WIDTH if row[2] >= BEARING else RANGE_WIDTH]
        return [MARK, float(len(numbers)), *map(float, numbers)]

    @classmethod
    def decode(cls, space: PoseSpace, sender: Key, numbers: Sequence[float]) -> "Report":
        """Undo `encode`, less the mark and the count, or raise InputError."""
        check_numbers("the range report", numbers, len(numbers), MAX_STATE)
        reader = _Reader(numbers)
        life, moving = reader.take(2)
        antenna, base = np.reshape(reader.take(6), (2, 3))
        position, rotation, doubts, high, low, age, count, is_open, depth = reader.take(9)
        if min(position, rotation, high, low, age, count) < 0 or max(high, low) >= HALF:
            raise _bad("its header holds an impossible number")
        frame, placement = Frame(int(high) * HALF + int(low), age), None
        if frame.id != NO_FRAME:
            pose, bias = reader.belief(space.size, space.dim), reader.belief(BIAS, BIAS)
            pose = pose._replace(mean=space.normalize(pose.mean))
            layout = dict(reader.point(space.axes) for _ in range(int(count)))
            placement = Placement(pose, bias, frame, "open" * bool(is_open), int(depth), layout)
        device = Device(life, bool(moving), antenna, base, (position, rotation))
        return cls(device, placement, bool(doubts), reader.sights(sender))


def split(motion: Sequence[float]) -> tuple[Sequence[float], Sequence[float]]:
    """Return the numbers of the report in a broadcast's motion, if it has one, and the rest."""
    if len(motion) < 2 or motion[0] != MARK:
        return (), motion
    if not HEADER <= motion[1] <= len(motion) - 2:
        raise _bad("its length is wrong")
    end = 2 + int(motion[1])
    return motion[2:end], motion[end:]


class _Reader:
    def __init__(self, numbers: Sequence[float]) -> None:
        self._numbers, self._at = list(numbers), 0

    def take(self, count: int) -> list[float]:
        self._at += count
        if self._at > len(self._numbers):
            raise _bad("it is cut short")
        return self._numbers[self._at - count : self._at]

    def belief(self, size: int, dim: int) -> Belief:
        mean, triangle = np.array(self.take(size)), iter(self.take(dim * (dim + 1) // 2))
        covariance = np.empty((dim, dim))
        for row in range(dim):
            for column in range(row, dim):
                covariance[row, column] = covariance[column, row] = next(triangle)
        spectrum = np.linalg.eigvalsh(covariance)
        if spectrum[0] < -1e-6 * spectrum[-1] - 1e-9:  # More than rounding explains.
            raise _bad("a covariance is not positive semidefinite")
        return Belief(mean, covariance - 2 * min(spectrum[0], 0.0) * np.eye(dim))

    def point(self, axes: int) -> tuple[Key, Belief]:
        key, *point, variance = self.take(axes + 2)
        if variance < 0:
            raise _bad("a variance is negative")
        return key, Belief(np.array(point), variance * np.eye(axes))

    def sights(self, sender: Key) -> np.ndarray:
        rows = []
        while self._at < len(self._numbers):
            row = [sender, *self.take(RANGE_WIDTH - 1)]
            _, target, kind, _, variance = row[:5]
            if target == sender or kind not in range(ELEVATION + 1) or variance <= 0:
                raise _bad("a sight is impossible")
            more = WIDTH - RANGE_WIDTH
            rows.append(row + (self.take(more) if kind >= BEARING else [0.0] * more))
        return table(rows)


def _bad(reason: str) -> Refused:
    return Refused("bad motion", f"its range report is refused: {reason}")
