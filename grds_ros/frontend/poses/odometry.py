"""A robot's own odometry, made continuous."""

import math
from collections.abc import Sequence

import numpy as np

from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.frontend.poses.track import REWIND, STILL, Track
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.smoother.calibration import ODOMETRY, travel
from grds_ros.smoother.window import Drift

SHORTEST_PERIOD = 0.015
"""Odometry is not recorded more often than this: at 60 Hz, interpolation errs by under 1 mm."""
STRETCH = 1.0
"""Seconds of odometry in each broadcast: as long a burst of lost messages does no harm."""
SPACING = 0.095
"""Seconds between its rows: every message at 10 Hz, in spite of jitter."""
NOTICEABLE = 0.05
"""A step of fewer metres or radians is never taken for a reset."""
GAP = 0.5
"""Seconds. No driver restarts sooner."""
FAR = 100.0
"""Metres. Odometry that starts further from its origin is moved there: at a lever of UTM's size,
a covariance of the heading would leave no digits for that of the position."""


class Odometry:
    """Follows odom←base in a frame that a reset does not move, so that no other node notices."""

    def __init__(self, space: PoseSpace, settings: PoseSettings) -> None:
        self.track = Track(space)
        self.offset = space.identity()
        """The continuous frame←the frame that the driver now reports in."""
        self.pose: Array | None = None
        """The newest pose, in the continuous frame."""
        self.stamp = 0.0
        self.stated_scales = np.array(settings.odometry_scale or (1.0, 1.0))
        self.learnt_scales = np.ones(2)
        """Both are factors on its distances and on its turns."""
        self._travel = np.zeros((space.dim, 3)) if ODOMETRY in settings.calibrate else None
        self._space = space
        self._settings = settings
        self.resets = 0
        self._rate = 0.0
        self._velocity = np.zeros(space.dim)
        self._interrupted = False
        self._variances = self._gathered = (0.0, 0.0)
        self._covariance = np.zeros((space.dim, space.dim))
        self._stretch: list[list[float]] = []

    def add(self, stamp: float, reported: Array) -> None:
        """Take a pose. One that arrives out of order is ignored."""
        elapsed = stamp - self.stamp
        if self.pose is None:
            far = np.abs(reported[: self._space.axes]).max() > FAR
            if far:
                self.offset = self._space.inverse(self._space.origin_at(reported))
            self.pose = self._space.compose(self.offset, reported) if far else reported
        elif -REWIND <= elapsed < 0:
            return
        else:
            self.pose = self._follow(self.pose, reported, max(elapsed, NOTICEABLE))
        self.stamp = stamp
        rows = self.track.rows
        if not rows or not 0 < stamp - rows[-1][0] < SHORTEST_PERIOD:
            self._record([stamp, sum(self._variances), *self.pose.tolist()])

    def drift(self) -> Drift | None:
        """Return the odometry now, once there is some.

        An error of covariance Q at pose p moves map←odom by a step of covariance Ad(p) Q Ad(p)ᵀ.
        These add up, so the drift between two moments is the difference of their sums.
        """
        if self.pose is None:
            return None
        if self._gathered != self._variances:
            space, adjoint = self._space, self._space.adjoint(self.pose)
            position, rotation = np.subtract(self._variances, self._gathered).tolist()
            noise = [position] * space.axes + [rotation] * (space.dim - space.axes)
            self._covariance = self._covariance + (adjoint * noise) @ adjoint.T
            self._gathered = self._variances
        return Drift(self.pose, self._variances, self._covariance, self._travel)

    def interrupt(self) -> None:
        """Take the step to the next pose as unknown, whatever the poses say."""
        self._interrupted = True

    def restart(self) -> None:
        """Take the next pose as the first."""
        self.pose, self.offset, self._rate = None, self._space.identity(), 0.0

    def could_reach(self, reported: Array) -> bool:
        """Return whether a pose could be the next, whatever its stamp."""
        if self.pose is None:
            return True
        step = self._space.local(self.pose, self._space.compose(self.offset, reported))
        return bool(np.abs(step).max() < self._rate * GAP + NOTICEABLE)

    def stretch(self) -> Sequence[Sequence[float]]:
        """Return the last second of the track, thinned out."""
        newest = self.track.rows[-1:]
        return [*(row for row in self._stretch if row[0] < newest[0][0]), *newest]

    def _follow(self, last: Array, reported: Array, elapsed: float) -> Array:
        space, settings = self._space, self._settings
        pose = space.compose(self.offset, reported)
        moved = space.local(last, pose)
        step = moved.tolist()
        distance, turn = math.hypot(*step[: space.axes]), math.hypot(*step[space.axes :])
        position = distance * settings.position_drift**2
        rotation = distance * settings.heading_drift**2 + turn * settings.turn_drift**2
        if self._interrupted or self._is_reset(reported, moved, max(distance, turn), elapsed):
            self._interrupted, self.resets = False, self.resets + 1
            self.offset, pose = space.compose(last, space.inverse(reported)), last
            unseen = self._rate * elapsed  # It may have gone on as before, in any direction.
            position, rotation = min(unseen, FAR) ** 2, min(unseen, math.pi) ** 2
        else:
            self._rate, self._velocity = max(distance, turn) / elapsed, moved / elapsed
            if self._travel is not None or settings.odometry_scale:
                pose = self._scaled(last, moved)
                self.offset = space.compose(pose, space.inverse(reported))
        self._variances = self._variances[0] + position, self._variances[1] + rotation
        return pose

    def _scaled(self, last: Array, moved: Array) -> Array:
        space = self._space
        counts = space.axes, space.dim - space.axes
        stated = moved * self.stated_scales.repeat(counts)
        used = stated * self.learnt_scales.repeat(counts)
        if self._travel is not None:
            self._travel = self._travel + travel(space, space.retract(last, used / 2), stated, used)
        return space.retract(last, used)

    def _is_reset(self, reported: Array, moved: Array, step: float, elapsed: float) -> bool:
        """A reset is a step that is impossibly fast, or is unforeseen and lands on the origin.

        A robot may treble its speed from one message to the next. After a gap that would excuse any
        step, so there the pose must be nearer to the origin than to the way that it was going.
        """
        space = self._space
        if step > self._settings.max_speed * elapsed:
            return True
        if step < NOTICEABLE + (3 * self._rate * elapsed if elapsed < GAP else 0.0):
            return False
        from_origin = float(np.abs(space.local(space.identity(), reported)).max())
        if elapsed < GAP:
            return from_origin < step / 5
        foreseen = np.linspace(0, elapsed, 9)[:, None] * self._velocity
        miss = float(np.abs(moved - foreseen).max(axis=1).min())
        # A driver is found a moment after its start, when it may have moved a little.
        return from_origin < miss / 3 or (from_origin < STILL and miss > STILL)

    def _record(self, row: list[float]) -> None:
        self.track.extend([row])
        stamp = row[0]
        if not self._stretch or not 0 <= stamp - self._stretch[-1][0] < SPACING:
            self._stretch = [old for old in self._stretch if 0 < stamp - old[0] <= STRETCH] + [row]
