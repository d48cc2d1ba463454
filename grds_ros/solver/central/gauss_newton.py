"""The central answer where the cost is not quadratic: for poses, and with the robust loss."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Mask
from grds_ros.solver.block_laplacian import chordal_rotations
from grds_ros.solver.central.linear import LinearSolver, Unsolvable
from grds_ros.solver.linearization import Linearization, roots_of

MAX_STEPS = 400
"""A descent that has not settled by then is reported as such, with an infinite error bound."""
SETTLED = 1e-12
"""The last step is at most this long, in state units, or lost in the rounding of the states."""

_PLAIN_STEPS = 8
"""The first steps are long, so the curvature that they meet is not that of the minimum."""
_MEMORY = 20
"""Pairs that L-BFGS keeps: the top of the range that Nocedal and Wright's textbook suggests."""
_MAX_HALVINGS = 30
"""They leave a billionth of the step. If the cost still rises, the direction is no descent."""
_SHIFT = 1e-13
"""The share that is added to the diagonal: ten times the least pivot that LinearSolver takes."""
_NO_TURN = 1e-8
"""In the chordal start, a reading with no rotation gets this share of the least weight."""

Solve = Callable[[Array], Array]


class Minimum(NamedTuple):
    """Where a descent ended, and how far it may have had to go: infinity if it did not settle."""

    fit: Linearization
    error_bound: float


def lowest_minimum(start: Linearization) -> Minimum:
    """Return the better of the minima under `start` and, for poses, under the chordal start."""
    found = descend(start)
    space = start.problem.space
    if not isinstance(space, PoseSpace):
        return found
    try:
        other = descend(chordal_start(space, found.fit))
    except (Unsolvable, np.linalg.LinAlgError):
        return Minimum(found.fit, np.inf)
    return other if other.fit.beats(found.fit) else found


def descend(fit: Linearization) -> Minimum:
    """Take Gauss-Newton steps, halved while they raise the cost, until they vanish.

    Gauss-Newton misses the curvature of large residuals, and then crawls. So after its first
    steps it becomes the initial Hessian of L-BFGS, which learns the rest.
    """
    problem = fit.problem
    # With no anchor the cost is flat along a common motion, so one node is held.
    held = problem.fixed if problem.anchored.any() else roots_of(problem)
    free = np.repeat(~held, problem.space.dim)
    history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    shortest = np.inf
    for count in range(MAX_STEPS):
        descent = fit.descent.ravel() * free
        try:
            step = _step(_solver(fit.hessian(), free, not problem.space.linear), descent, history)
        except Unsolvable:
            break
        length = float(np.abs(step).max())
        rounding = length >= shortest and step @ descent <= 1e-20 * (1 + fit.cost)
        if rounding or length <= SETTLED + np.spacing(np.abs(fit.states).max()):
            return Minimum(fit, 10 * length)
        shortest = min(shortest, length)
        for _ in range(_MAX_HALVINGS):
            moved = fit.moved(step.reshape(len(held), -1))
            if not fit.beats(moved):
                break
            step = step / 2
        else:
            break
        fit, change = moved, descent - moved.descent.ravel() * free
        # Only pairs of positive curvature keep the learnt Hessian definite.
        if count >= _PLAIN_STEPS and step @ change > 0:
            history.append((step, change))
    return Minimum(fit, np.inf)


def _step(solve: Solve, descent: Array, history: Sequence[tuple[Array, Array]]) -> Array:
    """L-BFGS's two loops, over pairs of a step and the change of gradient that it brought."""
    shares = []
    for step, change in reversed(history):
        shares.append(step @ descent / (step @ change))
        descent = descent - shares[-1] * change
    result = solve(descent)
    for (step, change), share in zip(history, reversed(shares), strict=True):
        result += (share - change @ result / (step @ change)) * step
    return result


def chordal_start(space: PoseSpace, fit: Linearization) -> Linearization:
    """Return poses that owe nothing to a tree. Of `fit` they keep the weights and the roots.

    Given the `chordal_rotations`, positions are linear too. They take every reading's and soft
    anchor's full information.
    """
    problem, axes, count = fit.weighted, space.axes, len(fit.states)
    roots, weights = roots_of(problem), np.einsum("kii->k", problem.information[:, axes:, axes:])
    weights = np.where(weights > 0, weights, _NO_TURN * weights[weights > 0].min(initial=1.0))
    rotations, measured = space.rotation(fit.states), space.rotation(problem.values)
    rotations = chordal_rotations(rotations, problem.edges, measured, weights, roots)
    states = space.from_rotation(fit.states[:, :axes], rotations)
    turned = Linearization(problem, np.where(roots[:, None], fit.states, states))
    positions = np.outer(~roots, np.arange(space.dim) < axes).ravel()
    steps = _solver(turned.hessian(), positions)(turned.descent.ravel()).reshape(count, -1)
    return Linearization(fit.problem, turned.moved(steps).states, fit.robust)


def _solver(matrix: sparse.csr_matrix, free: Mask, factor: bool = True) -> Solve:
    """Solve for the free rows; the others get zero. A slight shift holds what nothing measures."""
    rows = np.flatnonzero(free & (matrix.diagonal() > 0))
    if not rows.size:
        return np.zeros_like
    kept = matrix[rows][:, rows]
    inner = LinearSolver((kept + sparse.diags(_SHIFT * kept.diagonal())).tocsr(), factor)

    def solve(right: Array) -> Array:
        solution = np.zeros(right.shape)
        solution[rows] = inner(right[rows])
        return solution

    return solve
