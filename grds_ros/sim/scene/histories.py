"""The recent poses of several robots, whose messages come in any order."""

from grds_ros.frontend.poses.track import Track
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array

GONE = 1.0
"""A robot whose newest pose is so many seconds from now is not in the world."""


class Histories:
    """Keeps the last few seconds of each."""

    def __init__(self, space: PoseSpace) -> None:
        self._space = space
        self._tracks: dict[str, Track] = {}

    def add(self, name: str, stamp: float, pose: Array) -> None:
        """Take a robot's pose."""
        if name not in self._tracks:
            self._tracks[name] = Track(self._space)
        self._tracks[name].extend([[stamp, 0.0, *pose.tolist()]])

    def at(self, name: str, stamp: float) -> Array | None:
        """Return a robot's pose at a moment, if it is known."""
        place = self._tracks[name].at(stamp, slack=1e-6) if name in self._tracks else None
        return place.pose if place else None

    def snapshot(self, now: float) -> tuple[float, dict[str, Array]]:
        """Return the last moment that is known of all robots that are there, and their poses."""
        newest = {name: track.rows[-1][0] for name, track in self._tracks.items()}
        present = {name: stamp for name, stamp in newest.items() if abs(now - stamp) < GONE}
        moment = min(present.values(), default=now)
        poses = {name: self.at(name, moment) for name in present}
        return moment, {name: pose for name, pose in poses.items() if pose is not None}
