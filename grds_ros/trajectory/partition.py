"""Share out a pose graph from a file among robots."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.graph.problem import Problem
from grds_ros.trajectory.edges import ORIGIN, Edges, Keys, owners, robot_number

MAX_ROBOTS = 100
"""A sweep takes up to two rounds a robot, so more would only be slow."""

_RIGID = 1e8
"""A fixed pose is a prior so many times as stiff as the stiffest edge at any fixed pose."""


@dataclass(frozen=True, eq=False)
class Partition:
    """Which robot owns each node of a problem."""

    problem: Problem
    space: PoseSpace
    names: tuple[str, ...]
    owner: Indices
    """(n,) places in `names`."""
    indices: Indices
    """(n,) each node's index in its key. Those of consecutive poses differ by 1."""

    @cached_property
    def keys(self) -> Keys:
        """(n,) each node's key."""
        return (np.array([*map(robot_number, self.names)])[self.owner] << 32) + self.indices

    @cached_property
    def offset(self) -> Array:
        """Where the robots' ORIGIN stands: at an anchor, so that UTM numbers lose no digits."""
        problem, offset = self.problem, self.space.identity()
        for node in np.flatnonzero(problem.anchored)[:1]:
            offset[: self.space.axes] = problem.known[node, : self.space.axes]
        return offset

    @cached_property
    def edges(self) -> Edges:
        """The problem's readings, and then its anchors. All but loop closures are trusted."""
        problem, (sources, targets) = self.problem, self.problem.edges.T
        trusted = (np.abs(self.indices[sources] - self.indices[targets]) == 1) | (
            _points(problem)[targets]
        )
        ends = self.keys[problem.edges]
        readings = Edges.measured(ends, problem.values, problem.information, trusted)
        anchors = np.flatnonzero(problem.anchored)
        at_fixed = problem.information[problem.fixed[problem.edges].any(axis=1)]
        rigid = _RIGID * at_fixed.max(initial=1.0) * np.eye(self.space.dim)
        priors = Edges.measured(
            np.column_stack([np.full(len(anchors), ORIGIN), self.keys[anchors]]),
            self.space.between(self.offset, problem.known[anchors]),
            np.where(problem.fixed[anchors, None, None], rigid, problem.priors[anchors]),
            np.ones(len(anchors), dtype=bool),
        )
        return Edges.joined([readings, priors])

    def share(self, name: str) -> tuple[Edges, Keys]:
        """Return what a robot's front end would report: the edges from its poses, and its keys."""
        sources, targets = owners(self.edges.ends).T
        edges = self.edges[np.where(sources == 0, targets, sources) == robot_number(name)]
        return _merged(edges), np.sort(self.keys[self.owner == self.names.index(name)])

    def peers(self, edges: Edges) -> list[str]:
        """Return the robots that own an end of some edges."""
        numbers = set(np.unique(owners(edges.ends)).tolist())
        return [name for name in self.names if robot_number(name) in numbers]

    def by_robot(self) -> dict[str, list[str]]:
        """Return the ids of each robot's nodes, in the order of its trajectory."""
        ids: dict[str, list[str]] = {name: [] for name in self.names}
        for node in np.argsort(self.indices).tolist():
            ids[self.names[self.owner[node]]].append(self.problem.nodes[node])
        return ids


def into_runs(problem: Problem, robots: int) -> Partition:
    """Cut the poses, in their order, into equal runs. The robots are named 0, 1, …"""
    if not isinstance(problem.space, PoseSpace):
        raise InputError(f"robots own runs of poses, but these are {problem.space.name} states")
    poses = ~_points(problem)
    most = min(int(poses.sum()), MAX_ROBOTS)
    if not (1 <= robots <= most and robots == int(robots)):
        raise InputError(f"robots must be a whole number from 1 to {most} here, not {robots}")
    symbols = _symbols(problem.nodes)
    indices = np.arange(len(poses)) if symbols is None else _indices(*symbols)
    owner = np.zeros(len(poses), dtype=np.intp)
    owner[poses] = np.argsort(np.argsort(indices[poses])) * int(robots) // poses.sum()
    names = tuple(map(str, range(int(robots))))
    return Partition(problem, problem.space, names, _with_points(problem, owner), indices)


def by_symbols(problem: Problem) -> Partition | None:
    """Return a robot for each letter, if the ids are GTSAM's symbols of several trajectories."""
    symbols = _symbols(problem.nodes) if isinstance(problem.space, PoseSpace) else None
    if symbols is None or not isinstance(problem.space, PoseSpace):
        return None
    (letters, _), indices, poses = symbols, _indices(*symbols), ~_points(problem)
    names = np.unique(letters[poses])
    # Cameras named a1, b1, … are no trajectories: odometry must join most poses to their next.
    pairs = np.sort(indices[problem.edges], axis=1)
    chained = len(np.unique(pairs[pairs[:, 1] - pairs[:, 0] == 1, 0]))
    if not 2 <= len(names) <= MAX_ROBOTS or 2 * chained < poses.sum():
        return None
    owner = _with_points(problem, np.searchsorted(names, letters) * poses)
    return Partition(problem, problem.space, tuple(names.tolist()), owner, indices)


def _symbols(nodes: Sequence[str]) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each id's letter and number, if all are symbols.

    GTSAM writes one as an integer whose top byte of eight is the letter, or as text, such as a12.
    """
    letters, numbers = [], []
    for node in nodes:
        if re.fullmatch(r"[0-9]{19}", node):
            letter, number = chr(int(node) >> 56), int(node) % 2**56
        elif re.fullmatch(r"[A-Za-z][0-9]{1,16}", node):
            letter, number = node[0], int(node[1:])
        else:
            return None
        if not (letter.isascii() and letter.isalpha()):
            return None
        letters.append(letter)
        numbers.append(number)
    return np.array(letters), np.array(numbers)


def _indices(letters: np.ndarray, numbers: np.ndarray) -> Indices:
    """Number the symbols in order, with a gap between letters: no odometry joins two robots."""
    ranks = np.argsort(np.lexsort((numbers, letters)))
    return ranks + np.unique(letters, return_inverse=True)[1]


def _points(problem: Problem) -> Mask:
    return np.zeros(len(problem.nodes), dtype=bool) if problem.points is None else problem.points


def _with_points(problem: Problem, owner: Indices) -> Indices:
    """Give each landmark to the first robot that sees it."""
    sources, targets = problem.edges[::-1].T
    seen = _points(problem)[targets]
    owner[targets[seen]] = owner[sources[seen]]
    return owner


def _merged(edges: Edges) -> Edges:
    """Add up edges with the same ends and value, which a node would take for repeats."""
    _, firsts, groups = np.unique(edges.marks(), return_index=True, return_inverse=True)
    if len(firsts) == len(edges):
        return edges
    merged = edges[firsts]
    merged.information[:] = 0.0
    np.add.at(merged.information, groups, edges.information)
    return merged
