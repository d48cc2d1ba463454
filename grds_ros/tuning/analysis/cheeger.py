"""The two constants with which the paper bounds ς: Cheeger's C, and H."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from grds_ros.geometry.spaces import Array, Indices
from grds_ros.tuning.laplacian import Laplacian

MAX_EXACT_NODES = 28
"""Every cut is tried, and n nodes have 2ⁿ⁻¹: here 134 million."""
MAX_OVERLAP_WORK = 3e8
"""H is left out if the sum of the squared degrees is larger."""

_CHUNK = 30_000
"""Cuts that are tried at once: arrays of 240 kB, which stay in the cache."""


class Cheeger(NamedTuple):
    """Bounds on the Cheeger constant, which are equal if it is `exact`."""

    lower: float
    upper: float
    exact: bool


def cheeger(adjacency: sparse.csr_matrix, laplacian: Laplacian) -> Cheeger:
    """Return C: the least, over all cuts, of the cut's weight over its smaller side's volume.

    Past MAX_EXACT_NODES, λ₁/2 bounds it from below and the best cut of a sweep from above.
    `laplacian` is that of `adjacency`.
    """
    if adjacency.shape[0] <= MAX_EXACT_NODES:
        value = _best_cut(adjacency.toarray())
        return Cheeger(value, value, True)
    far = breadth_first_order(adjacency, 0, return_predecessors=False)[-1]
    orders = [breadth_first_order(adjacency, far, return_predecessors=False)]
    if laplacian.dense:
        fiedler = np.linalg.eigh(laplacian.matrix)[1][:, 1]
        orders.append(np.argsort(fiedler / np.sqrt(laplacian.degrees)))
    upper = min(_best_sweep(adjacency, order) for order in orders)
    return Cheeger(min(laplacian.ends.low / 2, upper), upper, False)


def overlap(adjacency: sparse.csr_matrix) -> float | None:
    """Return H: the least, over edges, of Σ_k min(w_ik/d_i, w_jk/d_j)/2. None if too costly.

    With unit weights this is the paper's |N_i ∩ N_j|/(2 max(d_i, d_j)). With any weights,
    λ_max ≤ 2(1 − H).
    """
    walk = (sparse.diags(1 / _degrees(adjacency)) @ adjacency).tocsr()
    counts = np.diff(walk.indptr).astype(float)
    first, second = sparse.triu(adjacency).nonzero()
    work = np.cumsum(counts[first] + counts[second])
    least = 0.5
    for edges in np.split(np.arange(len(work)), np.flatnonzero(np.diff(work // 1e6)) + 1):
        least = min(least, walk[first[edges]].minimum(walk[second[edges]]).sum(axis=1).min() / 2)
        if least == 0:
            break
        if work[-1] > MAX_OVERLAP_WORK:
            return None
    return float(least)


def _best_cut(weights: Array) -> float:
    """Try every cut, as a subset of the first half of the nodes joined to one of the second."""
    half, degrees = len(weights) // 2, weights.sum(axis=1)
    left, right = _subsets(half)[::2], _subsets(len(weights) - half)  # Node 0 stays outside.
    across = weights[:half, half:]

    def inner(members: Array, block: Array) -> Array:
        return np.asarray(((members @ block) * (1 - members)).sum(axis=1))

    # Sums of positive terms only, so that the weakest links are not lost in rounding.
    rows = np.column_stack(
        [left @ across, (1 - left) @ across, inner(left, weights[:half, :half]), np.ones(len(left))]
    )
    columns = np.vstack(
        [1 - right.T, right.T, np.ones(len(right)), inner(right, weights[half:, half:])]
    )
    sides = [
        (members @ degrees[:half], others @ degrees[half:])
        for members, others in ((left, right), (1 - left, 1 - right))
    ]
    best, step = np.inf, max(_CHUNK // len(right), 1)
    for start in range(0, len(left), step):
        chunk = slice(start, start + step)
        volumes = np.minimum(*(own[chunk, None] + other for own, other in sides))
        with np.errstate(invalid="ignore"):  # The empty cut is 0/0.
            best = min(best, np.nanmin(rows[chunk] @ columns / volumes))
    return float(best)


def _subsets(size: int) -> Array:
    return (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(float)


def _best_sweep(adjacency: sparse.csr_matrix, order: Indices) -> float:
    """Return the best of the cuts between a start of `order` and the rest."""
    size, place = len(order), np.argsort(order)
    links, degrees = adjacency.tocoo(), _degrees(adjacency)[order]
    first, second = place[links.row], place[links.col]
    cuts = np.cumsum(np.bincount(first, links.data * np.sign(second - first), size))[:-1]
    volumes = np.minimum(np.cumsum(degrees)[:-1], np.cumsum(degrees[::-1])[-2::-1])
    best = np.argmin(cuts / volumes)
    return float(links.data[(first <= best) & (second > best)].sum() / volumes[best])


def _degrees(adjacency: sparse.csr_matrix) -> Array:
    return np.asarray(adjacency.sum(axis=1)).ravel()
