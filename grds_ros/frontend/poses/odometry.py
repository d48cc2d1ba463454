"""A robot's own odometry, made continuous."""

import math
from collections.abc import Sequence

import numpy as np

from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.frontend.poses.track import REWIND, Track
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array

SHORTEST_PERIOD = 0.015
"""Odometry is not recorded more often than this."""
STRETCH = 1.0
"""Seconds of odometry in each broadcast: as long a burst of lost messages does no harm."""
SPACING = 0.095
NOTICEABLE = 0.05
"""A step of fewer metres or radians is never taken for a reset."""


class Odometry:
    """Follows odom←base in a frame that a reset does not move, so that no other node notices."""

    def __init__(self, space: PoseSpace, settings: PoseSettings) -> None:
        self.track = Track(space)
        self.offset = space.identity()
        """The continuous frame←the frame that the driver now reports in."""
        self.pose: Array | None = None
        """The newest pose, in the continuous frame."""
        self.stamp = 0.0
        self._space = space
        self._settings = settings
        self._rate = 0.0
        self._variances = (0.0, 0.0)
        self._stretch: list[list[float]] = []

    def add(self, stamp: float, reported: Array) -> None:
        """Take a pose. One that arrives out of order is ignored."""
        elapsed = stamp - self.stamp
        if self.pose is None:
            self.pose = reported
        elif -REWIND <= elapsed < 0:
            return
        else:
            self.pose = self._follow(self.pose, reported, max(elapsed, NOTICEABLE))
        self.stamp = stamp
        rows = self.track.rows
        if not rows or not 0 < stamp - rows[-1][0] < SHORTEST_PERIOD:
            self._record([stamp, *self.pose.tolist()])

    def stretch(self) -> Sequence[Sequence[float]]:
        """Return the last second of the track, thinned out."""
        newest = self.track.rows[-1:]
        return [*(row for row in self._stretch if row[0] < newest[0][0]), *newest]

    def _follow(self, last: Array, reported: Array, elapsed: float) -> Array:
        space, settings = self._space, self._settings
        pose = space.compose(self.offset, reported)
        step = space.local(last, pose).tolist()
        distance, turn = math.hypot(*step[: space.axes]), math.hypot(*step[space.axes :])
        position = distance * settings.position_drift**2
        rotation = distance * settings.heading_drift**2 + turn * settings.turn_drift**2
        if self._is_reset(reported, max(distance, turn), elapsed):
            self.offset, pose = space.compose(last, space.inverse(reported)), last
            position = rotation = min(self._rate * elapsed, math.pi) ** 2
        else:
            self._rate = max(distance, turn) / elapsed
        self._variances = self._variances[0] + position, self._variances[1] + rotation
        return pose

    def _is_reset(self, reported: Array, step: float, elapsed: float) -> bool:
        """A reset is a step that is impossibly fast, or is sudden and lands on the origin."""
        if step > self._settings.max_speed * elapsed:
            return True
        if step < 3 * self._rate * elapsed + NOTICEABLE:
            return False
        from_origin = self._space.local(self._space.identity(), reported)
        return bool(np.abs(from_origin).max() < step / 5)

    def _record(self, row: list[float]) -> None:
        self.track.extend([row], self._variances)
        stamp = row[0]
        if not self._stretch or not 0 <= stamp - self._stretch[-1][0] < SPACING:
            self._stretch = [old for old in self._stretch if 0 < stamp - old[0] <= STRETCH] + [row]
