"""Reduce a solved pose graph to a few of its poses, joined by springs.

The exact reduction is the Schur complement, which is dense: n kept poses take n² blocks. This one
is sparse. Every pose joins the cluster of its nearest kept pose, and the edges between two clusters
become one spring. The spring's *force* is the sum of theirs, which is exact, so the fleet's answer
is exact too. Its *stiffness*, which is exact only for chains, sets no more than the speed.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.solver.block_laplacian import sum_by, transposed
from grds_ros.trajectory.least_squares import adjacency, components

OVERLAP = 32
"""The most poses kept beside the separators. With none, kitti_00 in 20 blocks takes five times
the rounds; four times as many gain little."""


def kept_poses(pairs: Indices, required: Mask) -> Indices:
    """Return the `required` poses, the first of each connected component, and the overlap.

    The overlap is spread evenly over the junctions, since the chains between them reduce exactly.
    """
    count, kept = len(required), required.copy()
    kept[np.unique(components(count, pairs), return_index=True)[1]] = True
    junctions = np.flatnonzero((np.bincount(pairs.ravel(), minlength=count) > 2) & ~kept)
    if len(junctions) > OVERLAP:
        junctions = junctions[np.linspace(0, len(junctions) - 1, OVERLAP).astype(int)]
    kept[junctions] = True
    return np.flatnonzero(kept)


def springs(
    space: PoseSpace, poses: Array, pairs: Indices, covariances: Array, forces: Array, kept: Indices
) -> tuple[Indices, Array, Array]:
    """Return the springs between `kept` poses: places among those, information, and forces.

    The edges' `covariances` and `forces` are on their targets' axes, as are the results. An edge
    between clusters acts in series with the paths from its ends to their kept poses, so covariances
    add. The edges between the same two clusters act in parallel, so their information adds.
    """
    count, (sources, targets) = len(poses), pairs.T
    parents, centres = _clusters(space, count, pairs, covariances, kept)
    to_centre = space.adjoint(space.between(poses[centres[targets]], poses[targets]))
    about_centre = to_centre @ covariances @ transposed(to_centre)
    paths = _path_sums(pairs, about_centre, parents, centres)

    crossing = centres[sources] != centres[targets]
    sources, targets = sources[crossing], targets[crossing]
    near, far = centres[sources], centres[targets]
    low, high = np.minimum(near, far), np.maximum(near, far)
    from_near = space.adjoint(space.between(poses[high], poses[near]))
    from_far = space.adjoint(space.between(poses[high], poses[far]))
    series = from_near @ paths[sources] @ transposed(from_near)
    series += from_far @ (paths[targets] + about_centre[crossing]) @ transposed(from_far)
    # A force goes from one frame to another by the transposed inverse of a step's adjoint.
    back = transposed(space.adjoint(space.between(poses[targets], poses[high])))
    loads = (back @ forces[crossing, :, None])[..., 0] * np.where(far == high, 1, -1)[:, None]

    links, groups = np.unique(low * count + high, return_inverse=True)
    information = sum_by(groups, np.linalg.inv(series), len(links))
    ends = np.searchsorted(kept, np.column_stack([links // count, links % count]))
    return ends, (information + transposed(information)) / 2, sum_by(groups, loads, len(links))


def _clusters(
    space: PoseSpace, count: int, pairs: Indices, covariances: Array, kept: Indices
) -> tuple[Indices, Indices]:
    """Return each pose's next one on the way to its nearest kept pose, and that kept pose.

    An edge is as long as its rotation is uncertain, so paths avoid weak edges. Lengths are rounded
    to powers of 4, so that the clusters stay the same while the poses move.
    """
    turning = np.einsum("kii->k", covariances[:, space.axes :, space.axes :])
    # The offset keeps round variances, such as 1/4, away from where the rounding flips.
    lengths = 4 ** np.round(np.log(np.abs(turning)) / np.log(4) + 0.123)
    graph = adjacency(count, pairs, lengths)
    _, parents, centres = dijkstra(graph, False, kept, return_predecessors=True, min_only=True)
    return np.where(parents < 0, np.arange(count), parents), centres.astype(np.intp)


def _path_sums(pairs: Indices, terms: Array, parents: Indices, centres: Indices) -> Array:
    """Return the sum of the edges' terms along each pose's path to its centre."""
    sources, targets = pairs.T
    sums = np.zeros((len(parents), *terms.shape[1:]))
    forward, backward = parents[targets] == sources, parents[sources] == targets
    sums[targets[forward]], sums[sources[backward]] = terms[forward], terms[backward]
    while (parents != centres).any():  # Each pass doubles the length that has been summed.
        sums, parents = sums + sums[parents], parents[parents]
    return sums
