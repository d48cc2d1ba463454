"""Run trajectory nodes as processes, and play their front ends, until there is a verdict."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from rclpy.node import Node

from grds_ros.bootstrap.processes import run_nodes
from grds_ros.config.names import token
from grds_ros.config.node_spec import NodeSpec, Value
from grds_ros.evaluation.trajectory_monitor import Report, TrajectoryMonitor
from grds_ros.msg import Keyframe, PoseGraph, PoseGraphEdge, Trajectory
from grds_ros.ros.process.session import ros_session
from grds_ros.ros.trajectory.outputs import LATCHED
from grds_ros.sim.front_ends import News
from grds_ros.solver.solution import Solution
from grds_ros.trajectory.edges import MAX_INDEX, ORIGIN, Loss, keys_of, robot_number
from grds_ros.trajectory.partition import Partition

RATE = 20.0
TIMEOUT = 12.0
"""Seconds. The nodes share this machine's cores, so a large solve may silence one for several."""
POLL = 0.05
QUIET = 4.0
"""Seconds after which robots that have all settled will hear nothing new: twice their patience."""
STALLED = 60.0
ON_THE_WAY = 1.0
"""Seconds that the last report of a front end is given to wake the nodes."""


def message_of(partition: Partition, news: News) -> PoseGraph:
    """Return what a front end would publish."""
    names = {robot_number(name): name for name in partition.names}
    message = PoseGraph(
        keyframes=[Keyframe(index=key & MAX_INDEX) for key in news.keyframes.tolist()]
    )
    for keyframe in message.keyframes:
        keyframe.stamp.sec, keyframe.stamp.nanosec = divmod(round(news.time * 1e9), 10**9)
    rows = (array.tolist() for array in news.edges.arrays()[:4])
    for (source, target), value, information, loss in zip(*rows, strict=True):
        kind = PoseGraphEdge.ODOMETRY if loss == Loss.QUADRATIC else PoseGraphEdge.LOOP_CLOSURE
        edge = PoseGraphEdge(
            kind=PoseGraphEdge.PRIOR if source == ORIGIN else kind,
            source_robot=names.get(source >> 32, ""),
            source=source & MAX_INDEX,
            target_robot=names[target >> 32],
            target=target & MAX_INDEX,
            value=value,
            information=[number for row in information for number in row],
        )
        message.edges.append(edge)
    return message


class FrontEnds(Node):
    """Publishes the robots' graphs, and keeps their latest estimates."""

    def __init__(self, partition: Partition, **node_options: Any) -> None:
        super().__init__("front_ends", **node_options)
        self.latest: dict[str, Trajectory] = {}
        self.fresh: dict[str, Report] = {}
        self._partition = partition
        self._graphs = {
            name: self.create_publisher(PoseGraph, f"/{token(name)}/pose_graph", 1000)
            for name in partition.names
        }
        for name in partition.names:
            self.create_subscription(Trajectory, f"/{token(name)}/trajectory", self._hear, LATCHED)

    def are_heard(self) -> bool:
        """Return whether every node has subscribed."""
        return all(publisher.get_subscription_count() for publisher in self._graphs.values())

    def report(self, news: News) -> None:
        """Publish one robot's news."""
        self._graphs[news.robot].publish(message_of(self._partition, news))

    def _hear(self, message: Trajectory) -> None:
        poses = np.reshape(message.poses, (len(message.indices), -1))
        keys = keys_of(message.id, message.indices)
        self.latest[message.id] = message
        self.fresh[message.id] = Report(
            keys, poses, message.origin, message.sweeps, message.settled
        )


def run_robots(
    monitor: TrajectoryMonitor,
    news: Sequence[News],
    rounds: int | None = None,
    show: Callable[[str], None] = lambda text: None,
) -> Solution:
    """Return the robots' answer. Its rounds are those of the node that took the most."""
    partition, pending = monitor.partition, deque(news)
    with (
        run_nodes(_specs(monitor, rounds), log_level="error") as processes,
        ros_session() as session,
    ):
        show(f"started {len(partition.names)} nodes in {len(processes.children)} processes")
        front_ends = session.add(FrontEnds, partition)
        began = time.monotonic()
        while not session.spin(POLL, front_ends.are_heard) and time.monotonic() < began + STALLED:
            processes.check()
        began = heard_at = fed_at = time.monotonic()
        costs: dict[int, float] = {}
        trouble = None
        while True:
            while pending and pending[0].time <= time.monotonic() - began:
                front_ends.report(pending.popleft())
                heard_at = fed_at = time.monotonic()
            session.spin(POLL)
            processes.check()
            now, fresh, front_ends.fresh = time.monotonic(), front_ends.fresh, {}
            heard_at = now if fresh else heard_at
            monitor.see(fresh)
            taken = [message.rounds for message in front_ends.latest.values()]
            costs[max(taken, default=0)] = monitor.costs[-1]
            show(f"round {max(taken, default=0)}" + f", {monitor.progress}" * (not pending))
            if pending or now < fed_at + ON_THE_WAY:
                monitor.be_patient()
                continue
            if rounds is not None and (not rounds or taken.count(rounds) == len(partition.names)):
                break
            settled = monitor.at_rest and now > heard_at + QUIET
            if rounds is None and (monitor.has_arrived() or monitor.is_hopeless or settled):
                break
            if now > heard_at + STALLED + (rounds or 0) / RATE:
                trouble = f"the nodes have made no headway for {STALLED:.0f} s"
                break
    last = max(taken, default=0)
    monitor.costs[:] = np.interp(range(last + 1), [*costs], [*costs.values()]).tolist()
    sent = sum(message.bytes_sent for message in front_ends.latest.values())
    return monitor.solution(last, sent, trouble)


def _specs(monitor: TrajectoryMonitor, rounds: int | None) -> list[NodeSpec]:
    shared: dict[str, Value] = {
        "state": monitor.partition.space.name,
        "robust": monitor.robust,
        "tolerance": monitor.node_tolerance,
        "rate": RATE,
        "timeout": TIMEOUT,
        "rounds": -1 if rounds is None else rounds,
    }
    return [
        NodeSpec("trajectory", "trajectory", f"/{token(name)}", {"id": name, **shared})
        for name in monitor.partition.names
    ]
