"""The exact best gains, by a primal-dual interior-point method.

With N = BBᵀ and S the diagonal matrix of the steps, the non-zero spectrum of I − F is that of
BᵀSB. Its best multiple has the rate (1 − t)/(1 + t), t being the ratio of its ends, so:

    maximise t  subject to  BᵀSB − tI ⪰ 0,  I − BᵀSB ⪰ 0,  s ≥ 0.

Each step enters through its own node's rows of B. So the Newton matrix is a sum of element-wise
products of n×n matrices, and an iteration costs O(n³), where a general solver pays O(n⁴) or more.
The search direction is HKM's (Helmberg, Rendl, Vanderbei and Wolkowicz; Kojima, Shindoh and Hara;
Monteiro), with Mehrotra's second-order correction.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from grds_ros.geometry.spaces import Array
from grds_ros.tuning.gains import Gains, eta
from grds_ros.tuning.laplacian import Laplacian

MAX_ITERATIONS = 60
"""A guard only: the loop ends sooner, on the duality gap or on rounding."""
REACH = 0.95
"""How much of the way to the edge of the cones a step may go. On the edge, no factors exist."""

SIGNS = np.array([1.0, -1.0])[:, None, None]
"""BᵀSB enters the lower constraint with a plus, and the upper with a minus."""


class _Point(NamedTuple):
    """An iterate, or a direction. Each stack holds the lower constraint, then the upper."""

    steps: Array
    t: float
    slacks: Array
    duals: Array
    step_duals: Array


def optimal(laplacian: Laplacian, accuracy: float = 1e-6) -> Gains:
    """Return the gains of the least rate. `accuracy` is relative to 1 − rate."""
    common = eta(laplacian)._replace(parameter=None)
    if common.ends.rate < accuracy:
        return common
    program = _Program(laplacian)
    point, stride = program.start(), 0.7
    for _ in range(MAX_ITERATIONS):
        if _gap(point) < accuracy * point.t:
            break
        try:
            # After a short stride the point is near an edge, so aim more at the central path.
            point, stride = program.advance(point, shrink=max(0.3 * (1 - stride), 0.01))
        except np.linalg.LinAlgError:  # Rounding has the last word: the iterate is on the edge.
            break
    found = Gains(point.steps, laplacian.ends_with(point.steps)).centred()
    return found if found.ends.rate < common.ends.rate else common


class _Program:
    """The semidefinite program, and predictor-corrector steps in the HKM direction."""

    def __init__(self, laplacian: Laplacian) -> None:
        self.eigenvalues = laplacian.spectrum
        vectors = np.linalg.eigh(laplacian.matrix)[1][:, laplacian.nullity :]
        self.factor = vectors * np.sqrt(self.eigenvalues)
        self.transposed = np.ascontiguousarray(self.factor.T)
        self.owner = laplacian.owner
        self.firsts = np.searchsorted(self.owner, np.arange(laplacian.size))
        self.identity = np.eye(len(self.eigenvalues))

    def start(self) -> _Point:
        """Return a strictly feasible, centred point with equal steps."""
        step = 0.7 / self.eigenvalues[-1]
        t = step * self.eigenvalues[0] / 2
        slacks = np.stack([step * self.eigenvalues - t, 1 - step * self.eigenvalues])
        mean = 1 / (1 / slacks[0]).sum()
        steps = np.full(len(self.firsts), step)
        duals = (mean / slacks)[:, None] * self.identity
        return _Point(steps, t, slacks[:, None] * self.identity, duals, mean / steps)

    def advance(self, point: _Point, shrink: float) -> tuple[_Point, float]:
        """Aim at `shrink` times the gap. Return the next iterate, and how much of the way it is."""
        roots = _inverse_factors(*point.slacks, *point.duals)
        inverses = np.swapaxes(roots[:2], 1, 2) @ roots[:2]
        newton = self._newton_factors(point, inverses)
        target = shrink * _gap(point) / (2 * len(self.identity) + len(point.steps))
        # The predictor aims at no gap. The corrector aims at ZS = target·I, for duals Z and slacks
        # S, less the product of the predictor's changes, which Newton's method leaves out.
        guess = self._direction(point, inverses, newton, None, np.zeros(len(point.steps)))
        aims = (target * self.identity - guess.duals @ guess.slacks) @ inverses
        step_aims = (target - guess.step_duals * guess.steps) / point.steps
        return _moved(point, self._direction(point, inverses, newton, aims, step_aims), roots)

    def _newton_factors(self, point: _Point, inverses: Array) -> Sequence[Array]:
        """Return the LU factors of the Newton matrix in (steps, t), given the slacks' inverses.

        Between rows of B it is Σ (BZBᵀ) ∘ (BS⁻¹Bᵀ) over both constraints, for duals Z and slacks S.
        """
        left, right = self.factor @ point.duals, self.factor @ inverses
        products = ((left @ self.transposed) * (right @ self.transposed)).sum(axis=0)
        matrix = np.empty((len(self.firsts) + 1,) * 2)
        matrix[:-1, :-1] = self._by_node(self._by_node(products).T)
        matrix[:-1, :-1] += np.diag(point.step_duals / point.steps)
        matrix[-1, :-1] = matrix[:-1, -1] = -self._by_node((left[0] * right[0]).sum(axis=1))
        matrix[-1, -1] = np.vdot(point.duals[0], inverses[0])
        *factors, failure = lapack.dgetrf(matrix)
        if failure:
            raise np.linalg.LinAlgError
        return factors

    def _direction(
        self,
        point: _Point,
        inverses: Array,
        newton: Sequence[Array],
        aims: Array | None,
        step_aims: Array,
    ) -> _Point:
        """Return the Newton direction that takes the duals to `aims` (or 0) and `step_aims`."""
        right = np.append(step_aims, 1.0)
        if aims is not None:
            right[:-1] += self._by_node(((self.factor @ (aims[0] - aims[1])) * self.factor).sum(1))
            right[-1] -= np.trace(aims[0])
        change = lapack.dgetrs(*newton, right)[0]
        steps, t = change[:-1], float(change[-1])
        slacks = SIGNS * ((self.transposed * steps[self.owner]) @ self.factor)
        slacks[0] -= t * self.identity
        duals = point.duals @ slacks @ inverses
        if aims is not None:
            duals -= aims
        duals = -0.5 * (duals + np.swapaxes(duals, 1, 2)) - point.duals
        step_duals = step_aims - point.step_duals * (1 + steps / point.steps)
        return _Point(steps, t, slacks, duals, step_duals)

    def _by_node(self, rows: Array) -> Array:
        """Sum each node's rows: all the axes of a node share one step."""
        return rows if len(rows) == len(self.firsts) else np.add.reduceat(rows, self.firsts)


def _gap(point: _Point) -> float:
    """Return the duality gap, which bounds how far t is from its optimum."""
    return float(np.vdot(point.slacks, point.duals) + point.steps @ point.step_duals)


def _inverse_factors(*matrices: Array) -> Array:
    """Return the inverses of the lower Cholesky factors."""
    roots = np.empty((len(matrices), *matrices[0].shape))
    for root, matrix in zip(roots, matrices, strict=True):
        upper, failure = lapack.dpotrf(matrix.T)
        if failure:
            raise np.linalg.LinAlgError
        root[:] = lapack.dtrtri(upper, overwrite_c=True)[0].T
    return roots


def _moved(point: _Point, way: _Point, roots: Array) -> tuple[_Point, float]:
    """Go all the way, or most of the way to the edge of the cones if that is nearer."""

    def length(root: Array, change: Array, relative: Array) -> float:
        """X + αΔ stays definite up to α = −1/λ_min(L⁻¹ΔL⁻ᵀ), for X = LLᵀ."""
        scaled = root @ change @ np.swapaxes(root, 1, 2)
        lowest = [lapack.dsyevr(each.T, compute_v=0, range="I", iu=1)[0][0] for each in scaled]
        return float(REACH / max(-min(*lowest, relative.min()), REACH))

    primal = length(roots[:2], way.slacks, way.steps / point.steps)
    dual = length(roots[2:], way.duals, way.step_duals / point.step_duals)
    moved = _Point(
        point.steps + primal * way.steps,
        point.t + primal * way.t,
        point.slacks + primal * way.slacks,
        point.duals + dual * way.duals,
        point.step_duals + dual * way.step_duals,
    )
    return moved, min(primal, dual)
