"""All that a trajectory node does, less ROS: intake, map←odom, and the saved state."""

import math
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from grds_ros.config.parameter import Values
from grds_ros.errors import InputError
from grds_ros.estimator.keyframes import KeyframeOdometry
from grds_ros.estimator.verdict import Verdict
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.io.saved_state import SavedState, set_aside
from grds_ros.io.saved_trajectory import SavedTrajectory, read_trajectory, write_trajectory
from grds_ros.sensors import pose_graph, pose_graph_tools
from grds_ros.sensors.base import Context
from grds_ros.sensors.pose_graph import Edge, Item, Keyframe
from grds_ros.solver.misfit import contested
from grds_ros.trajectory.agent import Output, TrajectoryAgent, TrajectorySettings
from grds_ros.trajectory.edges import MAX_INDEX, ORIGIN, Edges, find, keys_of
from grds_ros.trajectory.screening import drift_of

SAVE_PERIOD = 30.0
"""Seconds. The file has every edge, which may be megabytes, and flash memory wears."""

NO_KEYFRAME = "no keyframe has come"

OURS, KIMERAS = "grds_ros/msg/PoseGraph", "pose_graph_tools_msgs/msg/PoseGraph"

_ADAPTERS = {OURS: pose_graph.pose_graph, KIMERAS: pose_graph_tools.pose_graph}
_SAME_STAMP = 1e-3
_RESTLESS_SWEEPS = 20
"""Sweeps that do not stop, as false closures can cause, are judged once in so many."""


class TrajectoryEstimator:
    """`values` are the node's parameters. No bad input stops it: see `agent.refusals`."""

    def __init__(self, values: Values, boot: int) -> None:
        self.space: PoseSpace = PLANE if values["state"] == PLANE.name else SPACE
        self.context = Context(self.space, values, {})
        plain = {name: values[name] for name in ("robust", "timeout", "tolerance")}
        peers = frozenset(values["allowed_peers"])
        settings = TrajectorySettings(values["id"], self.space, allowed_peers=peers, **plain)
        self.agent = TrajectoryAgent(settings, boot)
        self.inputs = inputs_of(values)
        """The type of the messages on each topic."""
        self.stamps: dict[int, float] = {}
        """By a keyframe's index."""
        self._id, self._path = values["id"], os.path.expanduser(values["state_file"])
        self._odometry = KeyframeOdometry()
        self._first_topic: str | None = None
        self._muted: set[str] = set()
        self._gap: tuple[object, str | None] = None, None
        """The state of the graph, and what `gap` has found in it."""
        self._misfit: str | None = None
        self._suspected: str | None = None
        self._judged_at = 0
        self._first_map_to_odom: Array | None = None
        self._keyframes: list[Keyframe] = []
        self._edges: list[Edge] = []
        self._saved: object = None
        self._saved_at = -math.inf
        if self._path and os.path.exists(self._path):
            self._resume()

    def receive(self, topic: str, message: Any) -> None:
        """Take a message on one of the `inputs`."""
        self.take(_ADAPTERS[self.inputs[topic]](message, self.context), topic)

    def take(self, items: Iterable[Item], topic: str = "") -> None:
        """Take one message's items. They reach the graph together, on the next tick."""
        items = list(items)
        keyframes = [item for item in items if isinstance(item, Keyframe)]
        reused = any(map(self._is_reused, keyframes))
        if keyframes and self._first_topic is None and not reused:
            self._first_topic = topic
        if topic in self._muted or (reused and self._first_topic not in (None, topic)):
            self._muted.add(topic)
            self.agent.refuse(
                f"{topic} is ignored, as it numbers other poses than {self._first_topic} does:"
                " Kimera-VIO numbers keyframes and Kimera-Distributed submaps, so list only one"
            )
            return
        if reused:
            self.agent.refuse(
                "a keyframe's index has come again with another stamp: if the front end has"
                " restarted, remove the state_file and start this node with a new id"
            )
            return
        for item in items:
            try:
                self._take(item)
            except InputError as error:
                self.agent.refuse(str(error))

    def tick(self, now: float) -> Output | None:
        """Do one round. Return None while there is no keyframe, and so nothing to say."""
        self._feed()
        if not len(self.agent.block.keys):
            return None
        output = self.agent.tick(now)
        if not 0 <= now - self._saved_at < SAVE_PERIOD:
            self._saved_at = now
            self.save()
        return output

    def path(self) -> tuple[Indices, Array]:
        """Return the keyframes' indices, in order, and their poses in the map."""
        block = self.agent.block
        own = block.keys != ORIGIN
        return (block.keys[own] & MAX_INDEX).astype(np.intp), block.poses[own]

    def map_to_odom(self) -> Array | None:
        """Return the transform that takes the newest keyframe's odometry to its estimate."""
        block, index = self.agent.block, self._odometry.newest
        if index is None or self.gap():
            return None
        (place,), (known,) = find(block.keys, keys_of(self._id, [index]))
        odometry = self.space.from_ros(self._odometry.poses[index])
        return (
            self.space.compose(block.poses[place], self.space.inverse(odometry)) if known else None
        )

    def gap(self) -> str | None:
        """Describe the gap that keeps the node from knowing where its robot is, if there is one."""
        block, linked = self.agent.block, self.agent.linked
        sizes = len(block.keys), len(block.edges), len(block.bridges), int(block.supported.sum())
        if self._gap[0] != (state := (sizes, linked, self._odometry.lost_after)):
            self._gap = state, self._find_gap()
        return self._gap[1]

    def causes(self) -> tuple[str, ...]:
        """Return why the node is unhealthy."""
        agent, block = self.agent, self.agent.block
        if not len(block.keys):
            return (NO_KEYFRAME,)
        if agent.sweeps_done >= self._judged_at + (1 if agent.at_rest else _RESTLESS_SWEEPS):
            before, self._suspected = self._suspected, agent.misfit()
            # While the sweeps go on, a closure that has only just come may be to blame.
            self._misfit = self._suspected if before or agent.at_rest else None
            self._judged_at = agent.sweeps_done
        return tuple(filter(None, [self.gap(), agent.too_dense, self._misfit]))

    def verdict(self) -> Verdict:
        """Return the node's health. Refused input is left out: see `agent.refusals`."""
        agent, block, causes = self.agent, self.agent.block, self.causes()
        if not len(block.keys):
            return Verdict(causes)
        warnings = []
        if not self.gap() and (loose := int((~block.placed(agent.linked)).sum())):
            warnings.append(f"{loose} earlier keyframes lie beyond gaps that no edge crosses")
        if agent.at_rest and (count := agent.contested()):
            warnings.append(contested(count))
        if self._odometry.begun_late:
            warnings.append(
                "Kimera-VIO's keyframe 0 was missed, so TF is off by any loop that it closed"
                " before this node started: its topic pose_graph has the whole graph"
            )
        notes = [
            f"no edge joins the keyframes {near} and {far}, so their odometry does"
            for near, far in (block.bridges.ends[-3:] & MAX_INDEX).tolist()
        ]
        return Verdict(causes, tuple(warnings), tuple(notes))

    def _find_gap(self) -> str | None:
        block, cure = self.agent.block, "have the front end send its whole graph again"
        if (last := self._odometry.lost_after) is not None:
            return f"the odometry after keyframe {last} was missed: {cure}"
        if not len(block.keys):
            return None
        placed = block.placed(self.agent.linked)
        newest = max(self.stamps, default=block.keys[-1] & MAX_INDEX)
        (place,), (known,) = find(block.keys, keys_of(self._id, [newest]))
        if placed[place] or not known:
            return None
        last = block.keys[:place][placed[:place]].max() & MAX_INDEX
        return f"there is a gap after keyframe {last} that no edge or odometry crosses: {cure}"

    def save(self) -> None:
        """Save, unless the file holds all this already."""
        self._feed()
        block = self.agent.block
        content = len(block.edges), block.poses.tobytes()
        if not self._path or not len(block.keys) or content == self._saved:
            return
        peers = self.agent.peers.listening()
        odometry = self._odometry.poses
        saved = SavedTrajectory(
            block.keys, block.poses, block.frame, block.edges, peers, self.stamps, odometry
        )
        try:
            write_trajectory(self._path, self._id, self.space, saved)
            self._saved = content
        except InputError as error:
            self.agent.refuse(str(error))

    def _is_reused(self, keyframe: Keyframe) -> bool:
        before = self.stamps.get(keyframe.number)
        return bool(before and keyframe.stamp and abs(before - keyframe.stamp) > _SAME_STAMP)

    def _take(self, item: Item) -> None:
        if isinstance(item, InputError):
            raise item
        if isinstance(item, Keyframe):
            _check_index(item.number)
            self.stamps[item.number] = item.stamp or self.stamps.get(item.number, 0.0)
            self._keyframes.append(item)
            return
        ends = [end for end in (item.source, item.target) if end]
        for _, index in ends:
            _check_index(index)
        if item.source == item.target:
            raise InputError("an edge joins a keyframe to itself")
        if any(robot == self._id for robot, _ in ends):
            self._edges.append(item)
        elif not self.stamps and not len(self.agent.block.keys):
            raise InputError(
                f"the edges are of robot {item.target[0]!r}, but the id is {self._id!r}"
            )

    def _feed(self) -> None:
        keyframes, edges, self._keyframes, self._edges = self._keyframes, self._edges, [], []
        if not (keyframes or edges):
            return
        self._odometry.take(keyframes, edges)
        was_empty = not len(self.agent.block.keys)
        peers = sorted({end[0] for edge in edges for end in edge[:2] if end})
        keys = keys_of(self._id, [keyframe.number for keyframe in keyframes])
        stamp = min((keyframe.stamp for keyframe in keyframes), default=0.0)
        self.agent.add(self._stacked(edges), keys, peers, stamp)
        self._bridge()
        if was_empty:
            self._place_first_keyframes()

    def _bridge(self, resuming: bool = False) -> None:
        agent, block = self.agent, self.agent.block
        if not len(block.keys):
            return
        defaults = np.array(self.context.pose_variances())[list(self.space.ros_axes)]
        step = (
            drift_of(self.space, block.edges)
            if len(block.edges)
            else np.add.reduceat(defaults, [0, self.space.axes])
        )
        bridges = self._odometry.bridges(block, self.stamps, step)
        if not (len(bridges) or len(block.bridges)):
            return
        if block.bridge(bridges, block.placed(agent.linked) | resuming) and agent.sweeps:
            agent.sweeps.wake()

    def _stacked(self, edges: list[Edge]) -> Edges:
        if not edges:
            return Edges.empty(self.space)
        ends = [[keys_of(*end) if end else ORIGIN for end in edge[:2]] for edge in edges]
        return Edges.measured(
            np.array(ends, dtype=np.int64),
            np.array([edge.measurement.value for edge in edges]),
            np.array([edge.measurement.information for edge in edges]),
            np.array([edge.trusted for edge in edges]),
        )

    def _place_first_keyframes(self) -> None:
        """Begin the map at the odometry's frame, or where an estimator's saved state has that."""
        block, now = self.agent.block, self.map_to_odom()
        if now is None or block.frame.origin == ORIGIN:
            return
        wanted = (
            self.space.identity() if self._first_map_to_odom is None else self._first_map_to_odom
        )
        block.poses = self.space.compose(wanted, self.space.between(now, block.poses))

    def _resume(self) -> None:
        if not os.path.isfile(self._path):
            raise InputError(f"parameter state_file: {self._path} is not a regular file")
        try:
            saved = read_trajectory(self._path, self._id, self.space)
        except InputError as error:
            try:
                self.agent.refuse(f"{error}; it is set aside as {set_aside(self._path)}")
            except InputError as failure:
                self.agent.refuse(f"{error}; {failure}; nothing will be saved")
                self._path = ""
            return
        if isinstance(saved, SavedState):
            self._first_map_to_odom = saved.estimate
            return
        self.agent.block.resume(saved.keys, saved.poses, saved.frame)
        self.agent.add(saved.edges, saved.keys, saved.peers)
        self.stamps, self._odometry = saved.stamps, KeyframeOdometry(saved.odometry)
        self._bridge(resuming=True)


def inputs_of(values: Values) -> dict[str, str]:
    """Return the message type of each topic that a node reads.

    Kimera-Distributed's graph has all that is in Kimera-VIO's, under other numbers.
    """
    kimeras = values["pose_graph_tools_topics"]
    if any("kimera_distributed/" in topic for topic in kimeras):
        kimeras = [topic for topic in kimeras if "kimera_vio_ros/" not in topic]
    found = dict.fromkeys(values["pose_graph_topics"], OURS) | dict.fromkeys(kimeras, KIMERAS)
    return {topic: type_name for topic, type_name in found.items() if topic}


def _check_index(index: int) -> None:
    if index > MAX_INDEX:
        raise InputError(f"a keyframe's index must be at most {MAX_INDEX}")
