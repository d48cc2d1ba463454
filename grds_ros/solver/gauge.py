"""Where an answer stands when no anchor says, and how far apart two sets of states then are."""

import math

import numpy as np

from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import Problem
from grds_ros.solver.equations import Offsets
from grds_ros.tuning.components import label_components


class MeanGauge:
    """Vectors with no anchor have a mean of zero."""

    def __init__(self, problem: Problem) -> None:
        self.offsets = Offsets(problem)

    def align(self, states: Array) -> Array:
        """Return `states`, with each unanchored component moved to a mean of zero."""
        return self.offsets.remove(self.offsets.remove(states.ravel())).reshape(states.shape)

    def distance(self, states: Array, answer: Array) -> float:
        """Return the largest distance of a node from its answer, whatever the common offsets."""
        return largest_norm(self.offsets.remove((states - answer).ravel()).reshape(states.shape))


class FirstPoseGauge:
    """Poses with no anchor have their first at the origin, or where its vertex line puts it."""

    def __init__(self, problem: Problem) -> None:
        count, labels = label_components(len(problem.nodes), problem.edges)
        loose = np.bincount(labels[problem.anchored], minlength=count) == 0
        self._space = problem.space
        self._nodes = np.flatnonzero(loose[labels])
        self._firsts = np.unique(labels, return_index=True)[1][labels[self._nodes]]
        self._places = problem.known[self._firsts]

    def align(self, states: Array) -> Array:
        """Return `states`, with each unanchored component moved to put its first in place."""
        space, aligned = self._space, states.copy()
        relative = space.between(states[self._firsts], states[self._nodes])
        aligned[self._nodes] = space.compose(self._places, relative)
        aligned[self._firsts] = self._places
        return aligned

    def distance(self, states: Array, answer: Array) -> float:
        """Return the longest step, of metres and radians, from a pose to its aligned answer."""
        return largest_norm(self._space.local(self.align(answer), self.align(states)))


def gauge_of(problem: Problem) -> MeanGauge | FirstPoseGauge:
    """Return the gauge of a problem's answer."""
    return MeanGauge(problem) if problem.space.linear else FirstPoseGauge(problem)


def largest_norm(rows: Array) -> float:
    """Return the length of the longest row, or infinity if one holds NaN."""
    square = float(np.einsum("ij,ij->i", rows, rows).max())
    return math.inf if math.isnan(square) else math.sqrt(square)
