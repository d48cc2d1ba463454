"""Bounds on the ends of a sparse spectrum, in memory proportional to the matrix."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal

from grds_ros.core.spaces import Array

MAX_STEPS = 50_000
ACCURACY = 0.05
"""The search ends when the lowest Ritz value's residual is this share of the value."""

TOP_MARGIN = 0.002


def spectrum_bounds(matrix: sparse.csr_matrix, kernel: Array | None) -> tuple[float, float]:
    """Return bounds under the smallest non-zero eigenvalue and over the largest.

    `matrix` is symmetric positive semidefinite, and `kernel` an orthonormal basis of its null
    space, or None if that is unknown. Each bound is an extreme Ritz value of the Lanczos
    recurrence, moved outwards by its residual. It holds unless the seeded start is all but
    orthogonal to the extreme eigenvector.
    """
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    vector = matrix @ vector if kernel is None else vector - kernel @ (vector @ kernel)
    vector /= np.linalg.norm(vector)
    before = np.zeros_like(vector)
    alphas: list[float] = []
    betas = [0.0]
    next_look = 30
    while True:
        ahead = matrix @ vector - betas[-1] * before
        alphas.append(float(vector @ ahead))
        ahead -= alphas[-1] * vector
        if kernel is not None:
            ahead -= kernel @ (ahead @ kernel)
        betas.append(float(np.linalg.norm(ahead)))
        exhausted = betas[-1] <= 1e-14 * alphas[0] or len(alphas) == MAX_STEPS
        if exhausted or len(alphas) == next_look:
            low, doubt = _ritz(alphas, betas, 0)
            if exhausted or doubt <= ACCURACY * low or low <= 1e-15 * alphas[0]:
                high, excess = _ritz(alphas, betas, len(alphas) - 1)
                return low - doubt, high + max(excess, TOP_MARGIN * high)
            next_look += max(10, next_look // 10)
        before, vector = vector, ahead / betas[-1]


def _ritz(alphas: list[float], betas: list[float], index: int) -> tuple[float, float]:
    """Return one Ritz value, and the distance within which it has an eigenvalue."""
    values, vectors = eigh_tridiagonal(alphas, betas[1:-1], select="i", select_range=(index, index))
    return float(values[0]), abs(betas[-1] * float(vectors[-1, 0]))
