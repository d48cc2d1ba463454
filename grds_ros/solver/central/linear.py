"""Solve sparse positive definite systems: by factors if they stay sparse, else iteratively."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from grds_ros.geometry.spaces import Array
from grds_ros.solver.ordering import AS_CHOLESKY

ALWAYS_FACTORED = 1500
"""Unknowns. Even if they fill in completely, their factors take only some tens of megabytes."""
MAX_ITERATIONS = 20_000
"""Conjugate gradients needs about 10 √κ iterations, so this admits a condition κ of 4e6."""

_SMALLEST_PIVOT = 1e-14
"""On a unit diagonal, a smaller pivot is within fifty roundings of zero."""
_REDUCTION = 1e-9
"""Of the residual, by one solve. The caller's next correction gains as much again."""


class Unsolvable(ArithmeticError):
    """The system is too badly conditioned for double precision."""


class LinearSolver:
    """Solves A x = b for many b. With `factor`, b may have columns.

    A is scaled to a unit diagonal. That is Jacobi's preconditioner, and makes pivots unitless.
    SuperLU is told to pivot on the diagonal, which makes it a Cholesky factorisation in effect.
    """

    def __init__(self, matrix: sparse.csr_matrix, factor: bool = False) -> None:
        self._scale = sparse.diags(1 / np.sqrt(matrix.diagonal()))
        self._matrix = (self._scale @ matrix @ self._scale).tocsr()
        self._factors = None
        if factor or _has_sparse_factors(self._matrix):
            try:
                self._factors = splu(self._matrix.tocsc(), "MMD_AT_PLUS_A", **AS_CHOLESKY)
            except RuntimeError:
                raise Unsolvable from None
            if self._factors.U.diagonal().min() < _SMALLEST_PIVOT:
                raise Unsolvable

    def __call__(self, b: Array) -> Array:
        scaled = self._scale @ b
        if self._factors is None:
            return self._scale @ _conjugate_gradients(self._matrix, scaled)
        return self._scale @ self._factors.solve(scaled)


def _has_sparse_factors(matrix: sparse.csr_matrix) -> bool:
    """Tell chains and meshes, whose bandwidth is about √n, from small worlds, which fill in."""
    n = matrix.shape[0]
    if n <= ALWAYS_FACTORED:
        return True
    place = np.empty(n, dtype=np.intp)
    place[reverse_cuthill_mckee(matrix, symmetric_mode=True)] = np.arange(n)
    widths = place - np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1])
    return bool(widths.mean() <= 3 * np.sqrt(n))


def _conjugate_gradients(matrix: sparse.csr_matrix, b: Array) -> Array:
    """Hestenes and Stiefel's method, from zero. Raise Unsolvable if a direction is flat."""
    x, residual, direction = np.zeros_like(b), b.copy(), b.copy()
    square = residual @ residual
    goal = _REDUCTION**2 * square
    for _ in range(MAX_ITERATIONS):
        if square <= goal:
            return x
        image = matrix @ direction
        curvature = direction @ image
        if curvature <= _SMALLEST_PIVOT * (direction @ direction):
            break
        x += square / curvature * direction
        residual -= square / curvature * image
        before, square = square, residual @ residual
        direction *= square / before
        direction += residual
    raise Unsolvable
