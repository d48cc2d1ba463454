"""A differential drive, with the sizes and limits that the Gazebo world gives it too."""

from typing import NamedTuple

import numpy as np

from grds_ros.geometry.names import PLANE
from grds_ros.geometry.spaces import Array

RADIUS = 0.08
"""Of a wheel, in metres, as the controller and the odometry take it."""
SEPARATION = 0.36
"""Metres between the wheels. Like RADIUS and the limits, it is chosen for a small indoor robot."""
ODOMETRY_RATE = 20
"""Messages a second, of the odometry and of the true pose."""


class Speeds(NamedTuple):
    """Metres a second forwards, and radians a second to the left."""

    linear: float = 0.0
    angular: float = 0.0


MAX_SPEEDS = Speeds(2.0, 4.0)
MAX_ACCELERATIONS = Speeds(1.0, 4.0)


class Drive:
    """Rolls without slip. Its wheels' true radii are not `RADIUS`, so its odometry drifts.

    Poses are (x, y, yaw), and the odometry starts at the origin. A command holds until the next.
    """

    def __init__(self, start: Array, radii: tuple[float, float]) -> None:
        self.truth, self.odometry = start, PLANE.identity()
        self.speeds = self.true_speeds = self._command = Speeds()
        self._radii = radii

    def command(self, speeds: Speeds) -> None:
        """Set the speeds to reach. A command that is not finite stops the robot."""
        self._command = speeds if np.isfinite(speeds).all() else Speeds()

    def step(self, seconds: float) -> None:
        """Move along an arc, at speeds that approach the command within the limits.

        The controller turns each wheel at (v ∓ ω·SEPARATION/2)/RADIUS. The odometry believes v and
        ω, but the ground speed of a wheel is that rate times its true radius.
        """
        self.speeds = linear, angular = Speeds(
            *(
                now + clamp(clamp(wanted, fastest) - now, sharpest * seconds)
                for now, wanted, fastest, sharpest in zip(
                    self.speeds, self._command, MAX_SPEEDS, MAX_ACCELERATIONS, strict=True
                )
            )
        )
        left = (linear - angular * SEPARATION / 2) * self._radii[0] / RADIUS
        right = (linear + angular * SEPARATION / 2) * self._radii[1] / RADIUS
        self.true_speeds = Speeds((left + right) / 2, (right - left) / SEPARATION)
        self.odometry = _along(self.odometry, self.speeds, seconds)
        self.truth = _along(self.truth, self.true_speeds, seconds)


def clamp(value: float, limit: float) -> float:
    """Return the nearest number from −limit to limit."""
    return max(-limit, min(limit, value))


def _along(pose: Array, speeds: Speeds, seconds: float) -> Array:
    return PLANE.retract(pose, np.array([speeds.linear, 0.0, speeds.angular]) * seconds)
