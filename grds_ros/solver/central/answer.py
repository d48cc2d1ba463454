"""The least-squares answer, computed centrally to judge estimates by."""

import math
from functools import cached_property

import numpy as np

from grds_ros.geometry.spaces import Array, Indices
from grds_ros.graph.problem import Problem
from grds_ros.solver.central.linear import LinearSolver, Unsolvable
from grds_ros.solver.central.nonlinear import mended_start, minimise
from grds_ros.solver.equations import Equations, Offsets
from grds_ros.solver.gauge import gauge_of
from grds_ros.solver.ordering import elimination_order
from grds_ros.solver.start import warm_start

_MAX_CORRECTIONS = 20
"""A guard only: refinement ends as soon as a correction fails to halve the one before."""


class Central:
    """The answer `states`, right to within `error_bound`, under the Cauchy loss if `robust`.

    The warm start is corrected until only rounding is left, so coordinates may be large.
    `error_bound` is infinite if the weights are too unequal for double precision, or if a cost
    that is not `quadratic` comes to no rest.
    """

    def __init__(self, problem: Problem, robust: bool = False) -> None:
        self.problem, self.robust = problem, robust
        self.quadratic = problem.space.linear and not robust
        if not problem.space.linear:  # Vectors that fill in are solved with no factors.
            elimination_order(len(problem.nodes), problem.edges, problem.space.dim)
        self._gauge = gauge_of(problem)
        self.start = warm_start(problem)
        if robust:
            self.start = mended_start(problem, self.start)
        states, left = self._solve() if self.quadratic else minimise(problem, self.start, robust)
        self.states = self.centred(states)
        self.error_bound = math.sqrt(problem.space.dim) * max(left, self._rounding(self.states))

    @cached_property
    def equations(self) -> Equations:
        """The matrices of vector states."""
        return Equations(self.problem)

    @cached_property
    def offsets(self) -> Offsets:
        """The offsets of vector states that no anchor holds."""
        return Offsets(self.problem)

    @cached_property
    def unknowns(self) -> Indices:
        """The numbers of vector states that are neither fixed nor pivots."""
        free = np.repeat(~self.problem.fixed, self.problem.space.dim)
        free[self.offsets.pivots] = False
        return np.flatnonzero(free)

    def centred(self, states: Array) -> Array:
        """Return `states` with each unanchored component placed as `gauge` says."""
        return self._gauge.align(states)

    def distance(self, states: Array) -> float:
        """Return the largest distance of a node from its answer, whatever the gauge."""
        return self._gauge.distance(states, self.states)

    def _solve(self) -> tuple[Array, float]:
        x = self.offsets.remove(self.start.flatten())
        try:
            left = self._correct(x) if self.unknowns.size else 0.0
        except Unsolvable:
            left = math.inf
        return x.reshape(self.start.shape), left

    def _correct(self, x: Array) -> float:
        """Correct `x` in place, and return an estimate of the error that is left.

        This is iterative refinement: solve the normal equations for the residuals' gradient, and
        repeat. Corrections shrink geometrically, so the next is about size²/(the size before).
        """
        solve = LinearSolver(self.equations.normal[self.unknowns][:, self.unknowns])
        before = math.inf
        for count in range(_MAX_CORRECTIONS):
            correction = solve(self.equations.gradient(x)[self.unknowns])
            x[self.unknowns] += correction
            size = float(np.abs(correction).max())
            expected = size * min(size / before, 1.0) if count else size
            if expected <= self._rounding(x) or size > before / 2:
                break
            before = size
        return expected

    def _rounding(self, x: Array) -> float:
        """Return the spacing of doubles at the largest state or reading: no answer is finer."""
        return float(np.spacing(max(np.abs(x).max(), np.abs(self.problem.values).max(initial=0))))
