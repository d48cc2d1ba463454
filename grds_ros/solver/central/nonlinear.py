"""The central answer for poses and for the robust loss, by component. It may have rivals."""

import warnings
from collections.abc import Iterator

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.graph.network import Network
from grds_ros.graph.problem import Problem
from grds_ros.solver.central.gauss_newton import descend, lowest_minimum
from grds_ros.solver.central.votes import outvote
from grds_ros.solver.gauge import gauge_of
from grds_ros.solver.linearization import Linearization
from grds_ros.tuning.components import Component, split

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


def component_problem(problem: Problem, component: Component) -> Problem:
    """Return the problem of one connected component."""
    nodes, edges = component.indices, component.edge_indices
    return Problem(
        problem.space,
        component.network.nodes,
        component.network.edges,
        problem.values[edges],
        problem.information[edges],
        problem.fixed[nodes],
        problem.priors[nodes],
        problem.known[nodes],
    )


def components_of(problem: Problem) -> list[Component]:
    """Return the connected components. Their weights are right for vectors only."""
    weights, priors = problem.information / 2, problem.priors / 2
    return split(Network(problem.nodes, problem.edges, weights, priors, problem.fixed))


def mended_start(problem: Problem, start: Array) -> Array:
    """Return `start`, with what it took from wrong readings outvoted."""
    mended = start.copy()
    for nodes, component in _connected(problem):
        mended[nodes] = outvote(component, start[nodes])
    return mended


def minimise(problem: Problem, start: Array, robust: bool) -> tuple[Array, float]:
    """Return the states of the lowest cost that can be found, and how far they may be off."""
    states, error_bound = start.copy(), 0.0
    for nodes, component in _connected(problem):
        found = lowest_minimum(Linearization(component, start[nodes], robust))
        states[nodes], error_bound = found.fit.states, max(error_bound, found.error_bound)
    return states, error_bound


def reconsider(
    problem: Problem, answer: Array, estimates: Array, robust: bool
) -> tuple[Array, str | None]:
    """Look at the minimum under some estimates that have not reached the answer.

    Return the answer, replaced where that minimum is as low, and the reason if they are caught in
    a higher one.
    """
    answer, reason = answer.copy(), None
    for nodes, component in _connected(problem):
        gauge, best = gauge_of(component), Linearization(component, answer[nodes], robust)
        rival, error_bound = descend(Linearization(component, estimates[nodes], robust))
        apart = gauge.distance(rival.states, best.states)
        if error_bound > _ELSEWHERE or apart <= _ELSEWHERE:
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
    """Yield the nodes and the problem of each component that has readings."""
    for component in components_of(problem):
        if component.edge_indices.size:
            yield component.indices, component_problem(problem, component)
