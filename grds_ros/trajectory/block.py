"""One robot's share of the pose graph, which grows as its front end reports."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.trajectory import screening
from grds_ros.trajectory.edges import ORIGIN, Edges, Keys, Loss, find, owners, robot_number
from grds_ros.trajectory.least_squares import adjacency, components, first_of_each, residuals
from grds_ros.trajectory.view import ANCHORED, Frame, Subgraph

_RESTART_TURN = 1.0
"""Radians. Past this error of a new closure, Gauss-Newton may wind the loop the wrong way."""


class Trajectory:
    """A robot's poses, and every edge that touches one. Edges are only ever added."""

    def __init__(self, name: str, space: PoseSpace, robust: bool) -> None:
        self.name, self.space, self.robust = name, space, robust
        self.keys: Keys = np.zeros(0, dtype=np.int64)
        """Sorted. With priors, the first is the ORIGIN."""
        self.poses: Array = np.zeros((0, space.size))
        self.edges = Edges.empty(space)
        self.bridges = Edges.empty(space)
        """They stand in for odometry that was lost, and go once edges cross their gaps."""
        self.frame = Frame(np.inf, ORIGIN)
        self.needs_start = True
        """Whether the poses are too rough for Gauss-Newton."""
        self.others: Keys = np.zeros(0, dtype=np.int64)
        """(m,) the number of the robot at each edge's far end: this one's for an inner edge."""
        self.supported: Mask = np.zeros(0, dtype=bool)
        """(m,) whether each edge is trusted, or borne out by others."""
        self._number = robot_number(name)
        self._ages: Indices = np.zeros(0, dtype=np.intp)
        self._seen: set[bytes] = set()

    def add(self, edges: Edges, keyframes: Keys, stamp: float = 0.0) -> Edges:
        """Take edges and own poses, and return the edges that were new.

        An edge with the ends and the value of a known one is a repeat. `stamp` is that of the
        first keyframe, and counts only if there was none before.
        """
        edges = edges[(owners(edges.ends) == self._number).any(axis=1)]
        edges = edges[self._unseen(edges)]
        others = np.where(owners(edges.ends) == self._number, 0, owners(edges.ends)).max(axis=1)
        others[others == 0] = self._number
        inner = edges[others == self._number]
        trusted = (edges.losses == Loss.QUADRATIC) | (not self.robust)
        self.edges = Edges.joined([self.edges, edges])
        self.others = np.concatenate([self.others, others])
        self.supported = np.concatenate([self.supported, trusted])
        self._ages = np.concatenate([self._ages, np.zeros(len(edges), dtype=np.intp)])
        self._extend(np.concatenate([keyframes, inner.ends.ravel()]), inner, stamp)
        if self.robust and (inner.losses != Loss.QUADRATIC).any():
            self.screen(self._number, self.keys, self.poses)
        return edges

    def resume(self, keys: Keys, poses: Array, frame: Frame) -> None:
        """Begin from an earlier life's estimate. Its edges are to be added next."""
        self.keys, self.poses, self.frame, self.needs_start = keys, poses, frame, False

    def labels(self) -> Indices:
        """Return which piece each pose is in, by the robot's own supported edges less priors."""
        rows = (self.others == self._number) & self.supported & (self.edges.ends[:, 0] != ORIGIN)
        return components(len(self.keys), np.searchsorted(self.keys, self.edges.ends[rows]))

    def placed(self, linked: Collection[str]) -> Mask:
        """Return the poses that are tied to the first, also by bridges or the `linked` robots."""
        count = len(self.keys)
        usable = np.isin(self.others, [self._number, *map(robot_number, linked)]) & self.supported
        ends = np.vstack([self.edges.ends[usable], self.bridges.ends])
        places, known = find(self.keys, ends)
        own = owners(ends) == self._number
        # One more node stands for all the other robots, which are in the map that this one is in.
        pairs = np.where(known, places, count)[(known | ~own).all(axis=1)]
        labels = components(count + 1, pairs)
        return labels[:count] == labels[0]

    def bridge(self, bridges: Edges, placed: Mask) -> bool:
        """Replace the bridges, and return whether they have changed.

        What a new one leads to is moved to its end, unless that is `placed` already.
        """
        before, self.bridges = self.bridges, bridges
        new = bridges[~np.isin(bridges.marks(), before.marks())]
        if len(new):
            space, labels, self.poses = self.space, self.labels(), self.poses.copy()
            for (near, far), value in zip(find(self.keys, new.ends)[0], new.values, strict=True):
                piece = (labels == labels[far]) & ~placed
                within = space.between(self.poses[far], self.poses[piece])
                self.poses[piece] = space.compose(space.compose(self.poses[near], value), within)
        return bool(len(new)) or len(before) != len(bridges)

    def subgraph(self) -> Subgraph:
        """Return the block as a view takes it."""
        edges = replace(self.edges, losses=self._losses())
        known, inner = find(self.keys, edges.ends)[1], self.others == self._number
        shared = known.any(axis=1) & ~inner
        contacts = np.column_stack([edges.ends[shared][known[shared]], self.others[shared]])
        return Subgraph(
            (self.name,),
            self.frame,
            self.keys,
            self.poses,
            Edges.joined([edges[inner], self.bridges]),
            edges[known[:, 0] & ~inner],
            np.unique(contacts, axis=0),
        )

    def separators(self, robot: int) -> Indices:
        """Return the places of the poses that share a closure with a robot."""
        places, known = find(self.keys, self.edges.ends[self.others == robot])
        return np.unique(places[known])

    def screen(self, robot: int, keys: Keys, poses: Array) -> None:
        """Test the closures with a robot against each other, given its poses at their ends."""
        rows = np.flatnonzero((self.others == robot) & (self.edges.losses != Loss.QUADRATIC))
        if not (len(rows) and len(keys) and len(self.keys)):
            return
        ends = self.edges.ends[rows]
        (here, is_here), (there, is_there) = find(self.keys, ends), find(keys, ends)
        placed = (is_here | is_there).all(axis=1)
        at_ends = np.where(is_here[..., None], self.poses[here], poses[there])[placed]
        rows = rows[placed]
        drift = screening.drift_of(self.space, self.edges)
        rows = rows[screening.supported(self.space, self.edges[rows], at_ends, drift)]
        self._ages[rows[~self.supported[rows]]] = 0
        self.supported[rows] = True

    def age(self, present: Collection[str]) -> bool:
        """Count a sweep for the closures with some robots. Return whether any is on trial."""
        rows = np.isin(self.others, [robot_number(name) for name in present])
        rows &= (self.edges.losses != Loss.QUADRATIC) & (self._ages <= screening.MATURE)
        self._ages[rows] += 1
        return self.robust and bool(rows.any())

    def retry(self, arrivals: Collection[str]) -> None:
        """Put the closures with some robots on trial again: their frame may be another by now."""
        self._ages[np.isin(self.others, [robot_number(name) for name in arrivals])] = 0

    def _losses(self) -> np.ndarray:
        if not self.robust:
            return np.zeros_like(self.edges.losses)
        by_age = screening.losses_by_age(self.supported, self._ages)
        return np.where(self.edges.losses == Loss.QUADRATIC, self.edges.losses, by_age)

    def _unseen(self, edges: Edges) -> Mask:
        unseen = np.zeros(len(edges), dtype=bool)
        for row, mark in enumerate(edges.marks().tolist()):
            unseen[row] = mark not in self._seen
            self._seen.add(mark)
        return unseen

    def _extend(self, mentioned: Keys, inner: Edges, stamp: float) -> None:
        """Make room for new poses, and place them by dead reckoning along the new edges."""
        keys = np.union1d(self.keys, mentioned)
        if not len(keys):
            return
        old = np.isin(keys, self.keys)
        # A pose that nothing links stands where the one before it does.
        before = np.maximum(np.searchsorted(self.keys, keys, side="right") - 1, 0)
        poses = self.poses[before] if old.any() else np.tile(self.space.identity(), (len(keys), 1))
        if keys[0] == ORIGIN and not old[0]:
            poses[0], old[0], self.needs_start = self.space.identity(), True, True
        self.frame = min(self.frame, ANCHORED) if keys[0] == ORIGIN else self.frame
        if self.frame.stamp == np.inf:
            self.frame = Frame(stamp, int(keys[0]))
        pairs = np.searchsorted(keys, inner.ends)
        self.keys, self.poses = keys, _dead_reckoned(self.space, poses, old, pairs, inner)
        if not self.needs_start:
            sure = (inner.losses == Loss.QUADRATIC) | (not self.robust)
            errors = residuals(self.space, self.poses, pairs[sure], inner[sure])[0]
            self.needs_start = bool((np.abs(errors[:, self.space.axes :]) > _RESTART_TURN).any())


def _dead_reckoned(
    space: PoseSpace, poses: Array, known: Mask, pairs: Indices, edges: Edges
) -> Array:
    """Return `poses`, with those that are not `known` composed along edges, odometry first."""
    count = len(poses)
    if known.all():
        return poses
    roots = known | first_of_each(components(count, pairs), (~known).astype(np.intp))
    lengths = np.where(edges.losses == Loss.QUADRATIC, 1.0, count)
    graph = adjacency(count, pairs, lengths)
    parents = dijkstra(graph, False, np.flatnonzero(roots), True, min_only=True)[1]
    sources, targets = pairs.T
    forward, backward = parents[targets] == sources, parents[sources] == targets
    # One more row stands for the frame itself, of which each root is a child.
    relative = np.vstack([poses, space.identity()])
    relative[sources[backward]] = space.inverse(edges.values[backward])
    relative[targets[forward]] = edges.values[forward]
    parents = np.append(np.where(roots, count, parents), count)
    while (parents != count).any():  # Each pass doubles the length of the composed paths.
        relative, parents = space.compose(relative[parents], relative), parents[parents]
    return np.where(known[:, None], poses, relative[:count])
