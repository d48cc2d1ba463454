"""The truth that `grds replay BAG --truth` names: a file, or topics of the bag."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from grds_ros.config.fleet import Fleet
from grds_ros.config.names import resolve
from grds_ros.errors import InputError
from grds_ros.evaluation.score import Score, sigma_of
from grds_ros.evaluation.track import Track
from grds_ros.geometry.spaces import Array
from grds_ros.io.bags import Recorded, Topic
from grds_ros.io.replay_log import position_axes
from grds_ros.io.truth import read_truth
from grds_ros.sensors.base import numbers_of

POSITIONS = {
    "geometry_msgs/msg/PointStamped": lambda message: message.point,
    "geometry_msgs/msg/PoseStamped": lambda message: message.pose.position,
    "geometry_msgs/msg/PoseWithCovarianceStamped": lambda message: message.pose.pose.position,
    "geometry_msgs/msg/TransformStamped": lambda message: message.transform.translation,
    "nav_msgs/msg/Odometry": lambda message: message.pose.pose.position,
}


class Scores:
    """A `Track` for each node. A true position counts at the time when it was recorded."""

    def __init__(self, fleet: Fleet, sources: Sequence[str], topics: Sequence[Topic]) -> None:
        self._axes = position_axes(fleet.space)
        self._owners: dict[Topic, str] = {}
        known: dict[str, Array] = {}
        for source in sources:
            if os.path.exists(source) or "." in os.path.basename(source):
                known |= read_truth(source, fleet.members, self._axes)
            else:
                self._owners |= _owners(fleet, source, topics)
        if self._owners and len(self._axes) > 3:
            raise InputError(f"--truth: a topic has 3 axes, and {fleet.space.name} has more")
        self.tracks = {name: Track(len(self._axes), known.get(name)) for name in fleet.members}
        self.topics, self._known = list(self._owners), known

    def listen(self, messages: Iterable[Recorded]) -> Iterator[Recorded]:
        """Take the truth from messages as they pass."""
        for each, name, position in self._positions(messages):
            if name:
                self.tracks[name].add_truth(each.time, position)
            yield each

    def whole(self, messages: Iterable[Recorded]) -> dict[str, Array]:
        """Return each node's truth at once, as rows of a time and a position."""
        heard: dict[str, list[list[float]]] = {name: [] for name in self.tracks}
        for each, name, position in self._positions(messages):
            if name and np.isfinite(position).all():
                heard[name].append([each.time, *position])
        width = 1 + len(self._axes)
        return {name: np.reshape(rows, (-1, width)) for name, rows in heard.items()} | self._known

    def _positions(
        self, messages: Iterable[Recorded]
    ) -> Iterator[tuple[Recorded, str | None, list[float]]]:
        owners = {topic[:2]: name for topic, name in self._owners.items()}
        for each in messages:
            name = owners.get(each[1:3])
            position = numbers_of(POSITIONS[each.type_name](each.message)) if name else []
            yield each, name, position[: len(self._axes)]

    def add(self, now: float, estimates: Mapping[str, tuple[Array, Array]]) -> None:
        """Take one tick's estimates."""
        axes = len(self._axes)
        for name, (state, covariance) in estimates.items():
            self.tracks[name].add(now, state[:axes].tolist(), sigma_of(covariance, axes))

    def by_id(self) -> dict[str, Score]:
        """Return each node's score so far."""
        return {name: track.score() for name, track in self.tracks.items()}


def _owners(fleet: Fleet, source: str, topics: Sequence[Topic]) -> dict[Topic, str]:
    """Return whose truth each topic is, for ID=TOPIC or for one TOPIC of every node."""
    only, _, pattern = source.rpartition("=")
    if only and only not in fleet.members:
        raise InputError(f"--truth {source}: the fleet has no node {only!r}")
    wanted = {
        resolve(member.namespace, pattern.replace("{id}", name)): name
        for name, member in fleet.members.items()
        if name == only or not only
    }
    if not only and len(wanted) < len(fleet.members):
        raise InputError(f"--truth {source}: there is no such file; for a topic, write ID=TOPIC")
    usable = [topic for topic in topics if topic.type_name in POSITIONS]
    if found := {topic: wanted[topic.name] for topic in usable if topic.name in wanted}:
        return found
    first = next(iter(wanted))
    nearest = get_close_matches(first, [topic.name for topic in usable], 1, 0.0)
    raise InputError(
        f"--truth {source}: there is no such file, and the bag has no poses on {first}"
        + "".join(f": its nearest is {name}" for name in nearest)
    )
