"""How good the least-squares answer is: its standard deviations, and the readings that misfit."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import Problem
from grds_ros.solver.central.answer import Central
from grds_ros.solver.central.linear import LinearSolver, Unsolvable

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
    """(n, dim), zero for a fixed node. With no anchor, they are about the component's mean."""
    blunders: tuple[Blunder, ...]
    """In the order in which they were found."""


def check_assessable(problem: Problem) -> None:
    """Raise InputError if `assess` cannot take this problem."""
    if not problem.space.linear:
        raise InputError(f"sigmas are computed for scalars and vectors, not {problem.space.name}")
    unknowns = int((~problem.fixed).sum()) * problem.space.dim
    if unknowns > MAX_UNKNOWNS:
        raise InputError(f"sigmas take at most {MAX_UNKNOWNS:,} unknowns, not {unknowns:,}")


def assess(problem: Problem) -> Quality:
    """Return the roots of the diagonal of the normal matrix's pseudo-inverse, and the blunders."""
    check_assessable(problem)
    central = Central(problem)
    try:
        covariance = _Covariance(central)
    except Unsolvable:
        raise InputError("the weights are too unequal for sigmas in double precision") from None
    equations, offsets = central.equations, central.offsets
    weighted = (equations.weights @ equations.design).tocsr()
    variances, explained = covariance.diagonals(weighted)
    # Different offsets of one component may be correlated, but each unknown has only its own mean.
    for means in (offsets.means[k].toarray().ravel() for k in range(len(offsets.pivots))):
        with_mean = covariance.times(means)
        variances += (means > 0) * (means @ with_mean - 2 * with_mean)
    sigmas = np.sqrt(np.maximum(variances, 0.0)).reshape(central.states.shape)
    found: dict[int, float] = {}
    for row, residual in _snoop(central, covariance, weighted, explained):
        found.setdefault(row // problem.space.dim, residual)
    return Quality(sigmas, tuple(_blunder(central, k, w) for k, w in found.items()))


class _Covariance:
    """C, the covariance of all unknowns with the anchors and pivots held. It is never stored."""

    def __init__(self, central: Central) -> None:
        self._free = free = central.unknowns
        matrix = central.equations.normal[free][:, free]
        self._solve = LinearSolver(matrix, factor=True) if len(free) else None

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


def _snoop(
    central: Central, covariance: _Covariance, weighted: sparse.csr_matrix, explained: Array
) -> list[tuple[int, float]]:
    """Baarda's data snooping: test u = Wr against its covariance M = W − WB·C·(WB)ᵀ.

    A blunder smears over its neighbours, so the worst row is taken out, which is a rank-one
    change of u and M, before the rest are tested again. Rows that only it checked cannot be
    told from it, and are named with it.
    """
    weights = central.equations.weights
    u = weights @ central.equations.residuals(central.states.ravel())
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


def _blunder(central: Central, k: int, residual: float) -> Blunder:
    problem = central.problem
    if k >= len(problem.edges):
        node = central.equations.soft[k - len(problem.edges)]
        return Blunder(None, problem.nodes[node], residual, None)
    source, target = (problem.nodes[end] for end in problem.edges[k])
    return Blunder(
        source, target, residual, None if problem.lines is None else int(problem.lines[k])
    )
