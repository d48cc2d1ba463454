"""Where the iteration starts."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import Problem
from grds_ros.tuning.components import label_components


def cold_start(problem: Problem) -> Array:
    """Return the origin for every node that is not fixed."""
    return np.where(problem.fixed[:, None], problem.known, problem.space.identity())


def warm_start(problem: Problem) -> Array:
    """Return states that spread from the anchors: each is a neighbour's, composed with a reading.

    A component with no anchor spreads from its first node.
    """
    space, n = problem.space, len(problem.nodes)
    count, labels = label_components(n, problem.edges)
    roots = problem.anchored
    firsts = np.unique(labels, return_index=True)[1]
    roots[firsts[np.bincount(labels[roots], minlength=count) == 0]] = True

    # Node n is the origin, of which each root is a child.
    pairs = np.vstack([problem.edges, np.column_stack([np.full(n, n), np.arange(n)])[roots]])
    links = sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(n + 1, n + 1))
    parents = breadth_first_order(links, n, directed=False)[1]
    parents[n] = n
    relative = np.vstack([problem.known, space.identity()])
    sources, targets = problem.edges.T
    backward, forward = parents[sources] == targets, parents[targets] == sources
    relative[sources[backward]] = space.inverse(problem.values[backward])
    relative[targets[forward]] = problem.values[forward]

    # Each pass doubles the length of the paths that have been composed.
    while (parents != n).any():
        relative = space.compose(relative[parents], relative)
        parents = parents[parents]
    return np.where(problem.fixed[:, None], problem.known, relative[:n])
