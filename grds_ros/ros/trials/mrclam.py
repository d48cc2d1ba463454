"""Play a recording into real estimator nodes, over standard topics and with /clock."""

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from grds_ros.bootstrap.processes import Processes, run_nodes
from grds_ros.config.names import peer_topic
from grds_ros.config.nodes import fleet_nodes, on_simulated_time
from grds_ros.config.parameters import ESTIMATOR
from grds_ros.errors import InputError
from grds_ros.geometry.names import PLANE
from grds_ros.io.mrclam import Recording
from grds_ros.io.replay_log import Causes
from grds_ros.msg import Packet, RangeBearing
from grds_ros.ros.process.session import Session, ros_session
from grds_ros.ros.trials.watcher import Watcher, causes_of
from grds_ros.ros.wire import best_effort, fill
from grds_ros.sensors.base import numbers_of, seconds_of
from grds_ros.sim.mrclam import (
    REPLAY_TICK,
    Moved,
    Paths,
    Saw,
    recorded_fleet,
)
from grds_ros.sim.runner import by_tick

RESEND = 0.5
PATIENCE = 120.0
"""Seconds of the wall clock for which the nodes may fail to answer."""


class Player(Node):
    """Stands for the robots' drivers, and for the clock."""

    def __init__(self, robots: Iterable[int], **node_options: Any) -> None:
        super().__init__("player", **node_options)
        self.rows: dict[int, list[list[float]]] = {robot: [] for robot in robots}
        self.late: set[int] = set()
        """The robots that have not ticked since the clock last moved."""
        self.clock = self.create_publisher(Clock, "/clock", 10)
        self._odometry, self._sightings = {}, {}
        for robot in self.rows:
            name = _name(robot)
            self._odometry[robot] = self.create_publisher(Odometry, f"/{name}/odom", 100)
            self._sightings[robot] = self.create_publisher(
                RangeBearing, f"/{name}/range_bearing", 100
            )
            self.create_subscription(
                PoseWithCovarianceStamped, f"/{name}/pose", partial(self._keep, robot), 100
            )
            self.create_subscription(
                Packet,
                peer_topic(str(ESTIMATOR["fleet"].default), str(robot), "broadcast"),
                partial(self._note_tick, robot),
                best_effort(10),
                raw=True,
            )

    def is_heard(self) -> bool:
        """Return whether every estimator is connected."""
        inputs = [*self._odometry.values(), *self._sightings.values()]
        return (
            all(publisher.get_subscription_count() for publisher in inputs)
            and self.clock.get_subscription_count() >= len(self.rows)
            and all(self.count_publishers(each.topic_name) for each in self.subscriptions)
        )

    def play(self, event: Moved | Saw) -> None:
        """Publish one event."""
        base = f"{_name(event.robot)}/base_link"
        if isinstance(event, Moved):
            message = Odometry(child_frame_id=base)
            pose = message.pose.pose
            fill(pose.position, pose.orientation, PLANE.to_ros(event.pose).tolist())
            publisher, frame = self._odometry[event.robot], f"{_name(event.robot)}/odom"
        else:
            message = RangeBearing(target=str(event.subject))
            message.range, message.bearing = event.value
            message.range_variance, message.bearing_variance = event.variances
            publisher, frame = self._sightings[event.robot], base
        message.header.stamp, message.header.frame_id = _stamp(event.time), frame
        publisher.publish(message)

    def _keep(self, robot: int, message: PoseWithCovarianceStamped) -> None:
        pose = np.array(numbers_of(message.pose.pose.position, message.pose.pose.orientation))
        self.rows[robot].append([seconds_of(message.header.stamp), *PLANE.from_ros(pose)])

    def _note_tick(self, robot: int, _broadcast: bytes) -> None:
        self.late.discard(robot)


def play_back(
    recording: Recording,
    events: Iterable[Moved | Saw],
    on_tick: Callable[[float, Causes], None] = lambda time, causes: None,
) -> Paths:
    """Return the poses that the nodes published. The clock runs as fast as they can follow."""
    specs = on_simulated_time(fleet_nodes(recorded_fleet(recording)))
    with run_nodes(specs, log_level="error") as processes, ros_session() as session:
        player = session.add(Player, recording.robots)
        watcher = session.add(Watcher, str(ESTIMATOR["fleet"].default))
        _wait(session, processes, player.is_heard, lambda: None)
        for now, due in by_tick(events, recording.start, REPLAY_TICK):
            for event in due:
                player.play(event)
            player.late = set(player.rows)
            send = partial(player.clock.publish, Clock(clock=_stamp(now)))
            _wait(session, processes, lambda: not player.late, send)
            on_tick(now, causes_of(watcher.statuses))
        session.spin(RESEND)  # A node's pose follows its broadcast.
    paths = {robot: np.array(rows).reshape(-1, 4) for robot, rows in player.rows.items()}
    for path in paths.values():  # A pose has its odometry's stamp, but is known only at a tick.
        path[:, 0] = recording.start + REPLAY_TICK * np.ceil(
            (path[:, 0] - recording.start) / REPLAY_TICK - 1e-4
        )
    return {robot: path[path[:, 0] <= recording.end] for robot, path in paths.items()}


def _wait(
    session: Session, processes: Processes, done: Callable[[], bool], send: Callable[[], None]
) -> None:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        send()
        if session.spin(RESEND, until=done):
            return
        processes.check()
    raise InputError(f"the estimator nodes have not answered for {PATIENCE:.0f} s")


def _name(robot: int) -> str:
    return f"robot{robot}"


def _stamp(seconds: float) -> Any:
    whole, part = divmod(seconds, 1)
    return Time(seconds=int(whole), nanoseconds=round(part * 1e9)).to_msg()
