"""Bounds on the ends of a sparse spectrum, in memory proportional to the matrix."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy

from grds_ros.geometry.spaces import Array

MAX_STEPS = 50_000
MAX_WORK = 10**10
"""Steps times the entries of the matrix. Past either limit the rounds would be too many too."""

ACCURACY = 0.05
"""The search ends when the lowest Ritz value's residual is this share of the value. Chebyshev's
rounds go with 1/√λ₁, so a bound that is 5 % low costs 2.5 % more of them."""

TOP_MARGIN = 0.002
"""The least share by which the top bound is raised. The search does not wait for the top to settle,
and too low a bound there makes momentum diverge, while this margin costs 0.1 % more rounds."""


class _Ritz(NamedTuple):
    value: float
    residual: float
    """There is an eigenvalue within this distance."""
    share: float
    """How much of the starting vector belongs to it."""


def spectrum_bounds(matrix: sparse.csr_matrix, kernel: Array | None) -> tuple[float, float]:
    """Return bounds under the smallest non-zero eigenvalue and over the largest.

    `matrix` is symmetric positive semidefinite, and the rows of `kernel` are an orthonormal basis
    of its null space, or None if that is unknown. Each bound is an extreme Ritz value of the
    Lanczos recurrence, moved outwards by its residual. It holds unless the seeded start is all
    but orthogonal to the extreme eigenvector.

    The recurrence is β_{k+1} v_{k+1} = A v_k − α_k v_k − β_k v_{k−1}. It keeps three vectors and
    does not reorthogonalise: that only repeats Ritz values, and does not move the extreme ones.
    """
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    vector = matrix @ vector if kernel is None else _without(kernel, vector)
    vector /= np.linalg.norm(vector)
    before = np.zeros_like(vector)
    alphas: list[float] = []
    betas = [0.0]
    next_look, most = 30, min(MAX_STEPS, MAX_WORK // matrix.nnz)
    while True:
        ahead = daxpy(before, matrix @ vector, a=-betas[-1])  # In place: memory is the cost here.
        alphas.append(float(vector @ ahead))
        ahead = _without(kernel, daxpy(vector, ahead, a=-alphas[-1]))
        betas.append(float(np.linalg.norm(ahead)))
        exhausted = betas[-1] <= 1e-14 * alphas[0] or len(alphas) >= most
        if exhausted or len(alphas) == next_look:
            low, residual, _ = _lowest(alphas, betas, skip_zeros=kernel is None)
            if exhausted or residual <= ACCURACY * low or low <= 1e-15 * alphas[0]:
                high, excess, _ = _ritz(alphas, betas, len(alphas) - 1)
                return low - residual, high + max(excess, TOP_MARGIN * high)
            next_look += max(10, next_look // 10)
        ahead *= 1 / betas[-1]
        before, vector = vector, ahead


def _without(kernel: Array | None, vector: Array) -> Array:
    """Project the kernel out of a vector. Rounding brings it back at every step."""
    for row in () if kernel is None else kernel:
        vector = daxpy(row, vector, a=-(row @ vector))
    return vector


def _lowest(alphas: list[float], betas: list[float], skip_zeros: bool) -> _Ritz:
    """Return the lowest Ritz value, or the lowest that rounding did not take from the kernel."""
    for index in range(len(alphas)):
        ritz = _ritz(alphas, betas, index)
        if not skip_zeros or (ritz.share > 1e-13 and ritz.value > 1e-13 * alphas[0]):
            break
    return ritz


def _ritz(alphas: list[float], betas: list[float], index: int) -> _Ritz:
    """Return an eigenvalue, counted from the lowest, of the tridiagonal matrix of the α and β.

    Its residual is the last β times the last entry of its eigenvector.
    """
    if len(alphas) == 1:  # scipy 1.11 refuses a matrix this small.
        return _Ritz(alphas[0], betas[-1], 1.0)
    values, vectors = eigh_tridiagonal(alphas, betas[1:-1], select="i", select_range=(index, index))
    first, last = np.abs(vectors[[0, -1], 0]).tolist()
    return _Ritz(float(values[0]), betas[-1] * last, first)
