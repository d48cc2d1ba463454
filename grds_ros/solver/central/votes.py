"""Mend a start that was composed through wrong readings."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from grds_ros.geometry.spaces import Array, Indices
from grds_ros.graph.problem import Problem
from grds_ros.measurements.loss import REJECTED_BELOW, cauchy_cost, cauchy_weight
from grds_ros.solver.linearization import Linearization, roots_of, squared_distances

MAX_SWEEPS = 20
"""A guard only: sweeps end when no branch moves, and each move lowers the cost."""
MAX_CANDIDATES = 16
MAX_VOTERS = 256
"""A move costs candidates times voters, so a large branch takes an even sample of each."""


def outvote(problem: Problem, states: Array) -> Array:
    """Return `states`, with the nodes that were reached through a wrong reading put right.

    A wrong reading on the tree moves a whole branch rigidly, and no local step brings that back.
    So each reading that leaves a branch proposes a place for it, and the others vote.
    """
    roots, states = roots_of(problem), states.copy()
    root = int(roots.argmax())
    ends = np.where(roots[problem.edges], root, problem.edges)
    for _ in range(MAX_SWEEPS):
        distances = Linearization(problem, states).distances
        order, stops = _branches(_best_tree(ends, distances, len(roots)), root)
        place = np.zeros(len(roots), dtype=np.intp)
        place[order] = np.arange(len(order))
        # End 2k is reading k's source and 2k + 1 its target. Those in a branch form one slice.
        places = place[ends].ravel()
        by_place = np.argsort(places, kind="stable")
        first_end = np.searchsorted(places[by_place], np.arange(len(order) + 1))
        other_place = places[by_place ^ 1]
        moved = False
        for start in range(len(order) - 1, 0, -1):
            inside = slice(first_end[start], first_end[stops[start]])
            others = other_place[inside]
            leaving = by_place[inside][(others < start) | (others >= stops[start])]
            moved |= _move(problem, states, distances, order[start : stops[start]], leaving)
        if not moved:
            break
    return states


def _move(
    problem: Problem, states: Array, distances: Array, branch: Indices, ends: Indices
) -> bool:
    """Move a branch, in place, if that suits the readings at these of its ends clearly better."""
    space, readings = problem.space, ends // 2
    rejected = ends[cauchy_weight(distances[readings], space.dim) < REJECTED_BELOW]
    # One reading cannot outvote another, and a branch with few rejected ones is where it belongs.
    if len(rejected) < max(2, len(ends) / 3):
        return False
    candidates = _some(rejected, MAX_CANDIDATES)
    near, far = states[problem.edges.ravel()[np.stack([candidates, candidates ^ 1])]]
    values = problem.values[candidates // 2]
    wanted = space.compose(far, np.where(candidates[:, None] % 2, values, space.inverse(values)))
    # Each is the motion, in the map, that would make one rejected reading fit exactly.
    motions = space.compose(wanted, space.inverse(near))
    voters = _some(ends, MAX_VOTERS)
    costs = cauchy_cost(_distances_after(problem, states, motions[:, None], voters), space.dim)
    motion = motions[costs.sum(axis=1).argmin()]
    after = _distances_after(problem, states, motion, ends)
    gain = cauchy_cost(distances[readings], space.dim).sum() - cauchy_cost(after, space.dim).sum()
    # A right reading has a squared distance of dim on average, so a smaller gain is noise.
    if not gain > space.dim:
        return False
    states[branch], distances[readings] = space.compose(motion, states[branch]), after
    return True


def _distances_after(problem: Problem, states: Array, motion: Array, ends: Indices) -> Array:
    """Return the squared distances of the readings at these ends, if the ends were moved."""
    space, readings = problem.space, ends // 2
    near, far = states[problem.edges.ravel()[np.stack([ends, ends ^ 1])]]
    near = space.compose(motion, near)
    relative = np.where(ends[:, None] % 2, space.between(far, near), space.between(near, far))
    residuals = space.local(problem.values[readings], relative)
    return squared_distances(residuals, problem.information[readings])


def _some(items: Indices, most: int) -> Indices:
    """Return at most `most` of the items, evenly spaced."""
    return items[:: -(-len(items) // most)]


def _best_tree(edges: Indices, distances: Array, count: int) -> sparse.spmatrix:
    """Return the spanning tree of the readings that fit best."""
    order = np.argsort(distances, kind="stable")
    pairs = np.sort(edges[order], axis=1)
    # Only the order matters to a spanning tree. Ranks from 1 are weights that scipy cannot drop.
    ranks = np.unique(pairs[:, 0] * count + pairs[:, 1], return_index=True)[1]
    graph = sparse.csr_matrix((ranks + 1.0, tuple(pairs[ranks].T)), shape=(count, count))
    return csgraph.minimum_spanning_tree(graph)


def _branches(tree: sparse.spmatrix, root: int) -> tuple[Indices, list[int]]:
    """Return the nodes in depth-first order, and where in it the branch of each place stops."""
    order, parents = csgraph.depth_first_order(tree, root, directed=False)
    sizes = [1] * len(parents)
    for node in order[:0:-1].tolist():
        sizes[parents[node]] += sizes[node]
    return order, [start + sizes[node] for start, node in enumerate(order.tolist())]
