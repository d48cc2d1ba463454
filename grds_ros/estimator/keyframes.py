"""What a trajectory node knows of its keyframes' odometry, and the gaps that it can bridge."""

from collections.abc import Iterable, Mapping

import numpy as np

from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.sensors.pose_graph import Edge, Keyframe
from grds_ros.trajectory.block import Trajectory
from grds_ros.trajectory.edges import Edges, find, keys_of

_HASTE = 2.0
"""In a gap, a robot may have been so many times as fast as it ever was outside one."""


class KeyframeOdometry:
    """odom←base of each keyframe, as (x, y, z, qx, qy, qz, qw), by its index."""

    def __init__(self, poses: Mapping[int, Array] | None = None) -> None:
        self.poses = dict(poses or {})
        self.newest: int | None = max(self.poses, default=None)
        self.lost_after: int | None = None
        """The last keyframe with odometry, if later ones have only optimised poses."""
        self.begun_late = False
        """Whether it has had to begin at a pose that may have been optimised."""
        self._optimised = -1

    def take(self, keyframes: Iterable[Keyframe], edges: Iterable[Edge]) -> None:
        """Take one robot's keyframes and edges.

        Where a front end gives optimised poses, the odometry is the first of those, which no
        closure moves, followed by the steps of the edges.
        """
        for keyframe in sorted(keyframes, key=lambda each: each.number):
            index = keyframe.number
            if keyframe.odometry is None:
                continue
            if keyframe.optimised:
                self._optimised = max(self._optimised, index)
                if self.poses and (index or index in self.poses):
                    continue
                self.begun_late = index > 0
            self._set(index, keyframe.odometry)
        steps = [(e.source[1], e.target[1], e.step) for e in edges if e.source and e.step]
        for source, target, step in sorted(steps):
            if source in self.poses and source < target:
                self._set(target, SPACE.compose(self.poses[source], SPACE.from_ros(np.array(step))))
        behind = self.newest is not None and self._optimised > self.newest
        self.lost_after = self.newest if behind else None

    def bridges(self, block: Trajectory, stamps: Mapping[int, float], step: Array) -> Edges:
        """Return an edge across each gap over which the odometry seems to have run on.

        `step` (2,) is the variances (p, r) of position and rotation of one edge of odometry. A gap
        of n such steps and the length L has the variances n·(p + r·L²/3) and n·r.
        """
        space, labels = block.space, block.labels()
        if len(self.poses) < 2 or labels.min() == labels.max():
            return Edges.empty(space)
        indices = np.array(sorted(self.poses))
        keys = keys_of(block.name, indices)
        places, known = find(block.keys, keys)
        indices, keys, labels = indices[known], keys[known], labels[places[known]]
        gaps = np.diff(labels) != 0
        if not gaps.any():
            return Edges.empty(space)
        poses = space.from_ros(np.array([self.poses[index] for index in indices.tolist()]))
        values = space.between(poses[:-1], poses[1:])
        lengths = np.linalg.norm(values[:, : space.axes], axis=1)
        times, counts = _intervals(indices, stamps), np.diff(indices).astype(float)
        sound = gaps & ~_has_restarted(space, poses, step)
        if not gaps.all():
            speed = (lengths / times)[~gaps].max()
            counts = np.maximum(times / np.median(times[~gaps]), 1.0)
            sound &= lengths <= _HASTE * speed * times + 3 * np.sqrt(counts * step[0])
            lengths = np.maximum(lengths, counts * np.median(lengths[~gaps]))
        spread = np.column_stack([step[0] + step[1] * lengths**2 / 3, np.full(len(gaps), step[1])])
        variances = (counts[:, None] * spread)[sound]
        sizes = [space.axes, space.dim - space.axes]
        information = np.repeat(sizes / variances, sizes, axis=1)[..., None] * np.eye(space.dim)
        ends = np.column_stack([keys[:-1], keys[1:]])[sound]
        return Edges.measured(ends, values[sound], information, np.ones(len(ends), dtype=bool))

    def _set(self, index: int, pose: Array) -> None:
        self.poses[index] = pose
        self.newest = max(index, self.newest or 0)


def _intervals(indices: Indices, stamps: Mapping[int, float]) -> Array:
    """Return the seconds between keyframes, or the indices between them if stamps do not tell."""
    seconds = np.array([stamps.get(index, 0.0) for index in indices.tolist()])
    usable = seconds[1:].all() and (np.diff(seconds) > 0).all()
    return np.diff(seconds if usable else indices).astype(float)


def _has_restarted(space: PoseSpace, poses: Array, step: Array) -> Mask:
    """Return whether each pose but the first is back at zero, as odometry is when it starts."""
    squares = np.add.reduceat(space.local(space.identity(), poses) ** 2, [0, space.axes], axis=1)
    at_zero = np.asarray((squares <= step).all(axis=1))
    return at_zero[1:] & ~at_zero[:-1]
