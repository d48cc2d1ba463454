"""All that a trajectory node does, less ROS: intake, map←odom, and the saved state."""

import math
import os
from collections.abc import Iterable

import numpy as np

from grds_ros.config.parameter import Values
from grds_ros.errors import InputError
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.io.saved_state import SavedState, set_aside
from grds_ros.io.saved_trajectory import SavedTrajectory, read_trajectory, write_trajectory
from grds_ros.sensors.base import Context
from grds_ros.sensors.pose_graph import Edge, Item, Keyframe
from grds_ros.trajectory.agent import Output, TrajectoryAgent, TrajectorySettings
from grds_ros.trajectory.edges import MAX_INDEX, ORIGIN, Edges, find, keys_of

SAVE_PERIOD = 30.0
"""Seconds. The file has every edge, which may be megabytes, and flash memory wears."""

_SAME_STAMP = 1e-3


class TrajectoryEstimator:
    """`values` are the node's parameters. No bad input stops it: see `agent.refusals`."""

    def __init__(self, values: Values, boot: int) -> None:
        self.space: PoseSpace = PLANE if values["state"] == PLANE.name else SPACE
        self.context = Context(self.space, values, {})
        plain = {name: values[name] for name in ("robust", "timeout", "tolerance")}
        peers = frozenset(values["allowed_peers"])
        settings = TrajectorySettings(values["id"], self.space, allowed_peers=peers, **plain)
        self.agent = TrajectoryAgent(settings, boot)
        self.stamps: dict[int, float] = {}
        """By a keyframe's index."""
        self._id, self._path = values["id"], os.path.expanduser(values["state_file"])
        self._odometry: tuple[int, Array] | None = None
        self._first_map_to_odom: Array | None = None
        self._keyframes: list[Keyframe] = []
        self._edges: list[Edge] = []
        self._saved: object = None
        self._saved_at = -math.inf
        if self._path and os.path.exists(self._path):
            self._resume()

    def take(self, items: Iterable[Item]) -> None:
        """Take one message's items. They reach the graph together, on the next tick."""
        items = list(items)
        keyframes = [item for item in items if isinstance(item, Keyframe)]
        if any(map(self._is_reused, keyframes)):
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
        if self._odometry is None:
            return None
        block, (index, odometry) = self.agent.block, self._odometry
        (place,), (known,) = find(block.keys, keys_of(self._id, [index]))
        if not known:
            return None
        return self.space.compose(
            block.poses[place], self.space.inverse(self.space.from_ros(odometry))
        )

    def save(self) -> None:
        """Save, unless the file holds all this already."""
        self._feed()
        block = self.agent.block
        content = len(block.edges), block.poses.tobytes()
        if not self._path or not len(block.keys) or content == self._saved:
            return
        peers = self.agent.peers.listening()
        saved = SavedTrajectory(
            block.keys, block.poses, block.frame, block.edges, peers, self.stamps, self._odometry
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
        for keyframe in keyframes:
            newest = self._odometry is None or keyframe.number > self._odometry[0]
            if newest and keyframe.odometry is not None:
                self._odometry = keyframe.number, keyframe.odometry
        was_empty = not len(self.agent.block.keys)
        peers = sorted({end[0] for edge in edges for end in edge[:2] if end})
        keys = keys_of(self._id, [keyframe.number for keyframe in keyframes])
        stamp = min((keyframe.stamp for keyframe in keyframes), default=0.0)
        self.agent.add(self._stacked(edges), keys, peers, stamp)
        if was_empty:
            self._place_first_keyframes()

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
        self.stamps, self._odometry = saved.stamps, saved.odometry


def _check_index(index: int) -> None:
    if index > MAX_INDEX:
        raise InputError(f"a keyframe's index must be at most {MAX_INDEX}")
