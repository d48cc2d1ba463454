"""The least-squares answer for vector states, computed centrally to judge estimates by."""

import math

import numpy as np

from grds_ros.core.problem import Problem
from grds_ros.core.spaces import Array, Indices
from grds_ros.solver.equations import Equations, Offsets
from grds_ros.solver.linear import LinearSolver, Unsolvable
from grds_ros.solver.start import warm_start

_MAX_CORRECTIONS = 20


class Central:
    """The answer `states`, with zero mean where there is no anchor, right to within `doubt`.

    The warm start is corrected until only rounding is left, so coordinates may be large.
    `doubt` is infinite if the weights are too unequal for double precision.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.equations = Equations(problem)
        self.offsets = Offsets(problem)
        self.start = warm_start(problem)
        free = np.repeat(~problem.fixed, problem.space.dim)
        free[self.offsets.pivots] = False
        self.unknowns: Indices = np.flatnonzero(free)
        x = self.offsets.remove(self.start.flatten())
        try:
            left = self._correct(x) if free.any() else 0.0
        except Unsolvable:
            left = math.inf
        self.states = self.centred(x.reshape(self.start.shape))
        self.doubt = math.sqrt(problem.space.dim) * max(left, self._rounding(self.states))

    def centred(self, states: Array) -> Array:
        """Return `states`, with each unanchored part moved to a mean of zero."""
        return self.offsets.remove(self.offsets.remove(states.ravel())).reshape(states.shape)

    def distance(self, states: Array) -> float:
        """Return the largest distance of a node from its answer, whatever the common offsets."""
        error = self.offsets.remove((states - self.states).ravel())
        return largest_norm(error.reshape(states.shape))

    def _correct(self, x: Array) -> float:
        """Correct `x` in place, and return an estimate of the error that is left."""
        solve = LinearSolver(self.equations.normal[self.unknowns][:, self.unknowns])
        before = math.inf
        for count in range(_MAX_CORRECTIONS):
            correction = solve(self.equations.pull(x)[self.unknowns])
            x[self.unknowns] += correction
            size = float(np.abs(correction).max())
            expected = size * min(size / before, 1.0) if count else size
            if expected <= self._rounding(x) or size > before / 2:
                break
            before = size
        return expected

    def _rounding(self, x: Array) -> float:
        return float(np.spacing(max(np.abs(x).max(), np.abs(self.problem.values).max(initial=0))))


def largest_norm(rows: Array) -> float:
    """Return the length of the longest row, or infinity if one holds NaN."""
    square = float(np.einsum("ij,ij->i", rows, rows).max())
    return math.inf if math.isnan(square) else math.sqrt(square)
