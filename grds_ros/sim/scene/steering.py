"""Drive round a route by the robot's own estimate, as a real robot would."""

import math

from grds_ros.geometry.names import PLANE
from grds_ros.geometry.spaces import Array
from grds_ros.sim.scene.layout import Scene
from grds_ros.sim.scene.wheels import Speeds, clamp

RATE = 10
"""Commands a second."""
REACHED = 0.35
"""A waypoint counts as reached within so many metres: far more than an estimate's error, so that
a robot does not circle round one."""
STALE = 2.0
"""Seconds after which a pose is too old to steer by."""
TURN_RATE = 1.2
"""Radians a second. A robot that searches for its pose looks all round in about 5 s."""
_GAIN = 2.5
"""Turn rate for each radian of heading error. One command takes a quarter of the error away."""


class Steering:
    """Heads for each waypoint in turn, for ever. With no pose, it turns on the spot to find one."""

    def __init__(self, route: Array, speed: float) -> None:
        self._route, self._speed = route, speed
        self._next = 0
        self._pose: list[float] = []
        self._heard_at = -math.inf

    def hear(self, pose: Array, anchored: bool, now: float) -> None:
        """Take the estimate, as a spatial pose. It says nothing until it is first anchored."""
        if anchored or self._pose:
            self._pose, self._heard_at = PLANE.from_ros(pose).tolist(), now

    def command(self, now: float) -> Speeds:
        """Return the speeds to drive at."""
        if abs(now - self._heard_at) > STALE:
            return Speeds(0.0, TURN_RATE)
        x, y, yaw = self._pose
        if math.dist(self._route[self._next], (x, y)) < REACHED:
            self._next = (self._next + 1) % len(self._route)
        east, north = (self._route[self._next] - (x, y)).tolist()
        if math.hypot(east, north) < REACHED:
            return Speeds()
        off = math.remainder(math.atan2(north, east) - yaw, math.tau)
        # It slows down while it is turned away, and stands if the waypoint is behind it.
        return Speeds(self._speed * max(math.cos(off), 0.0) ** 2, clamp(_GAIN * off, TURN_RATE))


def steering_of(scene: Scene) -> dict[str, Steering]:
    """Return the steering of each robot that has a route."""
    speed = scene.fleet.simulation["speed"]
    routes = {name: robot.route for name, robot in scene.robots.items()}
    return {name: Steering(route, speed) for name, route in routes.items() if len(route)}
