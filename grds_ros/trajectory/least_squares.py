"""Sparse Gauss-Newton on a pose graph, and the chordal start that needs no guess.

Here a pose is named by its place in `poses`, and `pairs` (m, 2) holds each edge's two places.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.loss import cauchy_weight
from grds_ros.solver.block_laplacian import chordal_rotations, solve_laplacian, sum_by, transposed
from grds_ros.trajectory.edges import Edges, Loss

_LEAST_WEIGHT = 1e-5
"""A lighter edge is left out. It would hardly pull, yet a false closure fills in the factors."""

_REJECTED_BELOW = 0.1
"""Of the Cauchy weight: 8 sigma in the plane. It is lenient because a rejected closure is tested
against an estimate that it no longer pulls, and that estimate has errors of its own."""

_FLOOR = 1e-8
"""An axis that an edge does not measure gets this share of its weakest one's stiffness, so that
every edge has a covariance. It adds no force, so the answer stays the same."""

_FREE_TO_TURN, _BRAKE = 0.1, 1e6
"""Stiffnesses of rotation: those of sigmas of half a turn, and of a milliradian."""


@dataclass(frozen=True, eq=False)
class Linearized:
    """Each edge's half cost as forceᵀ·u + uᵀ·stiffness·u/2, for u = δ_target − transfer·δ_source.

    The δ are the steps of the poses, and all is on the target's axes.
    """

    pairs: Indices
    stiffness: Array
    """(m, dim, dim) w·JᵀΩJ, for the robust weight w."""
    forces: Array
    """(m, dim) w·JᵀΩe, and a spring's own force."""
    transfer: Array
    """(m, dim, dim) Ad(target⁻¹·source)"""

    def step(self, held: Mask) -> Array:
        """Return the (n, dim) Gauss-Newton step. Each connected component needs a `held` pose."""
        forces = self.forces[..., None]
        return solve_laplacian(self.pairs, self.stiffness, self.transfer, forces, held)[..., 0]

    def points(self, count: int, axes: int) -> Indices:
        """Return the poses that are point landmarks: only the floor resists their turning."""
        at_sources = np.einsum("kji,kji->ki", self.transfer, self.stiffness @ self.transfer)
        diagonals = np.concatenate([at_sources, np.einsum("kii->ki", self.stiffness)])
        summed = sum_by(self.pairs.T.ravel(), diagonals, count)
        moving, turning = summed[:, :axes].sum(axis=1), summed[:, axes:].sum(axis=1)
        return np.flatnonzero(turning < np.minimum(_FREE_TO_TURN, 1e4 * _FLOOR * moving))

    def braked(self, points: Indices, axes: int) -> "Linearized":
        """Return the model with some poses kept from turning, as the least torque would spin them.

        A brake is an edge from a pose to itself with no transfer. It resists steps, not poses, so
        the answer stays the same.
        """
        if not len(points):
            return self
        dim = self.forces.shape[1]
        zeros = np.zeros((len(points), dim, dim))
        return Linearized(
            np.vstack([self.pairs, np.column_stack([points, points])]),
            np.concatenate([self.stiffness, zeros + _BRAKE * np.diag(np.arange(dim) >= axes)]),
            np.concatenate([self.forces, zeros[:, 0]]),
            np.concatenate([self.transfer, zeros]),
        )

    def forces_after(self, step: Array) -> Array:
        """Return the forces after a step. After the Gauss-Newton step they cancel at free poses."""
        sources, targets = step[self.pairs.T][..., None]
        return self.forces + (self.stiffness @ (targets - self.transfer @ sources))[..., 0]


def adjacency(count: int, pairs: Indices, lengths: Array) -> sparse.csr_matrix:
    """Return the graph in the form that scipy's searches take."""
    return sparse.csr_matrix((lengths, (pairs[:, 0], pairs[:, 1])), shape=(count, count))


def components(count: int, pairs: Indices) -> Indices:
    """Return the label of each pose's connected component."""
    return connected_components(adjacency(count, pairs, np.ones(len(pairs))), directed=False)[1]


def first_of_each(labels: Indices, rank: Indices) -> Mask:
    """Mark one pose of each label: that of the lowest rank, and among those the first."""
    order = np.argsort(rank, kind="stable")
    marked = np.zeros(len(labels), dtype=bool)
    marked[order[np.unique(labels[order], return_index=True)[1]]] = True
    return marked


def residuals(
    space: PoseSpace, poses: Array, pairs: Indices, edges: Edges
) -> tuple[Array, Array, Array]:
    """Return each edge's residual e, its Jacobian J in the target's step, and `transfer`.

    An edge that says nothing of rotation measures a point: e is the error of the target's
    position, however the target is turned.
    """
    sources, targets, axes = poses[pairs[:, 0]], poses[pairs[:, 1]], space.axes
    measured = Difference(edges.values, edges.information)
    errors, _, jacobians = measured.linearize(space, sources, targets)
    points = _measure_points(space, edges)
    if points.any():
        error = space.between(edges.values[points], space.between(sources, targets)[points])
        errors[points], jacobians[points] = 0.0, 0.0
        errors[points, :axes] = error[:, :axes]
        jacobians[points, :axes, :axes] = space.rotation(error)
    return errors, jacobians, space.adjoint(space.between(targets, sources))


def squared_distances(space: PoseSpace, poses: Array, pairs: Indices, edges: Edges) -> Array:
    """Return eᵀΩe for each edge."""
    if _measure_points(space, edges).any():
        errors = residuals(space, poses, pairs, edges)[0]
    else:  # The Jacobians would take most of the time.
        errors = space.local(edges.values, space.between(*poses[pairs.T]))
    return np.einsum("ki,ki->k", errors, (edges.information @ errors[..., None])[..., 0])


def _measure_points(space: PoseSpace, edges: Edges) -> Mask:
    return np.einsum("kii->k", edges.information[:, space.axes :, space.axes :]) == 0


def weights_of(space: PoseSpace, poses: Array, pairs: Indices, edges: Edges) -> Array:
    """Return the factor that each edge's loss puts on its information."""
    weights = (edges.losses == Loss.QUADRATIC).astype(float)
    tested = edges.losses >= Loss.CAUCHY
    if tested.any():
        distances = squared_distances(space, poses, pairs[tested], edges[tested])
        cauchy = cauchy_weight(distances, space.dim)
        soft = np.where(cauchy < _LEAST_WEIGHT, 0.0, cauchy)
        weights[tested] = np.where(
            edges.losses[tested] == Loss.CAUCHY, soft, cauchy >= _REJECTED_BELOW
        )
    return weights


def floored(information: Array) -> Array:
    """Return information matrices that can be inverted: see `_FLOOR`."""
    diagonal = np.einsum("kii->ki", information)
    weakest = np.where(diagonal > 0, diagonal, np.inf).min(axis=1)
    return information + (_FLOOR * weakest)[:, None, None] * np.eye(information.shape[-1])


def linearize(
    space: PoseSpace, poses: Array, pairs: Indices, edges: Edges, weights: Array
) -> Linearized:
    """Return the Gauss-Newton model of edges whose weights are positive."""
    errors, jacobians, transfer = residuals(space, poses, pairs, edges)
    weighted = transposed(jacobians) @ edges.information * weights[:, None, None]
    forces = (weighted @ errors[..., None] + transposed(jacobians) @ edges.forces[..., None])[
        ..., 0
    ]
    stiffness = weighted @ jacobians
    return Linearized(pairs, floored(stiffness), forces, transfer)


def chordal_start(
    space: PoseSpace, poses: Array, pairs: Indices, edges: Edges, weights: Array, held: Mask
) -> Array:
    """Return poses that owe nothing to `poses`, but for the `held` ones.

    Given the `chordal_rotations`, positions are linear too.
    """
    axes, (sources, targets) = space.axes, pairs.T
    variances = np.einsum("kii->ki", np.linalg.inv(floored(edges.information)))
    moving, turning = (weights / each.sum(axis=1) for each in np.hsplit(variances, [axes]))
    measured, positions = space.rotation(edges.values), poses[:, :axes, None]
    rotations = chordal_rotations(space.rotation(poses), pairs, measured, turning, held)
    offsets = rotations[sources] @ edges.values[:, :axes, None]
    # Every axis has the same equations, so each is a column of one scalar problem.
    stiffness = moving[:, None, None]
    forces = stiffness * transposed(positions[targets] - positions[sources] - offsets)
    steps = solve_laplacian(pairs, stiffness, np.ones_like(stiffness), forces, held)
    positions = positions + transposed(steps)
    return np.where(held[:, None], poses, space.from_rotation(positions[..., 0], rotations))
