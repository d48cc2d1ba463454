"""A pose graph near its answer as a linear problem, in its errors on the map's axes."""

import numpy as np
from scipy import sparse

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.graph.problem import Problem
from grds_ros.solver.linearization import block_matrix
from grds_ros.tuning.components import label_components


def pose_design(
    problem: Problem, space: PoseSpace, states: Array, soft: Indices
) -> tuple[sparse.csr_matrix, Array]:
    """Return B and z, with rows as `Equations` has them, for which an error x leaves z − Bx.

    An edge that says nothing of rotation measures its target's position, however that is turned.
    """
    count, axes, dim = len(states), space.axes, space.dim
    poses = np.vstack([states, space.identity()])  # A soft anchor is an edge from the origin.
    sources, targets = np.vstack([problem.edges, np.column_stack([0 * soft + count, soft])]).T
    values = np.vstack([problem.values, problem.known[soft]])
    information = np.concatenate([problem.information, problem.priors[soft]])
    points = ~information[:, axes:, axes:].any(axis=(1, 2))
    near, far = poses[sources], poses[targets]
    far[points, axes:] = space.compose(near[points], values[points])[:, axes:]
    errors, by_source, by_target = space.linearize(near, far, values)
    rows, size = np.arange(len(values)), max(len(values), count + 1)
    design = block_matrix(by_source @ _from_map(space, near), rows, sources, size)
    design += block_matrix(by_target @ _from_map(space, far), rows, targets, size)
    return design[: len(rows) * dim, : count * dim], -errors.ravel()


def held_axes(problem: Problem, space: PoseSpace) -> Mask:
    """Mark (n, dim) the fixed poses, the first of each part with no anchor, and points' turns."""
    count, labels = label_components(len(problem.nodes), problem.edges)
    loose = np.bincount(labels[problem.anchored], minlength=count) == 0
    held = np.repeat(problem.fixed[:, None], space.dim, axis=1)
    held[np.unique(labels, return_index=True)[1][loose]] = True
    if problem.points is not None:
        held[problem.points, space.axes :] = True
    return held


def _from_map(space: PoseSpace, poses: Array) -> Array:
    """Return diag(Rᵀ, Rᵀ), which takes an error on the map's axes to a step on the pose's own."""
    axes, back = space.axes, space.rotation(poses).swapaxes(1, 2)
    turn = np.zeros((len(poses), space.dim, space.dim))
    turn[:, :axes, :axes], turn[:, axes:, axes:] = back, back if axes == 3 else 1.0
    return turn
