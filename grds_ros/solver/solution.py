"""Estimates, wherever they were computed, with their verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import Problem
from grds_ros.solver.central.answer import Central
from grds_ros.solver.central.nonlinear import advice
from grds_ros.solver.linearization import Linearization
from grds_ros.solver.misfit import degrees_of_freedom, misfit


class DefaultTolerance(float):
    """A tolerance that nobody asked for. Robots that own trajectories then go by the cost."""


TOLERANCE: float = DefaultTolerance(1e-6)


def asked_for(tolerance: float) -> float | None:
    """Return a tolerance, unless it is only the default."""
    return None if isinstance(tolerance, DefaultTolerance) else tolerance


@dataclass(frozen=True, eq=False)
class Trajectories:
    """How a pose graph was solved, where each node owned a block of its poses."""

    robots: dict[str, list[str]] = field(repr=False)
    """The ids of each node's poses."""
    cost: float
    """The sum of eᵀΩe, less the rejected readings."""
    optimum: float
    """The same at the central answer."""
    bytes: int
    """Of all broadcasts together."""
    costs: Sequence[float] = field(default=(), repr=False)
    """The cost after 0, 1, … rounds. It stays at the last entry from there on."""
    chosen: bool = False
    """Whether `solve` chose the blocks by itself."""
    contested: int = 0
    """How many rejected closures are supported by other rejected ones."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The estimates of a problem's nodes. See `Central.centred` for a component with no anchor."""

    problem: Problem = field(repr=False)
    states: Array = field(repr=False)
    """(n, size), in the order of the problem's nodes."""
    rounds: int
    converged: bool
    rate: float
    """The predicted contraction of the error a round, in the slowest component."""
    scheme: str
    distance: float
    """The largest distance of a node from the least-squares answer."""
    reason: str | None = None
    """Why it has not converged."""
    errors: Sequence[float] = field(default=(), repr=False)
    """The distance after 0, 1, … rounds, where that is known."""
    rejected: Sequence[int] | None = None
    """With the robust loss, the places of the readings that it has all but dropped."""
    trajectories: Trajectories | None = None

    @property
    def estimates(self) -> dict[str, list[float]]:
        """Each node's state by its id."""
        return dict(zip(self.problem.nodes, self.states.tolist(), strict=True))

    @property
    def cost(self) -> float:
        """The sum of eᵀΩe, less the rejected readings."""
        if self.trajectories:
            return self.trajectories.cost
        fit = Linearization(self.problem, self.states)
        return fit.cost - float(fit.distances[list(self.rejected or ())].sum())

    @property
    def misfit(self) -> str | None:
        """Why a pose graph's answer is in doubt though it has converged: its cost is too high."""
        if self.problem.space.linear or not self.converged:
            return None
        return misfit(self.cost, degrees_of_freedom(self.problem, self.rejected or ()))


def judge(
    central: Central,
    states: Array,
    *,
    rounds: int,
    rate: float,
    scheme: str,
    tolerance: float = TOLERANCE,
    reason: str | None = None,
    errors: Sequence[float] = (),
) -> Solution:
    """Return any estimates as a Solution: centred, and converged if near the central answer.

    `reason` is given only if they prove not to have converged.
    """
    distance = central.distance(states)
    if math.isinf(central.error_bound) and not central.quadratic:
        reason = f"even a central solver finds no clear minimum: {advice(central.robust)}"
    elif math.isinf(central.error_bound):
        reason = (
            "the weights are too unequal for the answer to be found in double precision:"
            " check the smallest and the largest sigma"
        )
    elif central.error_bound > tolerance:
        reason = (
            f"the tolerance {tolerance:g} is below the rounding of these numbers,"
            f" which is {central.error_bound:.1e}"
        )
    elif distance <= tolerance:
        reason = None
    elif not reason:
        reason = f"an estimate is still further from the answer than the tolerance {tolerance:g}"
    problem, centred, rejected = central.problem, central.centred(states), None
    if central.robust:
        rejected = Linearization(problem, centred, robust=True).rejected.nonzero()[0].tolist()
    return Solution(
        problem, centred, rounds, reason is None, rate, scheme, distance, reason, errors, rejected
    )
