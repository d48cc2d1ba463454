"""The nodes' update rule for a connected network whose weights depend on its states.

Those of poses change as they turn, and those of the robust loss as the readings come to fit.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from grds_ros.geometry.spaces import Array
from grds_ros.graph.update import update
from grds_ros.solver.linearization import Linearization
from grds_ros.tuning.schemes import Tuning, tune

SAFE_GAIN = 0.2
SETTLED_TURN = 0.02
"""Rotations have settled when no node wants to turn by more radians than this."""
MAX_SAFE_ROUNDS = 200

STALE_TURN = 0.1
STALE_WEIGHT = 0.2
"""Gains are tuned again once a node has turned, or a robust weight has changed, by this much."""

_ROUNDS_A_CHECK = 10
_BRAKE = 0.8


def tune_at(fit: Linearization, scheme: str, seed: int) -> Tuning:
    """Return the gains for the weights that hold at these states."""
    return tune(fit.weighted.network(fit.states), scheme, seed=seed, exact_weights=False)


def iterate_nonlinear(start: Linearization, scheme: str, seed: int) -> Iterator[Array]:
    """Yield the states after 0, 1, … rounds.

    They are worked on near the origin, so that large coordinates do not swallow small steps.
    """
    problem = start.problem
    space, first = problem.space, start.states[0]
    offset = first if space.linear else space.origin_at(first) - space.identity()
    near = Linearization(
        replace(problem, known=problem.known - offset), start.states - offset, start.robust
    )
    yield start.states
    for fit in _rounds(near, scheme, seed):
        yield np.where(problem.fixed[:, None], start.states, fit.states + offset)


def _rounds(fit: Linearization, scheme: str, seed: int) -> Iterator[Linearization]:
    """Take safe rounds until rotations settle, and then epochs of tuned ones."""
    space = fit.problem.space
    for _ in range(MAX_SAFE_ROUNDS):
        steps = fit.local_steps()
        if space.turn(steps).max() <= SETTLED_TURN:
            break
        fit = replace(fit, states=update(space, fit.states, fit.states, steps, SAFE_GAIN, (1, 0)))
        yield fit
    tuned, tuning, brake = fit, tune_at(fit, scheme, seed), 1.0
    while True:
        fit, rose = yield from _epoch(fit, tuned, tuning, brake)
        brake = brake * _BRAKE if rose else min(brake / _BRAKE, 1.0)
        if _stale(tuned, fit):
            tuned, tuning = fit, tune_at(fit, scheme, seed)


def _epoch(
    first: Linearization, tuned: Linearization, tuning: Tuning, brake: float
) -> Generator[Linearization, None, tuple[Linearization, bool]]:
    """Yield rounds until the gains are stale or the cost rises. Return the last, and if it rose.

    A cost that rises has more curvature than Gauss-Newton knows of, as large residuals bring.
    The epoch then falls back to its best states, and the next one takes shorter steps.
    """
    space, q = first.problem.space, tuning.q[:, None]
    patience = max(_ROUNDS_A_CHECK, tuning.rounds(0.1) or 0)
    fit, best, before, k = first, first, first.states, 0
    while True:
        a, b = tuning.schedule.at(k)
        states = update(space, fit.states, before, fit.local_steps(), q, (brake * a, b))
        fit, before, k = replace(fit, states=states), fit.states, k + 1
        due = k % patience == 0
        if first.beats(fit) or (due and best.beats(fit)):
            yield best
            return best, True
        yield fit
        if due:
            if _stale(tuned, fit):
                return fit, False
            best = fit


def _stale(tuned: Linearization, fit: Linearization) -> bool:
    space = fit.problem.space
    turn = space.turn(space.local(tuned.states, fit.states)).max()
    return bool(turn > STALE_TURN or np.abs(fit.weights - tuned.weights).max() > STALE_WEIGHT)
