"""Solve a problem in one process, by the rounds that its nodes would take."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import Problem
from grds_ros.solver.central.answer import Central
from grds_ros.solver.central.nonlinear import (
    check_nonlinear,
    component_problem,
    components_of,
    reconsider,
)
from grds_ros.solver.equations import Equations
from grds_ros.solver.gauge import gauge_of
from grds_ros.solver.linearization import Linearization
from grds_ros.solver.nonlinear_rounds import iterate_nonlinear, tune_at
from grds_ros.solver.rounds import iterate
from grds_ros.solver.solution import TOLERANCE, Solution, judge
from grds_ros.solver.start import cold_start
from grds_ros.tuning.components import Component
from grds_ros.tuning.schemes import Tuning, tune

MAX_ROUNDS = 1_000_000
"""The most rounds that can be asked for. More are hopeless, and so is more than MAX_WORK."""

MAX_WORK = 10**11
"""Rounds times the entries of the normal matrix."""

MAX_NONLINEAR_WORK = 10**7
"""Rounds times readings, where each round linearises them anew. Its overhead is 200 readings."""

BADLY_CONDITIONED = "the graph is badly conditioned"
"""Is part of the reason wherever the rounds are too slow, and blocks of poses may do better."""

_TRIAL_ROUNDS = 1000

Progress = Callable[[int, float], None]
"""Is told the round and the distance from the answer."""


@dataclass(frozen=True)
class _Rounds:
    """The rounds of one connected component."""

    tuning: Tuning
    states: Iterator[Array]
    distance: Callable[[Array], float]
    most: int
    """The rounds past which it is hopeless."""
    trial: int
    """The rounds that it gets even so."""
    period: int
    """The rounds after which the schedule starts again, or 0."""


@dataclass(frozen=True)
class _Outcome:
    tuning: Tuning
    states: Array
    errors: list[float]
    reason: str | None


def solve(
    problem: Problem,
    scheme: str = "auto",
    *,
    tolerance: float = TOLERANCE,
    cold: bool = False,
    rounds: int | None = None,
    seed: int = 0,
    robust: bool = False,
    progress: Progress | None = None,
) -> Solution:
    """Iterate until every node is within `tolerance` of the least-squares answer.

    Each component is tuned by itself. With `cold`, free nodes start at zero. With `rounds`,
    exactly that many are taken. `seed` serves the schemes `random` and `greedy`. With `robust`,
    the answer is that of the Cauchy loss.
    """
    check_stopping(tolerance, rounds)
    check_nonlinear(problem, scheme, cold, robust)
    central = Central(problem, robust)
    states = cold_start(problem) if cold else central.start.copy()
    goal = max(tolerance - central.error_bound, central.error_bound)
    if math.isinf(goal) and not central.quadratic:
        goal = tolerance  # There is no verdict to be had, but rounds still improve the start.
    outcomes = []
    for component in components_of(problem):
        run = _rounds(
            central, component, states[component.indices], scheme, seed, repeat=rounds is None
        )
        outcomes.append(_run(run, goal, rounds, progress))
        states[component.indices] = outcomes[-1].states
    reason = next((outcome.reason for outcome in outcomes if outcome.reason), None)
    if not central.quadratic and central.distance(states) > goal:
        central.states, caught = reconsider(problem, central.states, states, robust)
        reason = caught or reason
    tunings = [outcome.tuning for outcome in outcomes]
    errors = np.zeros(max(len(outcome.errors) for outcome in outcomes))
    for outcome in outcomes:
        padding = (0, len(errors) - len(outcome.errors))
        errors = np.maximum(errors, np.pad(outcome.errors, padding, "edge"))
    return judge(
        central,
        states,
        rounds=len(errors) - 1,
        rate=max(tuning.rate for tuning in tunings),
        scheme=", ".join(dict.fromkeys(tuning.scheme for tuning in tunings)),
        tolerance=tolerance,
        reason=reason,
        errors=errors.tolist(),
    )


def check_stopping(tolerance: float, rounds: int | None) -> None:
    """Raise InputError unless these can end an iteration."""
    if not 0 < tolerance < math.inf:
        raise InputError(f"the tolerance must be greater than zero and finite, not {tolerance}")
    if rounds is not None and not (0 <= rounds <= MAX_ROUNDS and rounds == int(rounds)):
        raise InputError(f"rounds must be a whole number from 0 to {MAX_ROUNDS:,}, not {rounds}")


def _rounds(
    central: Central, component: Component, start: Array, scheme: str, seed: int, repeat: bool
) -> _Rounds:
    whole = len(component.indices) == len(central.problem.nodes)
    problem = central.problem if whole else component_problem(central.problem, component)
    gauge, answer = gauge_of(problem), central.states[component.indices]
    period = 0
    if central.quadratic:
        tuning = tune(component.network, scheme, seed=seed)
        equations = central.equations if whole else Equations(problem)
        # Very unequal weights blur the eigenvalues, and one pass of a matched schedule falls short.
        if repeat and tuning.scheme == "matched":
            period = len(tuning.schedule.a)
        states = iterate(component.network, equations, tuning, start, period)
        most, trial = min(MAX_ROUNDS, MAX_WORK // max(equations.normal.nnz, 1)), _TRIAL_ROUNDS
    else:
        # This tuning only predicts. The rounds tune themselves, knowing nothing of the answer.
        tuning = tune_at(Linearization(problem, answer, central.robust), scheme, seed)
        states = iterate_nonlinear(Linearization(problem, start, central.robust), scheme, seed)
        work = MAX_NONLINEAR_WORK if central.error_bound < math.inf else 0
        most, trial = work // (len(problem.edges) + 200), _TRIAL_ROUNDS // 5
    return _Rounds(tuning, states, lambda x: gauge.distance(x, answer), most, trial, period)


def _run(run: _Rounds, goal: float, rounds: int | None, progress: Progress | None) -> _Outcome:
    errors: list[float] = []
    limit, reason, period = rounds, run.tuning.problem, run.period
    for k, states in enumerate(run.states):
        errors.append(run.distance(states))
        if progress:
            progress(k, errors[-1])
        if rounds is None and errors[-1] <= goal:
            break
        if limit is None:
            limit, reason = _budget(run, goal / errors[0])
        if k == limit or (k >= period > 0 and k % period == 0 and errors[k] > errors[k - period]):
            break
    return _Outcome(run.tuning, states, errors, reason if errors[-1] > goal else None)


def _budget(run: _Rounds, shrink: float) -> tuple[int, str]:
    """Return the rounds worth taking to shrink the error so far, and why they might not do.

    The prediction is for the slowest error, which the start may lack: a hopeless one gets a trial.
    """
    tuning = run.tuning
    needed = tuning.rounds(shrink)
    advice = f"{BADLY_CONDITIONED}; check the smallest and the largest sigma"
    advice += ", or add anchors"
    if needed is not None and needed <= run.most:
        reason = f"{tuning.scheme} has stalled: {advice}"
        return 3 * needed + _TRIAL_ROUNDS, reason
    if tuning.scheme not in ("chebyshev", "matched"):
        advice = "use the scheme auto"
    reason = f"{tuning.scheme} would need about {needed or math.inf:.1e} rounds here: {advice}"
    return run.trial, tuning.problem or reason
