"""How good the least-squares answer is: its standard deviations, and the readings that misfit."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grds_ros.errors import InputError
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.graph.problem import Problem
from grds_ros.solver.central.answer import Central
from grds_ros.solver.central.linear import LinearSolver, Unsolvable
from grds_ros.solver.equations import block_diagonal
from grds_ros.solver.pose_design import held_axes, pose_design

MAX_UNKNOWNS = 20_000
CRITICAL = 3.29
"""A sound reading's standardised residual exceeds this once in a thousand times."""

_MAX_REMOVALS = 200
_COLUMNS_AT_ONCE = 64
_UNCHECKED = 1e-7
"""Below this share of redundancy, nothing checks a reading."""


@dataclass(frozen=True)
class Blunder:
    """A reading that does not fit the others, or a soft anchor, which has no `source`."""

    source: str | None
    target: str
    residual: float
    """Standardised, on its worst axis."""
    line: int | None


@dataclass(frozen=True, eq=False)
class Quality:
    """What follows from the stated covariances. Nothing is scaled by the residuals."""

    sigmas: Array
    """(n, dim), zero for a fixed node. With no anchor, they are about the component's mean,
    or its first pose. Those of poses are on the map's axes."""
    blunders: tuple[Blunder, ...]
    """In the order in which they were found."""


def check_assessable(problem: Problem) -> None:
    """Raise InputError if `assess` cannot take this problem."""
    unknowns = int((~problem.fixed).sum()) * problem.space.dim
    if unknowns > MAX_UNKNOWNS:
        raise InputError(f"sigmas take at most {MAX_UNKNOWNS:,} unknowns, not {unknowns:,}")


def assess(problem: Problem, states: Array | None = None) -> Quality:
    """Return the roots of the diagonal of the normal matrix's pseudo-inverse, and the blunders.

    Poses are linearised at `states`, which are an answer of `solve`, or else at the central one.
    """
    check_assessable(problem)
    space = problem.space
    try:
        of_poses = isinstance(space, PoseSpace) and _of_poses(problem, space, states)
        fit = of_poses or _of_vectors(problem)
    except Unsolvable:
        cause = "" if space.linear else "the edges and anchors leave some pose undetermined, or "
        raise InputError(
            f"{cause}the weights are too unequal for sigmas in double precision"
        ) from None
    weighted = (fit.weights @ fit.design).tocsr()
    variances, explained = fit.covariance.diagonals(weighted)
    # Different offsets of one component may be correlated, but each unknown has only its own mean.
    for means in (row.toarray().ravel() for row in fit.means):
        with_mean = fit.covariance.times(means)
        variances += (means > 0) * (means @ with_mean - 2 * with_mean)
    sigmas = np.sqrt(np.maximum(variances, 0.0)).reshape(-1, space.dim)
    found: dict[int, float] = {}
    for row, residual in _snoop(fit, weighted, explained):
        found.setdefault(row // space.dim, residual)
    return Quality(sigmas, tuple(_blunder(problem, k, w) for k, w in found.items()))


class _Fit(NamedTuple):
    """B, W and the residuals r at the answer, with rows as `Equations` has them."""

    design: sparse.csr_matrix
    weights: sparse.csr_matrix
    residuals: Array
    covariance: "_Covariance"
    means: Iterable[sparse.csr_matrix] = ()
    """A row for each common offset that no anchor holds."""


def _of_vectors(problem: Problem) -> _Fit:
    central = Central(problem)
    equations, means = central.equations, central.offsets.means
    residuals = equations.residuals(central.states.ravel())
    covariance = _Covariance(equations.normal, central.unknowns)
    return _Fit(equations.design, equations.weights, residuals, covariance, means)


def _of_poses(problem: Problem, space: PoseSpace, states: Array | None) -> _Fit:
    if states is None:
        if problem.points is not None:
            raise InputError("the sigmas of a graph with points need the states of its solution")
        states = Central(problem).states
    soft = _soft(problem)
    design, residuals = pose_design(problem, space, states, soft)
    weights = block_diagonal(np.concatenate([problem.information, problem.priors[soft]]))
    normal, free = (design.T @ weights @ design).tocsr(), ~held_axes(problem, space).ravel()
    if not normal.diagonal()[free].all():
        raise Unsolvable
    covariance = _Covariance(normal, np.flatnonzero(free))
    # Robots stop a little short of the answer, and the rest of the way is no misfit.
    residuals -= design @ covariance.times(design.T @ (weights @ residuals))
    return _Fit(design, weights, residuals, covariance)


def _soft(problem: Problem) -> Indices:
    return np.flatnonzero(problem.priors.any(axis=(1, 2)))


class _Covariance:
    """C, the covariance of all unknowns with those that are not `free` held. It is never stored."""

    def __init__(self, normal: sparse.csr_matrix, free: Indices) -> None:
        self._free = free
        self._solve = LinearSolver(normal[free][:, free], factor=True) if len(free) else None

    def times(self, b: Array) -> Array:
        product = np.zeros(b.shape)
        if self._solve:
            product[self._free] = self._solve(b[self._free])
        return product

    def diagonals(self, rows: sparse.csr_matrix) -> tuple[Array, Array]:
        """Return the diagonals of C and of rows·C·rowsᵀ."""
        size = rows.shape[1]
        own, through = np.zeros(size), np.zeros(rows.shape[0])
        by_column, unit = rows.tocsc(), sparse.identity(size, format="csc")
        for first in range(0, size, _COLUMNS_AT_ONCE):
            batch = slice(first, first + _COLUMNS_AT_ONCE)
            columns = self.times(unit[:, batch].toarray())
            own[batch] = columns[batch].diagonal()
            entries = by_column[:, batch].tocoo()
            products = (rows[entries.row] @ columns)[np.arange(entries.nnz), entries.col]
            np.add.at(through, entries.row, entries.data * products)
        return own, through


def _snoop(fit: _Fit, weighted: sparse.csr_matrix, explained: Array) -> list[tuple[int, float]]:
    """Baarda's data snooping: test u = Wr against its covariance M = W − WB·C·(WB)ᵀ.

    A blunder smears over its neighbours, so the worst row is taken out, which is a rank-one
    change of u and M, before the rest are tested again. Rows that only it checked cannot be
    told from it, and are named with it.
    """
    weights, covariance = fit.weights, fit.covariance
    u = weights @ fit.residuals
    variances, floor = weights.diagonal() - explained, _UNCHECKED * weights.diagonal()
    found: list[tuple[int, float]] = []
    removed: list[Array] = []
    while True:
        w = np.abs(u) / np.sqrt(np.where(variances > floor, variances, np.inf))
        worst = int(w.argmax())
        last = w[worst] <= CRITICAL or len(removed) == _MAX_REMOVALS
        named = w > CRITICAL
        if not last:
            column = weights[worst].toarray().ravel()
            column -= weighted @ covariance.times(weighted[worst].toarray().ravel())
            for earlier in removed:
                column -= earlier[worst] * earlier
            root = np.sqrt(variances[worst])
            removed.append(column / root)
            u, variances = u - u[worst] / root * removed[-1], variances - removed[-1] ** 2
            named &= variances <= floor
        rows = np.flatnonzero(named)
        found += [(int(row), float(w[row])) for row in rows[np.argsort(-w[rows], kind="stable")]]
        if last:
            return found


def _blunder(problem: Problem, k: int, residual: float) -> Blunder:
    if k >= len(problem.edges):
        node = _soft(problem)[k - len(problem.edges)]
        return Blunder(None, problem.nodes[node], residual, None)
    source, target = (problem.nodes[end] for end in problem.edges[k])
    return Blunder(
        source, target, residual, None if problem.lines is None else int(problem.lines[k])
    )
