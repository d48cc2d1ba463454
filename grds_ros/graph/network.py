"""Links and weights: all that tuning needs to know of a fleet."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from grds_ros.geometry.spaces import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Network:
    """An undirected graph with a symmetric positive semidefinite block on each edge.

    A reading of covariance C weighs C⁻¹/2, so that the paper's edges, with two unit readings,
    weigh 1. A soft anchor adds C⁻¹/2 to its node's prior. Edges may repeat: their weights add.
    """

    nodes: tuple[str, ...]
    edges: Indices
    """(m, 2) places in `nodes`."""
    weights: Array
    """(m, dim, dim)"""
    priors: Array
    """(n, dim, dim), zero where a node has none."""
    fixed: Mask
    """(n,)"""

    @classmethod
    def from_edges(cls, edges: Iterable[tuple[str, str, float]]) -> "Network":
        """Return the scalar network, with no anchor, of some (from, to, weight)."""
        rows = list(edges)
        nodes = tuple(dict.fromkeys(node for row in rows for node in row[:2]))
        place = {node: index for index, node in enumerate(nodes)}
        return cls(
            nodes,
            np.array([(place[a], place[b]) for a, b, _ in rows], dtype=np.intp).reshape(-1, 2),
            np.array([row[2] for row in rows], dtype=float).reshape(-1, 1, 1),
            np.zeros((len(nodes), 1, 1)),
            np.zeros(len(nodes), dtype=bool),
        )

    @property
    def dim(self) -> int:
        """The degrees of freedom of one node."""
        return int(self.priors.shape[-1])

    @property
    def anchored(self) -> bool:
        """Whether any node is an anchor, fixed or soft."""
        return bool(self.fixed.any() or self.priors.any())

    def degrees(self) -> Array:
        """Return the Laplacian's diagonal blocks D_i = prior_i + Σ_j W_ij, as (n, dim, dim)."""
        blocks = self.priors.copy()
        for end in self.edges.T:
            np.add.at(blocks, end, self.weights)
        return blocks
