"""Linear least squares on a graph's edges, and the chordal relaxation, which is one such problem.

A node is named by its place, and `pairs` (m, 2) holds each edge's source and target.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.solver.ordering import AS_CHOLESKY, elimination_order


def transposed(matrices: Array) -> Array:
    """Return each matrix of a stack, transposed."""
    return matrices.swapaxes(-1, -2)


def sum_by(groups: Indices, rows: Array, count: int) -> Array:
    """Return the sum of the rows in each of `count` groups."""
    size = len(groups)
    adder = sparse.csc_matrix((np.ones(size), groups, np.arange(size + 1)), shape=(count, size))
    shape = rows.shape[1:]
    return (adder @ rows.reshape(size, int(np.prod(shape)))).reshape(count, *shape)


def solve_laplacian(
    pairs: Indices, stiffness: Array, transfer: Array, forces: Array, held: Mask
) -> Array:
    """Minimise the sum of forceᵀ·u + uᵀ·stiffness·u/2 over the δ that are not held at zero.

    u = δ_target − transfer·δ_source. `forces` is (m, dim, columns), and δ is (n, dim, columns).
    They may be complex.
    Raise LinAlgError if the edges leave a pose undetermined, and TooDense if they fill it in.
    """
    free, dim = np.flatnonzero(~held), stiffness.shape[-1]
    steps, count = np.zeros((len(held), *forces.shape[1:]), forces.dtype), len(free)
    if not count:
        return steps
    places = np.full(len(held), -1)
    places[free] = np.arange(count)
    order = elimination_order(count, places[pairs[~held[pairs].any(axis=1)]], dim)
    places[free], free = order, free[np.argsort(order)]
    sources, targets = places[pairs.T]
    rows = np.concatenate([sources, sources, targets, targets])
    columns = np.concatenate([sources, targets, sources, targets])
    inside = (rows >= 0) & (columns >= 0)
    back = transposed(transfer).conj()
    mixed = back @ stiffness
    blocks = np.concatenate([mixed @ transfer, -mixed, -transposed(mixed).conj(), stiffness])
    cells, groups = np.unique((rows * count + columns)[inside], return_inverse=True)
    starts = np.searchsorted(cells // count, np.arange(count + 1))
    hessian = sparse.bsr_matrix(
        (sum_by(groups, blocks[inside], len(cells)), cells % count, starts), (count * dim,) * 2
    )
    pulls = np.concatenate([back @ forces, -forces])
    descent = sum_by(pairs.T.ravel(), pulls, len(held))[free].reshape(count * dim, -1)
    try:
        factors = splu(hessian.tocsr().T.conj(copy=False), "NATURAL", **AS_CHOLESKY)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    steps[free] = factors.solve(descent).reshape(count, dim, -1)
    if not np.isfinite(steps).all():
        raise np.linalg.LinAlgError("the step is not finite")
    return steps


def chordal_rotations(
    rotations: Array, pairs: Indices, measured: Array, weights: Array, held: Mask
) -> Array:
    """Return (n, axes, axes) rotations that owe nothing to `rotations`, but for the `held` ones.

    They minimise Σ w‖R_target − R_source·R_measured‖² over all matrices, which is linear, and are
    then rounded to true rotations. This is Martinec and Pajdla's relaxation: see Carlone, Tron,
    Daniilidis and Dellaert, "Initialization Techniques for 3D SLAM", ICRA 2015.
    """
    if rotations.shape[-1] == 2:  # As complex numbers, they have a quarter of the entries.
        turns, numbers = (each[:, :1, :1] + 1j * each[:, 1:, :1] for each in (measured, rotations))
        stiffness = weights[:, None, None]
        forces = stiffness * (numbers[pairs[:, 1]] - turns * numbers[pairs[:, 0]])
        yaws = np.angle(numbers + solve_laplacian(pairs, stiffness, turns, forces, held))
        return np.block([[np.cos(yaws), -np.sin(yaws)], [np.sin(yaws), np.cos(yaws)]])
    # The unknowns are the Rᵀ, in which an edge says that Rᵀ_target = Rᵀ_measured·Rᵀ_source.
    turns, rows = transposed(measured), transposed(rotations)
    stiffness = weights[:, None, None] * np.eye(rotations.shape[-1])
    forces = stiffness @ (rows[pairs[:, 1]] - turns @ rows[pairs[:, 0]])
    rows = rows + solve_laplacian(pairs, stiffness, turns, forces, held)
    left, _, right = np.linalg.svd(transposed(rows))
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]  # A rotation, and not a reflection.
    return np.asarray(left @ right)
