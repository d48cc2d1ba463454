"""Play recorded pose graphs through a fleet's trajectory nodes, with no ROS."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from grds_ros.agent.agent import Agent
from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import Fleet
from grds_ros.config.names import resolve
from grds_ros.estimator.trajectory import KIMERAS, OURS, TrajectoryEstimator, inputs_of
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.io.bags import Topic
from grds_ros.io.replay_log import Causes
from grds_ros.sim.replay import Message, ticks_of
from grds_ros.sim.trajectory_runner import SweepRunner
from grds_ros.trajectory.agent import Output

UNSETTLED = "its sweeps had not stopped"

_FORMER_NAMES = {"pose_graph_tools/msg/PoseGraph": KIMERAS}
"""The package that Kimera's messages were in before."""
_LAST_TICKS = 3000
"""The most ticks after the recording's end, in which the robots may finish their sweeps."""


class Ending(NamedTuple):
    """What one robot has come to."""

    indices: Indices
    stamps: Array
    """0 for a keyframe that only edges have named."""
    poses: Array
    origin: int
    """Robots with the same one share a map."""
    healthy: bool
    warnings: list[str]
    notes: list[str]


def graph_topics(fleet: Fleet) -> dict[str, list[Topic]]:
    """Return the full name and the type of each topic that each robot reads."""
    return {
        name: [
            Topic(resolve(member.namespace, topic), type_name, 0)
            for topic, type_name in inputs_of(member.parameters).items()
        ]
        for name, member in fleet.members.items()
    }


def present_name(type_name: str) -> str:
    """Return the name that a recorded type has today."""
    return _FORMER_NAMES.get(type_name, type_name)


def graph_definitions(type_name: str) -> dict[str, str]:
    """Return the .msg text of our PoseGraph and its parts, for a bag that lacks it."""
    kinds = ("PoseGraph", "PoseGraphEdge", "Keyframe") if type_name == OURS else ()
    return {f"grds_ros/msg/{k}": (share_folder("msg") / f"{k}.msg").read_text() for k in kinds}


class GraphReplay:
    """A fleet that is fed from topics. It leaves the real robots' `state_file` alone."""

    def __init__(self, fleet: Fleet) -> None:
        members = fleet.members
        rates = {name: member.parameters["rate"] for name, member in members.items()}
        self._runner = runner = SweepRunner(period=1 / max(rates.values()))
        self._timeout = max(member.parameters["timeout"] for member in members.values())
        self._nodes: dict[str, TrajectoryEstimator] = {}
        self._readers: dict[tuple[str, str], list[tuple[TrajectoryEstimator, str]]] = {}
        for name, member in members.items():
            node = TrajectoryEstimator({**member.parameters, "state_file": ""}, runner.boot())
            host = runner.add(cast(Agent, node.agent), partial(_tick, node))  # type: ignore[arg-type]
            host.every, self._nodes[name] = round(max(rates.values()) / rates[name]), node
            for topic, type_name in node.inputs.items():
                key = resolve(member.namespace, topic), type_name
                self._readers.setdefault(key, []).append((node, topic))

    def play(self, messages: Iterable[Message]) -> Iterator[float]:
        """Deliver each message at its time, and let the sweeps finish. Yield each tick's time."""
        runner = self._runner
        for now, due in ticks_of(messages, runner.period):
            for _, name, type_name, message in due:
                for node, topic in self._readers[name, present_name(type_name)]:
                    node.receive(topic, message)
            runner.step(now)
            yield now
        busy_at = runner.now
        for _ in range(_LAST_TICKS):
            if not all(map(_has_settled, self._nodes.values())):
                busy_at = runner.now
            elif runner.now > busy_at + self._timeout:
                return
            runner.step()
            yield runner.now - runner.period

    def causes(self) -> Causes:
        """Return why each node is unhealthy now."""
        return {name: node.causes() for name, node in self._nodes.items()}

    def endings(self) -> dict[str, Ending]:
        """Return how the robots stand now."""
        found = {}
        for name, node in self._nodes.items():
            (indices, poses), verdict = node.path(), node.verdict()
            stamps = np.array([node.stamps.get(index, 0.0) for index in indices.tolist()])
            late = [UNSETTLED] * (not _has_settled(node))
            warnings = [*late, *verdict.complaints, *node.agent.refusals]
            origin, healthy = node.agent.block.frame.origin, verdict.healthy and not late
            found[name] = Ending(
                indices, stamps, poses, origin, healthy, warnings, [*verdict.notes]
            )
        return found


def _tick(node: TrajectoryEstimator, now: float) -> Output:
    return node.tick(now) or Output(b"", [])


def _has_settled(node: TrajectoryEstimator) -> bool:
    return node.agent.at_rest or not len(node.agent.block.keys)
