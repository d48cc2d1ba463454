"""The exact best gains, by a primal-dual interior-point method.

With N = BBᵀ and S the diagonal matrix of the steps, the non-zero spectrum of I − F is that of
BᵀSB. Its best multiple has the rate (1 − t)/(1 + t), t being the ratio of its ends, so:

    maximise t  subject to  BᵀSB − tI ⪰ 0,  I − BᵀSB ⪰ 0,  s ≥ 0.

Each step enters through its own node's rows of B. So the Newton matrix is a sum of element-wise
products of n×n matrices, and an iteration costs O(n³), where a general solver pays O(n⁴) or more.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from grds_ros.core.spaces import Array
from grds_ros.tuning.gains import Gains, eta
from grds_ros.tuning.laplacian import Laplacian

MAX_ITERATIONS = 60
SIGNS = np.array([1.0, -1.0])[:, None, None]


class _Point(NamedTuple):
    """An iterate, or a direction. Each stack holds the lower constraint, then the upper."""

    steps: Array
    t: float
    slacks: Array
    duals: Array
    step_duals: Array


def optimal(laplacian: Laplacian, accuracy: float = 1e-7) -> Gains:
    """Return the gains of the least rate. `accuracy` is relative to 1 − rate."""
    common = eta(laplacian)._replace(parameter=None)
    if common.ends.rate < accuracy:
        return common
    program = _Program(laplacian)
    point = program.start()
    for _ in range(MAX_ITERATIONS):
        if _gap(point) < accuracy * point.t:
            break
        try:
            point = program.advance(point)
        except np.linalg.LinAlgError:  # Rounding has the last word: the iterate is on the edge.
            break
    found = Gains(point.steps, laplacian.ends_with(point.steps)).centred()
    return found if found.ends.rate < common.ends.rate else common


class _Program:
    """The semidefinite program, and Mehrotra's predictor-corrector on the HKM direction."""

    def __init__(self, laplacian: Laplacian) -> None:
        self.eigenvalues = laplacian.spectrum
        vectors = np.linalg.eigh(laplacian.matrix)[1][:, laplacian.nullity :]
        self.factor = vectors * np.sqrt(self.eigenvalues)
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

    def advance(self, point: _Point) -> _Point:
        """Return the next iterate."""
        roots = _inverse_factors(point.slacks), _inverse_factors(point.duals)
        inverses = np.swapaxes(roots[0], 1, 2) @ roots[0]
        newton = self._newton_matrix(point, inverses)
        guess = self._direction(point, inverses, newton, 0 * inverses, 0 * point.steps)
        gap = _gap(point)
        shrink = max(_gap(_moved(point, guess, roots, 1.0)) / gap, 0.0) ** 2
        target = min(shrink, 1.0) * gap / (2 * len(self.identity) + len(point.steps))
        pull = (target * self.identity - guess.duals @ guess.slacks) @ inverses
        step_pull = (target - guess.step_duals * guess.steps) / point.steps
        return _moved(point, self._direction(point, inverses, newton, pull, step_pull), roots, 0.95)

    def _newton_matrix(self, point: _Point, inverses: Array) -> Array:
        left, right = self.factor @ point.duals, self.factor @ inverses
        products = ((left @ self.factor.T) * (right @ self.factor.T)).sum(axis=0)
        if len(self.firsts) < len(self.owner):
            products = self._by_node(self._by_node(products).T)
        matrix = np.empty((len(self.firsts) + 1,) * 2)
        matrix[:-1, :-1] = products + np.diag(point.step_duals / point.steps)
        matrix[-1, :-1] = matrix[:-1, -1] = -self._by_node((left[0] * right[0]).sum(axis=1))
        matrix[-1, -1] = np.vdot(point.duals[0], inverses[0])
        return matrix

    def _direction(
        self, point: _Point, inverses: Array, newton: Array, pull: Array, step_pull: Array
    ) -> _Point:
        """Return the Newton direction that takes the duals to `pull` and `step_pull`."""
        forces = self._by_node(((self.factor @ (pull[0] - pull[1])) * self.factor).sum(axis=1))
        change = np.linalg.solve(newton, np.append(forces + step_pull, 1 - np.trace(pull[0])))
        steps, t = np.asarray(change[:-1], dtype=float), float(change[-1])
        slacks = SIGNS * ((self.factor.T * steps[self.owner]) @ self.factor)
        slacks[0] -= t * self.identity
        duals = pull - point.duals @ slacks @ inverses
        duals = (duals + np.swapaxes(duals, 1, 2)) / 2 - point.duals
        return _Point(
            steps, t, slacks, duals, step_pull - point.step_duals * (1 + steps / point.steps)
        )

    def _by_node(self, rows: Array) -> Array:
        return np.add.reduceat(rows, self.firsts)


def _gap(point: _Point) -> float:
    return float(np.vdot(point.slacks, point.duals) + point.steps @ point.step_duals)


def _inverse_factors(matrices: Array) -> Array:
    return np.stack([lapack.dtrtri(each, lower=True)[0] for each in np.linalg.cholesky(matrices)])


def _moved(point: _Point, way: _Point, roots: tuple[Array, Array], share: float) -> _Point:
    """Return the point `share` of the way to the cones' edge, or a full step if that is less."""

    def length(root: Array, change: Array, relative: Array) -> float:
        scaled = root @ change @ np.swapaxes(root, 1, 2)
        lowest = [lapack.dsyevr(each, compute_v=0, range="I", iu=1)[0][0] for each in scaled]
        return float(share / max(-min(*lowest, relative.min()), share))

    primal = length(roots[0], way.slacks, way.steps / point.steps)
    dual = length(roots[1], way.duals, way.step_duals / point.step_duals)
    return _Point(
        point.steps + primal * way.steps,
        point.t + primal * way.t,
        point.slacks + primal * way.slacks,
        point.duals + dual * way.duals,
        point.step_duals + dual * way.step_duals,
    )
