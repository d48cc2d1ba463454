"""What one node solves: its own block, and a summary of each branch of the fleet around it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.measurements.point import align
from grds_ros.trajectory.condense import kept_poses, springs
from grds_ros.trajectory.edges import ORIGIN, Edges, Keys, Loss, find, owners, robot_number
from grds_ros.trajectory.least_squares import (
    chordal_start,
    components,
    first_of_each,
    linearize,
    weights_of,
)
from grds_ros.trajectory.screening import variances_of


class Frame(NamedTuple):
    """A map frame. Where two meet the lesser wins: the anchors', and then the older."""

    stamp: float
    """Of its origin, in seconds."""
    origin: int
    """The key of the pose that founded it."""


ANCHORED = Frame(-1e300, ORIGIN)

_NO_HEADING = 10.0
"""The variance of a rotation that may be anything: (half a turn)²."""

_FAR_TURN, _SETTLED_TURN = 0.1, 0.002
"""Radians. The forces that a node passes on are those of the linear model, and a turn makes them
wrong by its square. Long loops are so soft that this can set the fleet swinging."""
_MOST_STEPS = 12

_LARGEST_TURN = 0.5
"""Radians. A step that turns a pose by more is shortened: the linear model no longer holds, and no
node knows the fleet's cost, so none could search along the line."""


@dataclass(frozen=True, eq=False)
class Subgraph:
    """The pose graph of some robots: one node's block, or a summary of several."""

    members: tuple[str, ...]
    frame: Frame
    keys: Keys
    """(n,) sorted."""
    poses: Array
    """(n, size) in `frame`."""
    edges: Edges
    """Among `keys`: a block's measurements, or a summary's springs."""
    closures: Edges
    """The measurements from one of `keys` to another robot's pose. Only this end carries them."""
    contacts: Keys
    """(c, 2) a key and a robot's number, for each closure to or from another robot."""


class View:
    """Some subgraphs as one pose graph. The first is the node's own block."""

    def __init__(self, space: PoseSpace, parts: Sequence[Subgraph]) -> None:
        self.space, self.parts = space, parts
        self.frame = min(part.frame for part in parts)
        numbers = np.arange(len(parts))
        listed = np.concatenate([part.keys for part in parts])
        self.keys, firsts = np.unique(listed, return_index=True)  # Parts share only the ORIGIN.
        self.poses = np.concatenate([part.poses for part in parts])[firsts]
        self._part_of_pose = np.repeat(numbers, [len(part.keys) for part in parts])[firsts]
        edges = Edges.joined(group for part in parts for group in (part.edges, part.closures))
        sizes = [len(part.edges) + len(part.closures) for part in parts]
        pairs, found = find(self.keys, edges.ends)
        usable = found.all(axis=1) & (edges.losses != Loss.IGNORED)
        self._edges, self._pairs = edges[usable], pairs[usable]
        self._part_of_edge = np.repeat(numbers, sizes)[usable]

    def poses_of(self, part: Subgraph) -> Array:
        """Return the view's estimate of a part's poses."""
        return self.poses[np.searchsorted(self.keys, part.keys)]

    def start(self, guide: Subgraph | None) -> None:
        """Replace the poses by the chordal start, in the best of the parts' frames.

        What is not linked to that frame's origin stays where `guide` has it, if that is given.
        """
        in_frame = np.array([part.frame == self.frame for part in self.parts])
        rank = np.where(in_frame[self._part_of_pose], 2, 3)
        if guide is not None:
            rank[np.searchsorted(self.keys, guide.keys)] = 1
        rank[self.keys == self.frame.origin] = 0
        pairs, edges, weights, _ = self._weighted()
        priors = edges.ends[:, 0] == ORIGIN
        # Priors of position alone, such as those of GNSS, give the chordal start no heading.
        if priors.any() and (variances_of(self.space, edges[priors])[:, 1] > _NO_HEADING).all():
            labels = components(len(self.keys), pairs[~priors])
            if labels.max() == 1:  # The ORIGIN, and one piece.
                inner = pairs[~priors], edges[~priors], weights[~priors]
                poses = chordal_start(self.space, self.poses, *inner, first_of_each(labels, rank))
                axes = self.space.axes
                fit = align(self.space, edges.values[priors, :axes], poses[pairs[priors, 1], :axes])
                self.poses = np.vstack([poses[:1], self.space.compose(fit, poses[1:])])
                return
        held = first_of_each(components(len(self.keys), pairs), rank)
        self.poses = chordal_start(self.space, self.poses, pairs, edges, weights, held)

    def step(self, unheard: Collection[str], wary: bool) -> None:
        """Take a Gauss-Newton step. Poses that touch the `unheard` robots stay where they are.

        A step that turns far is followed by more, until they settle. If `wary`, so is a slight one.
        Every node holds the frame's origin too, or else the lowest key, so all agree on the gauge.
        """
        pairs, edges, weights, self._active = self._weighted()
        rank = (self.keys != self.frame.origin).astype(np.intp)
        held = first_of_each(components(len(self.keys), pairs), rank)
        if unheard:
            contacts = np.concatenate([part.contacts for part in self.parts])
            waiting = np.isin(contacts[:, 1], [robot_number(name) for name in unheard])
            held |= np.isin(self.keys, contacts[waiting, 0])
        gain, before, limit = 1.0, None, _SETTLED_TURN if wary else _FAR_TURN
        for _ in range(_MOST_STEPS):
            self._model = linearize(self.space, self.poses, pairs, edges, weights)
            if before is None:
                points = self._model.points(len(held), self.space.axes)
            step = self._model.braked(points, self.space.axes).step(held)
            turn = float(np.abs(step[:, self.space.axes :]).max())
            step /= max(turn / _LARGEST_TURN, 1.0)
            turns = step[:, self.space.axes :].ravel()
            gain = 1.0 if before is None or turn < limit else _secant_gain(gain, before, turns)
            self._forces = self._model.forces_after(gain * step)
            self.poses = self.space.retract(self.poses, gain * step)
            if turn < limit:
                break
            before, limit = turns, _SETTLED_TURN

    def summary(self, without: Subgraph | None) -> Subgraph:
        """Return all parts but one, after the step, reduced to their separators and the overlap."""
        left_out = next((k for k, part in enumerate(self.parts) if part is without), -1)
        parts = [part for part in self.parts if part is not without]
        members = tuple(sorted(name for part in parts for name in part.members))
        numbers = [robot_number(name) for name in members]
        closures = Edges.joined(part.closures for part in parts)
        closures = closures[~np.isin(owners(closures.ends[:, 1]), numbers)]
        contacts = np.concatenate([part.contacts for part in parts])
        contacts = contacts[~np.isin(contacts[:, 1], numbers)]

        inside = (self._part_of_pose != left_out) | (self.keys == ORIGIN)
        rows = inside[self._model.pairs].all(axis=1)
        rows &= self._part_of_edge[self._active] != left_out
        keys, poses = self.keys[inside], self.poses[inside]
        pairs = (np.cumsum(inside) - 1)[self._model.pairs[rows]]
        required = np.isin(keys, contacts[:, 0]) | (keys == self.frame.origin)
        # A lone prior's pose stays too, so that `start` can fit the map to its position.
        with_priors = pairs[keys[pairs[:, 0]] == ORIGIN, 1]
        required[with_priors] |= len(with_priors) == 1
        kept = kept_poses(pairs, required)
        found = springs(self.space, poses, pairs, self._covariances[rows], self._forces[rows], kept)
        edges = spring_edges(self.space, keys[kept], poses[kept], *found)
        return Subgraph(members, self.frame, keys[kept], poses[kept], edges, closures, contacts)

    @cached_property
    def _covariances(self) -> Array:
        return np.linalg.inv(self._model.stiffness).astype(float, copy=False)

    def _weighted(self) -> tuple[Indices, Edges, Array, Mask]:
        """Return the edges that count: their pairs, themselves, their weights, and their rows."""
        weights = weights_of(self.space, self.poses, self._pairs, self._edges)
        active = weights > 0
        return self._pairs[active], self._edges[active], weights[active], active


def _secant_gain(gain: float, before: Array, now: Array) -> float:
    """Return the share of a step to take, given the one before and the share taken of that.

    Gauss-Newton misses the stiffness that tension gives a long loop, and then overshoots. The
    change between two steps shows by how much (Barzilai and Borwein's step length).
    """
    change = before - now
    return float(np.clip(gain * (before @ change) / (change @ change + 1e-300), 0.1, 1.0))


def spring_edges(
    space: PoseSpace, keys: Keys, poses: Array, pairs: Indices, information: Array, forces: Array
) -> Edges:
    """Return springs as edges. Their residuals are zero at `poses`, and their forces are not."""
    values = space.between(poses[pairs[:, 0]], poses[pairs[:, 1]])
    return Edges(keys[pairs], values, information, np.zeros(len(pairs), dtype=np.uint8), forces)
