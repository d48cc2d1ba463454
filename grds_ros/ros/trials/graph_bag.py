"""Play a bag's pose graphs into real trajectory nodes, in a private domain."""

import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import Path
from rclpy.node import Node

from grds_ros.bootstrap.processes import Processes, run_nodes
from grds_ros.config.fleet import Fleet
from grds_ros.config.names import resolve
from grds_ros.config.nodes import fleet_nodes
from grds_ros.errors import InputError
from grds_ros.io.bags import Topic
from grds_ros.io.replay_log import Causes
from grds_ros.msg import Trajectory
from grds_ros.ros.process.session import Session, ros_session
from grds_ros.ros.trajectory.outputs import LATCHED
from grds_ros.ros.trials.bag import PATIENCE, SPEED, class_of, converted
from grds_ros.ros.trials.trajectories import POLL, QUIET
from grds_ros.ros.trials.watcher import Watcher, causes_of
from grds_ros.sensors.base import seconds_of
from grds_ros.sim.graph_replay import UNSETTLED, Ending, present_name
from grds_ros.sim.replay import Message, ticks_of

_PERIOD = 0.1


class GraphPlayer(Node):
    """Stands for the front ends, and keeps the robots' trajectories."""

    def __init__(self, fleet: Fleet, topics: Collection[Topic], **node_options: Any) -> None:
        super().__init__("player", **node_options)
        self.inputs: dict[str, Any] = {}
        for topic in topics:
            kind = class_of(topic._replace(type_name=present_name(topic.type_name)))
            self.inputs[topic.name] = self.create_publisher(kind, topic.name, 1000)
        self.latest: dict[tuple[str, str], Any] = {}
        """By a robot's id and the topic."""
        self.heard_at = 0.0
        for name, member in fleet.members.items():
            for kind, output in (Trajectory, "trajectory"), (Path, "path"):
                keep = partial(self._keep, (name, output))
                self.create_subscription(kind, resolve(member.namespace, output), keep, LATCHED)

    def _keep(self, key: tuple[str, str], message: Any) -> None:
        self.latest[key], self.heard_at = message, time.monotonic()


class NodeGraphReplay:
    """As `GraphReplay`, on real nodes. They run by the wall clock, as only stamps matter."""

    def __init__(
        self, fleet: Fleet, topics: Collection[Topic], session: Session, nodes: Processes
    ) -> None:
        self._fleet, self._session, self._nodes = fleet, session, nodes
        self._player = session.add(GraphPlayer, fleet, topics)
        self._statuses = session.add(Watcher, fleet.name).trajectories
        deadline = time.monotonic() + PATIENCE
        while not session.spin(0.5, until=self._are_ready):
            nodes.check()
            if time.monotonic() > deadline:
                raise InputError(f"the trajectory nodes have not answered for {PATIENCE:.0f} s")

    def play(self, messages: Iterable[Message]) -> Iterator[float]:
        """Publish the messages at SPEED, and wait until the nodes are quiet."""
        player, now = self._player, 0.0
        for now, due in ticks_of(messages, _PERIOD):
            for _, topic, _, message in due:
                publisher = player.inputs[topic]
                publisher.publish(converted(message, publisher.msg_type()))
            self._session.spin(_PERIOD / SPEED)
            self._nodes.check()
            yield now
        ended = player.heard_at = time.monotonic()
        while (clock := time.monotonic()) < ended + PATIENCE:
            if clock > player.heard_at + QUIET and all(map(self._has_settled, self._statuses)):
                return
            self._session.spin(POLL)
            self._nodes.check()
            yield now + clock - ended

    def causes(self) -> Causes:
        """Return why each node last called itself unhealthy."""
        return causes_of(self._statuses)

    def endings(self) -> dict[str, Ending]:
        """Return what the nodes last published."""
        found, latest = {}, self._player.latest
        for name in self._fleet.members:
            own, status = latest.get((name, "trajectory"), Trajectory()), self._statuses[name]
            path, stamps = latest.get((name, "path"), Path()).poses, np.zeros(len(own.indices))
            if len(path) == len(stamps):
                stamps[:] = [seconds_of(pose.header.stamp) for pose in path]
            late = [UNSETTLED] * (not self._has_settled(name))
            found[name] = Ending(
                np.array(own.indices, dtype=np.intp),
                stamps,
                np.reshape(own.poses, (-1, self._fleet.space.size)),
                own.origin,
                status.healthy and not late,
                [*late, *status.warnings],
                list(status.notes),
            )
        return found

    def _has_settled(self, name: str) -> bool:
        return bool(self._statuses[name].converged or not self._statuses[name].revision)

    def _are_ready(self) -> bool:
        subscribed = all(each.get_subscription_count() for each in self._player.inputs.values())
        return subscribed and self._statuses.keys() >= self._fleet.members.keys()


@contextmanager
def on_nodes(fleet: Fleet, topics: Collection[Topic]) -> Iterator[NodeGraphReplay]:
    """Start the fleet, to be played `topics`. It leaves the robots' saved state alone."""
    specs = [
        replace(spec, parameters={k: v for k, v in spec.parameters.items() if k != "state_file"})
        for spec in fleet_nodes(fleet)
    ]
    with run_nodes(specs, log_level="error") as nodes, ros_session() as session:
        yield NodeGraphReplay(fleet, topics, session, nodes)
