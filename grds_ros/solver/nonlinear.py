"""The central answer for poses and for the robust loss, part by part. It may have rivals."""

import warnings
from collections.abc import Iterator

from grds_ros.core.errors import InputError
from grds_ros.core.network import Network
from grds_ros.core.problem import Problem
from grds_ros.core.spaces import Array, Indices
from grds_ros.solver.fit import Fit
from grds_ros.solver.gauge import gauge_of
from grds_ros.solver.gauss_newton import descend, lowest_minimum
from grds_ros.solver.votes import outvote
from grds_ros.tuning.parts import Part, split

_ELSEWHERE = 1e-3
"""Two minima that are further apart than this, in state units, are not the same one."""


def check_nonlinear(problem: Problem, scheme: str, cold: bool, robust: bool = False) -> None:
    """Raise InputError for the settings that suit only plain least squares on vectors."""
    if problem.space.linear and not robust:
        return
    what = "the robust loss" if problem.space.linear else "poses"
    if cold:
        raise InputError(
            f"a cold start does not suit {what}: from zero, nodes can settle on a wrong answer"
        )
    if scheme == "matched":
        raise InputError(f"scheme matched needs constant weights, so not {what}: use chebyshev")


def part_of(problem: Problem, part: Part) -> Problem:
    """Return the problem of one connected part."""
    nodes, edges = part.indices, part.edge_indices
    return Problem(
        problem.space,
        part.network.nodes,
        part.network.edges,
        problem.values[edges],
        problem.information[edges],
        problem.fixed[nodes],
        problem.priors[nodes],
        problem.known[nodes],
    )


def parts_of(problem: Problem) -> list[Part]:
    """Return the connected parts. Their weights are right for vectors only."""
    weights, priors = problem.information / 2, problem.priors / 2
    return split(Network(problem.nodes, problem.edges, weights, priors, problem.fixed))


def mended_start(problem: Problem, start: Array) -> Array:
    """Return `start`, with what it took from wrong readings outvoted."""
    mended = start.copy()
    for nodes, part in _connected(problem):
        mended[nodes] = outvote(part, start[nodes])
    return mended


def minimise(problem: Problem, start: Array, robust: bool) -> tuple[Array, float]:
    """Return the states of the lowest cost that can be found, and how far they may be off."""
    states, doubt = start.copy(), 0.0
    for nodes, part in _connected(problem):
        found = lowest_minimum(Fit(part, start[nodes], robust))
        states[nodes], doubt = found.fit.states, max(doubt, found.doubt)
    return states, doubt


def reconsider(
    problem: Problem, answer: Array, estimates: Array, robust: bool
) -> tuple[Array, str | None]:
    """Look at the minimum under some estimates that have not reached the answer.

    Return the answer, replaced where that minimum is as low, and the reason if they are caught in
    a higher one.
    """
    answer, reason = answer.copy(), None
    for nodes, part in _connected(problem):
        gauge, best = gauge_of(part), Fit(part, answer[nodes], robust)
        rival, doubt = descend(Fit(part, estimates[nodes], robust))
        apart = gauge.distance(rival.states, best.states)
        if doubt > _ELSEWHERE or apart <= _ELSEWHERE:
            continue
        if not best.beats(rival):
            answer[nodes] = gauge.align(rival.states)
            if not rival.beats(best):
                warnings.warn("the answer is not unique: others fit as well", stacklevel=2)
        elif gauge.distance(estimates[nodes], rival.states) < apart / 10:
            reason = (
                f"the nodes are caught in a local minimum, of cost {rival.cost:.6g}"
                f" against {best.cost:.6g}: {advice(robust)}"
            )
    return answer, reason


def advice(robust: bool) -> str:
    """Return what to try when the cost has no clear minimum."""
    if robust:
        return "check the sigmas, or add readings where few agree"
    return "check for wrong readings, or use the robust loss"


def _connected(problem: Problem) -> Iterator[tuple[Indices, Problem]]:
    """Yield the nodes and the problem of each part that has readings."""
    for part in parts_of(problem):
        if part.edge_indices.size:
            yield part.indices, part_of(problem, part)
