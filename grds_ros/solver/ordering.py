"""The order in which a graph's nodes are eliminated, and whether its factors then stay sparse."""

from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import spilu

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Indices

MOST_ENTRIES = 1.5e8
"""Of a Cholesky factor. SuperLU holds two, in 3 GB."""
MOST_WORK = 2e11
"""Multiplications for one factorisation: a minute or two, and an answer takes tens of them."""

_LEAST_DIM = 3
"""A chordal start has fewer unknowns a pose, but is of no use without the steps that follow."""

AS_CHOLESKY: dict[str, Any] = {
    "diag_pivot_thresh": 0.0,
    "relax": 1,
    "panel_size": 4,
    "options": {"SymmetricMode": True},
}
"""SuperLU's settings for a positive definite matrix. It needs no pivoting, which would fill it in.
Relaxed supernodes would pad the factors of long chains with zeros, to over ten times their size."""


class TooDense(InputError):
    """The factors of a graph would take more memory or time than there is."""


def elimination_order(count: int, pairs: Indices, dim: int) -> Indices:
    """Return each node's place in an order of minimum degree, or raise TooDense.

    Nodes have `dim` unknowns each. A graph is ordered once, and then solved many times.
    """
    dim = max(dim, _LEAST_DIM)
    places, entries, work = _analysed(count, pairs.astype(np.int32).tobytes(), dim)
    if entries * dim**2 > MOST_ENTRIES or work * dim**3 > MOST_WORK:
        raise TooDense(
            "the graph is too tangled to solve: its loop closures join so many far-apart poses that"
            " each step would take gigabytes and minutes. Thin them out, and check for false ones"
        )
    return places


@lru_cache(maxsize=16)
def _analysed(count: int, packed: bytes, dim: int) -> tuple[Indices, int, int]:
    pairs = np.frombuffer(packed, np.int32).reshape(-1, 2)
    links = sparse.csc_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    links = links + links.T
    dominant = (sparse.diags(np.ravel(links.sum(axis=0)) + 1) + links).tocsc()
    # scipy has no ordering by itself. An incomplete factorisation that keeps nothing gives it.
    places = spilu(dominant, 1e9, 1, permc_spec="MMD_AT_PLUS_A", **AS_CHOLESKY).perm_c
    places = places.astype(np.intp)
    junctions = int((np.diff(links.indptr) > 2).sum())  # The chains between them do not fill in.
    if (dim * junctions) ** 3 / 3 <= MOST_WORK:
        return places, 0, 0
    entries, work, parents = _fill(count, np.sort(places[pairs], axis=1))
    # Subtrees one after another have the same fill, and keep it in the cache: a third less time.
    tree = sparse.csr_matrix((np.ones(count), (parents, np.arange(count))), (count + 1,) * 2)
    order = depth_first_order(tree, count, return_predecessors=False)[:0:-1]
    return np.argsort(order)[places], entries, work


def _fill(count: int, pairs: Indices) -> tuple[int, int, list[int]]:
    """Return Σc and Σc² over the factor's columns, of c entries each, or enough to be too much.

    A column has the node's later neighbours, and what is left of those that it comes first in.
    It is their parent in the elimination tree, which is returned too, with `count` for a root.
    """
    later = sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    neighbours, entries, work = later.indices.tolist(), 0, 0
    parents = [count] * count
    inherited: dict[int, set[int]] = {}
    for node, (first, last) in enumerate(pairwise(later.indptr.tolist())):
        column = inherited.pop(node, None) or set()
        column.update(neighbours[first:last])
        column.discard(node)
        size = len(column)
        entries, work = entries + size + 1, work + size**2
        if size**3 / 3 > MOST_WORK / _LEAST_DIM**3:  # They form a clique, which costs so much.
            return entries + size**2 // 2, work + size**3 // 3, parents
        if column:
            parent = parents[node] = min(column)
            small, large = sorted((column, inherited.get(parent, set())), key=len)
            large |= small
            inherited[parent] = large
    return entries, work, parents
