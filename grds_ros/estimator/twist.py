"""Dead reckoning, for a driver that reports its velocity and leaves the pose blank."""

import numpy as np

from grds_ros.frontend.poses.odometry import NOTICEABLE
from grds_ros.frontend.poses.track import MAX_GAP
from grds_ros.geometry.checks import MAX_VALUE, check_numbers, to_pose
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.sensors.base import Transform


class TwistIntegrator:
    """Stands in for the pose for as long as that has never changed, or is no pose at all."""

    def __init__(self) -> None:
        self.in_use = False
        """Whether the twist has led away from the pose that the driver reports."""
        self.has_gap = False
        """Whether the last step spanned so long a silence that it was left out."""
        self._has_poses = False
        self._first: Array | None = None
        self._pose = SPACE.identity()
        self._last: tuple[float, Array] | None = None

    def pose(self, odometry: Transform, stamp: float) -> Array:
        """Return odom←child: as reported, or integrated. Raise InputError for bad numbers."""
        self.has_gap = False
        if self._has_poses or not odometry.twist:
            return to_pose(odometry.pose, "the odometry")
        is_blank = not any(odometry.pose[3:]) or bool(np.isnan(odometry.pose).all())
        reported = SPACE.identity() if is_blank else to_pose(odometry.pose, "the odometry")
        if self._first is None:
            self._first = self._pose = reported
        elif not is_blank and not np.array_equal(reported, self._first):
            self._has_poses, self.has_gap, self.in_use = True, self.in_use, False
            return reported
        if is_blank or np.isfinite(odometry.twist).all():  # Beside a pose, NaN means "not known".
            check_numbers("the odometry's twist", odometry.twist, SPACE.dim, MAX_VALUE)
            self._integrate(stamp, np.array(odometry.twist, dtype=float))
        self.in_use |= is_blank or bool(np.abs(self._pose - self._first).max() > NOTICEABLE)
        return self._pose

    def _integrate(self, stamp: float, twist: Array) -> None:
        """pose ← pose·Exp(mean twist·Δt). A twist is on the child's own axes, as a step is."""
        last, self._last = self._last, (stamp, twist)
        if last is not None:
            self.has_gap = stamp - last[0] > MAX_GAP
            if not self.has_gap and stamp > last[0] and (last[1].any() or twist.any()):
                self._pose = SPACE.retract(self._pose, (last[1] + twist) / 2 * (stamp - last[0]))
