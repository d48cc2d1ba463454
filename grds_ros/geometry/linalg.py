"""Small symmetric matrices that may be singular: information on axes that nothing measures."""

import numpy as np

from grds_ros.geometry.spaces import Array

SINGULAR = 1e-13
"""An eigenvalue of a block with a unit diagonal that counts as zero. Rounding leaves up to about
dim × 2e-16 of a true zero, so this is well clear of that for every state."""


def pseudo_inverse(blocks: Array) -> Array:
    """Invert symmetric positive semidefinite (…, dim, dim) blocks, less their unmeasured axes.

    With S = diag(A)^(−1/2) this is S (SAS)⁺ S, so that the units of the axes do not matter. For a
    singular A it is a generalised inverse, though not Moore and Penrose's.
    """
    diagonal = np.einsum("...ii->...i", blocks)
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scale = roots[..., :, None] * roots[..., None, :]
    eigenvalues, vectors = np.linalg.eigh(blocks / scale)
    inverted = 1 / np.where(eigenvalues > SINGULAR, eigenvalues, np.inf)
    return (vectors * inverted[..., None, :]) @ np.swapaxes(vectors, -1, -2) / scale


def weaken(information: Array, covariance: Array) -> Array:
    """Return the information Λ after noise of covariance C is added. Both are (…, dim, dim).

    That is (Λ⁻¹ + C)⁻¹, computed as (I + ΛC)⁻¹Λ, which holds for a singular Λ too.
    """
    unit = np.eye(information.shape[-1])
    return np.asarray(np.linalg.solve(unit + information @ covariance, information))


def marginal(information: Array, kept: tuple[int, ...]) -> Array:
    """Return the information on some axes when the others are unknown.

    That is the Schur complement Λ_kk − Λ_kd Λ_dd⁺ Λ_dk, for the kept axes k and the dropped d.
    """
    dropped = [axis for axis in range(len(information)) if axis not in kept]
    rows = information.take(kept, axis=0)
    block, coupling = rows.take(kept, axis=1), rows.take(dropped, axis=1)
    scales = np.sqrt(np.abs(information.diagonal()))
    if (np.abs(coupling) <= 1e-14 * scales[list(kept), None] * scales[dropped]).all():  # Rounding.
        return block
    hidden = pseudo_inverse(information[np.ix_(dropped, dropped)])
    eigenvalues, vectors = np.linalg.eigh(block - coupling @ hidden @ coupling.T)
    # What cancellation leaves of an unmeasured axis is rounding, and may be negative.
    eigenvalues[eigenvalues < 1e-12 * block.trace()] = 0.0
    return (vectors * eigenvalues) @ vectors.T
