"""Solve a problem in one process, by the rounds that its nodes would take."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grds_ros.core.errors import InputError
from grds_ros.core.problem import Problem
from grds_ros.core.spaces import Array
from grds_ros.solver.central import Central, largest_norm
from grds_ros.solver.equations import Equations, Offsets
from grds_ros.solver.rounds import iterate
from grds_ros.solver.solution import TOLERANCE, Solution, judge
from grds_ros.solver.start import cold_start
from grds_ros.tuning.parts import Part, split
from grds_ros.tuning.schemes import Tuning, tune

MAX_ROUNDS = 1_000_000
"""The most rounds that can be asked for. More are hopeless, and so is more than MAX_WORK."""

MAX_WORK = 10**11
"""Rounds times the entries of the normal matrix."""

_TRIAL_ROUNDS = 1000

Progress = Callable[[int, float], None]
"""Is told the round and the distance from the answer."""


@dataclass(frozen=True)
class _Outcome:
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
    progress: Progress | None = None,
) -> Solution:
    """Iterate until every node is within `tolerance` of the least-squares answer.

    Each connected part is tuned by itself. With `cold`, free nodes start at zero. With `rounds`,
    exactly that many are taken. `seed` serves the schemes `random` and `greedy`.
    """
    check_stopping(tolerance, rounds)
    parts = split(problem.network())
    tunings = [tune(part.network, scheme, seed=seed) for part in parts]
    central = Central(problem)
    states = cold_start(problem) if cold else central.start.copy()
    goal = max(tolerance - central.doubt, central.doubt)
    outcomes = []
    for part, tuning in zip(parts, tunings, strict=True):
        outcomes.append(_run(central, part, tuning, states[part.indices], goal, rounds, progress))
        states[part.indices] = outcomes[-1].states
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
        reason=next((outcome.reason for outcome in outcomes if outcome.reason), None),
        errors=errors.tolist(),
    )


def check_stopping(tolerance: float, rounds: int | None) -> None:
    """Raise InputError unless these can end an iteration."""
    if not 0 < tolerance < math.inf:
        raise InputError(f"the tolerance must be greater than zero and finite, not {tolerance}")
    if rounds is not None and not (0 <= rounds <= MAX_ROUNDS and rounds == int(rounds)):
        raise InputError(f"rounds must be a whole number from 0 to {MAX_ROUNDS:,}, not {rounds}")


def _run(
    central: Central,
    part: Part,
    tuning: Tuning,
    start: Array,
    goal: float,
    rounds: int | None,
    progress: Progress | None,
) -> _Outcome:
    equations, offsets = _system(central, part)
    answer = central.states[part.indices]
    errors: list[float] = []
    limit, reason = rounds, tuning.problem
    # Very unequal weights blur the eigenvalues, and one pass of a matched schedule falls short.
    period = len(tuning.schedule.a) if rounds is None and tuning.scheme == "matched" else 0
    for k, states in enumerate(iterate(part.network, equations, tuning, start, period)):
        error = offsets.remove((states - answer).ravel())
        errors.append(largest_norm(error.reshape(states.shape)))
        if progress:
            progress(k, errors[-1])
        if rounds is None and errors[-1] <= goal:
            break
        if limit is None:
            limit, reason = _budget(tuning, goal / errors[0], equations.normal.nnz)
        if k == limit or (k >= period > 0 and k % period == 0 and errors[k] > errors[k - period]):
            break
    return _Outcome(states, errors, reason if errors[-1] > goal else None)


def _system(central: Central, part: Part) -> tuple[Equations, Offsets]:
    whole, nodes, edges = central.problem, part.indices, part.edge_indices
    if len(nodes) == len(whole.nodes):
        return central.equations, central.offsets
    problem = Problem(
        whole.space,
        part.network.nodes,
        part.network.edges,
        whole.values[edges],
        whole.information[edges],
        whole.fixed[nodes],
        whole.priors[nodes],
        whole.known[nodes],
    )
    return Equations(problem), Offsets(problem)


def _budget(tuning: Tuning, shrink: float, entries: int) -> tuple[int, str]:
    """Return the rounds worth taking to shrink the error so far, and why they might not do.

    The prediction is for the slowest error, which the start may lack: a hopeless one gets a trial.
    """
    needed = tuning.rounds(shrink)
    most = min(MAX_ROUNDS, MAX_WORK // max(entries, 1))
    advice = "check the smallest and the largest sigma, or add anchors"
    if needed is not None and needed <= most:
        reason = f"{tuning.scheme} has stalled on rounding: {advice}"
        return 3 * needed + _TRIAL_ROUNDS, reason
    if tuning.scheme not in ("chebyshev", "matched"):
        advice = "use the scheme auto"
    reason = f"{tuning.scheme} would need about {needed or math.inf:.1e} rounds here: {advice}"
    return _TRIAL_ROUNDS, tuning.problem or reason
