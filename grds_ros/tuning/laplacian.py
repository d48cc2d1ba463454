"""The block-normalised Laplacian of a network, and its spectrum under some gains."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grds_ros.geometry.linalg import SINGULAR
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.graph.network import Network
from grds_ros.tuning.lanczos import spectrum_bounds

DENSE_NODES = 500
DENSE_ROWS = 1500
"""With more free nodes or more unknowns than these, spectra are bounded by sparse means.
A dense spectrum costs rows³, and the exact optimum that much for each of its iterations."""

RESOLUTION = 1e-16
"""Rounding hides an eigenvalue that is smaller than this share of the largest."""


class Ends(NamedTuple):
    """The smallest non-zero and the largest eigenvalue of I − F, F being the state matrix."""

    low: float
    high: float

    @property
    def rate(self) -> float:
        """The paper's convergence rate index: the largest |1 − λ|."""
        return max(1 - self.low, self.high - 1, 0.0)

    @property
    def middle(self) -> float:
        """The paper's ς, the mean of the two ends."""
        return (self.low + self.high) / 2

    def scaled(self, factor: float) -> "Ends":
        """Return the ends after every node's step is multiplied by `factor`."""
        return Ends(self.low * factor, self.high * factor)


class Laplacian:
    """N = D^(−1/2) L D^(−1/2), with one row for each measured axis of each free node.

    A node's step is s = 1 − q. The eigenvalues of I − F are those of √s N √s.
    Arrays by node cover only the nodes that can move, which are `moving` in the network.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        blocks = network.degrees()
        self._blocks = blocks
        self._roots, self._live = _inverse_roots(blocks)
        self._live[network.fixed] = False
        ranks = self._live.sum(axis=1)
        self.moving: Indices = np.flatnonzero(ranks)
        self.size = len(self.moving)
        self.owner: Indices = np.repeat(np.arange(self.size), ranks[self.moving])
        self.rows = len(self.owner)
        self.degrees: Array = np.einsum("ijj->i", blocks)[self.moving] / ranks[self.moving]
        self.dense = self.size <= DENSE_NODES and self.rows <= DENSE_ROWS

    @cached_property
    def matrix(self) -> Array:
        """N as a dense array."""
        values, rows, columns = self._couplings()
        flat = np.bincount(rows * self.rows + columns, values, self.rows**2)
        half = flat.reshape(self.rows, self.rows)
        return half + half.T + np.eye(self.rows)

    @cached_property
    def nullity(self) -> int:
        """How many eigenvalues are zero. Found from the structure, for true ones may be tiny."""
        if self._offsets is not None:
            return self._offsets.shape[1]
        network = self.network
        level = Laplacian(
            replace(network, weights=_levelled(network.weights), priors=_levelled(network.priors))
        )
        # With equal weights, no true eigenvalue of so small a graph comes near this threshold.
        rank = int((np.linalg.eigvalsh(level.matrix) > 1e-11).sum())
        return min(max(self.rows - rank, 0), self.rows - 1)

    @cached_property
    def spectrum(self) -> Array:
        """The non-zero eigenvalues of N, ascending."""
        return self._eigenvalues(self.matrix)

    @cached_property
    def ends(self) -> Ends:
        """The ends of the spectrum of N; past the dense size, bounds just outside them."""
        if self.dense:
            return Ends(float(self.spectrum[0]), min(float(self.spectrum[-1]), 2.0))
        return self._bounds(np.ones(self.rows))

    def ends_with(self, steps: Array) -> Ends:
        """Return the ends of the spectrum, given each node's step."""
        if steps.min() == steps.max():
            if not self.dense and steps[0] == 1 and self.ends.rate > 1 - self.ends.low:
                return Ends(self.ends.low, min(self.ends.high, 2 - self._headroom))
            return self.ends.scaled(float(steps[0]))
        roots = np.sqrt(steps)[self.owner]
        if not self.dense:
            return self._bounds(roots)
        eigenvalues = self._eigenvalues(roots[:, None] * self.matrix * roots)
        return Ends(float(eigenvalues[0]), float(eigenvalues[-1]))

    def _eigenvalues(self, matrix: Array) -> Array:
        eigenvalues = np.linalg.eigvalsh(matrix)[self.nullity :]
        return np.maximum(eigenvalues, RESOLUTION * eigenvalues[-1])

    def _sparse(self, roots: Array) -> sparse.csr_matrix:
        values, rows, columns = self._couplings()
        half = sparse.csr_matrix(
            (values * roots[rows] * roots[columns], (rows, columns)), shape=(self.rows, self.rows)
        )
        return (half + half.T + sparse.diags(roots**2)).tocsr()

    def _bounds(self, roots: Array) -> Ends:
        """Bound the ends of √s N √s, given √s for each row.

        Its null space is √(D/s) times the common offsets, and no eigenvalue exceeds 2 max s.
        """
        kernel = None
        if self._offsets is not None:
            lifted = np.swapaxes(self._roots, 1, 2) @ (self._blocks @ self._offsets)
            kernel = np.ascontiguousarray(np.linalg.qr(lifted[self._live] / roots[:, None])[0].T)
        low, high = spectrum_bounds(self._sparse(roots), kernel)
        return Ends(max(low, RESOLUTION * high), min(high, 2 * float(roots.max()) ** 2))

    @cached_property
    def _headroom(self) -> float:
        """A close bound under 2 − λ_max, on which the convergence of q = 0 hangs."""
        mirrored = 2 * sparse.identity(self.rows, format="csr") - self._sparse(np.ones(self.rows))
        return max(spectrum_bounds(mirrored, np.zeros((0, self.rows)))[0], 0.0)

    def _couplings(self) -> tuple[Array, Indices, Indices]:
        """Return the entries off the diagonal as (values, rows, columns), once for each edge.

        The block of edge ij is −R_iᵀ W_ij R_j, with R from `_inverse_roots`.
        """
        first, second = self.network.edges.T
        row = np.cumsum(self._live).reshape(self._live.shape) - 1
        row = np.where(self._live, row, -1).astype(np.int32)  # Small, for it is read at random.
        blocks = np.swapaxes(self._roots[first], 1, 2) @ self.network.weights @ self._roots[second]
        rows, columns = np.broadcast_arrays(row[first][:, :, None], row[second][:, None, :])
        live = (rows >= 0) & (columns >= 0)
        return -blocks[live], rows[live], columns[live]

    @cached_property
    def _offsets(self) -> Array | None:
        """The common offsets that no anchor holds, as columns.

        None if some edge leaves an axis unmeasured, for then nodes may be loose in other ways.
        """
        network = self.network
        if not _inverse_roots(network.weights)[1].all():
            return None
        if network.fixed.any():
            return np.zeros((network.dim, 0))
        held = network.priors[network.priors.any(axis=(1, 2))]
        roots, live = _inverse_roots(_levelled(held).sum(axis=0, keepdims=True))
        return np.asarray(roots[0][:, ~live[0]]) if len(network.edges) else None


def _inverse_roots(blocks: Array) -> tuple[Array, Mask]:
    """Return R and its live columns, over which RRᵀ is `pseudo_inverse` of each block.

    The other columns span the block's null space.
    """
    diagonal = np.einsum("...ii->...i", blocks)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    if blocks.shape[-1] == 1:
        return scale[:, :, None], diagonal > 0
    eigenvalues, vectors = np.linalg.eigh(blocks * scale[:, :, None] * scale[:, None, :])
    live = eigenvalues > SINGULAR
    return scale[:, :, None] * vectors / np.sqrt(np.where(live, eigenvalues, 1.0))[:, None], live


def _levelled(blocks: Array) -> Array:
    """Return the projector on each block's range: the same structure, with equal weights."""
    roots, live = _inverse_roots(blocks)
    order = np.argsort(live, axis=1, kind="stable")
    basis = _orthonormal(np.take_along_axis(roots, order[:, None, :], axis=2))
    basis = basis * np.take_along_axis(live, order, axis=1)[:, None, :]
    basis[np.abs(basis) < 1e-12] = 0.0
    return np.asarray(basis @ np.swapaxes(basis, 1, 2))


def _orthonormal(blocks: Array) -> Array:
    """Return Q of each block's QR decomposition. numpy takes a stack of them only from 1.22 on."""
    if np.lib.NumpyVersion(np.__version__) >= "1.22.0":
        return np.asarray(np.linalg.qr(blocks)[0])
    return np.reshape([np.linalg.qr(block)[0] for block in blocks], blocks.shape)
