"""The least-squares problem of vector states as sparse matrices: minimise ‖z − Bx‖² weighted by W.

Unknowns are flat: axis a of node i is number i·dim + a.
"""

import numpy as np
from scipy import sparse

from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.graph.problem import Problem
from grds_ros.tuning.components import label_components


class Equations:
    """B, W and z have a block for each reading, and then one for each soft anchor."""

    def __init__(self, problem: Problem) -> None:
        n, m, dim = len(problem.nodes), len(problem.edges), problem.space.dim
        self.soft: Indices = np.flatnonzero(problem.priors.any(axis=(1, 2)))
        rows = np.concatenate([np.arange(m), np.arange(m + len(self.soft))])
        columns = np.concatenate([*problem.edges.T, self.soft])
        signs = np.where(np.arange(len(rows)) < m, -1.0, 1.0)
        incidence = sparse.csr_matrix((signs, (rows, columns)), shape=(m + len(self.soft), n))
        self.design = sparse.kron(incidence, sparse.identity(dim), format="csr")
        self.weights = block_diagonal(
            np.concatenate([problem.information, problem.priors[self.soft]])
        )
        self.observed: Array = np.concatenate([problem.values, problem.known[self.soft]]).ravel()
        self.normal = (self.design.T @ self.weights @ self.design).tocsr()

    def residuals(self, x: Array) -> Array:
        """Return z − Bx."""
        return self.observed - self.design @ x

    def gradient(self, x: Array) -> Array:
        """Return BᵀW(z − Bx), the downhill gradient of half the cost.

        Differences come first, so large coordinates cost no accuracy.
        """
        return self.design.T @ (self.weights @ self.residuals(x))


class Offsets:
    """The common offsets that no anchor holds: one for each axis of each unanchored component.

    A reading joins two nodes only on the axes that it measures.
    """

    def __init__(self, problem: Problem) -> None:
        dim = problem.space.dim
        edge, axis = np.nonzero(np.einsum("kii->ki", problem.information))
        count, labels = label_components(
            len(problem.nodes) * dim, problem.edges[edge] * dim + axis[:, None]
        )
        held = problem.fixed[:, None] | (np.einsum("kii->ki", problem.priors) > 0)
        self.loose: Mask = (np.bincount(labels[held.ravel()], minlength=count) == 0)[labels]
        _, firsts, groups = np.unique(labels[self.loose], return_index=True, return_inverse=True)
        places = np.flatnonzero(self.loose)
        self.pivots: Indices = places[firsts]
        """One unknown of each offset. With these held, the answer is unique."""
        shape = (len(firsts), len(labels))
        self.members = sparse.csr_matrix((np.ones(len(places)), (groups, places)), shape=shape).T
        self.means = sparse.csr_matrix((1 / np.bincount(groups)[groups], (groups, places)), shape)

    def remove(self, x: Array) -> Array:
        """Return `x`, moved so that each offset's unknowns have a mean of zero."""
        return x - self.members @ (self.means @ x) if len(self.pivots) else x


def block_diagonal(blocks: Array) -> sparse.csr_matrix:
    """Return the sparse matrix with these blocks on its diagonal."""
    places = np.arange(len(blocks) + 1)
    matrix = sparse.bsr_matrix((blocks, places[:-1], places)).tocsr(copy=True)
    matrix.eliminate_zeros()
    return matrix
