"""An honest covariance, from what the neighbours say of theirs."""

from collections.abc import Mapping

import numpy as np

from grds_ros.core.spaces import Array, Space
from grds_ros.protocol.local import Terms

UNKNOWN_VARIANCE = 1e12


def covariance_bound(
    space: Space, x: Array, terms: Terms | None, covariances: Mapping[str, Array]
) -> Array:
    """Return an upper bound on the covariance of a node's least-squares state.

    Leaving readings out can only make an answer less certain. So each reading, with the bound of
    the node at its other end, gives a bound, and so does any average of their inverses. Adding
    them up would count the same evidence again on every loop.
    """
    unit = np.eye(space.dim)
    if terms is None:
        return UNKNOWN_VARIANCE * unit
    own = terms.outgoing[:, None]
    _, by_source, by_target = space.linearize(
        np.where(own, x, terms.others), np.where(own, terms.others, x), terms.values
    )
    by_own = np.where(own[:, :, None], by_source, by_target)
    by_other = np.where(own[:, :, None], by_target, by_source)
    theirs = np.array([0 * unit if peer is None else covariances[peer] for peer in terms.peers])
    spread = by_other @ theirs @ by_other.transpose(0, 2, 1)
    through = np.linalg.pinv(unit + terms.information @ spread) @ terms.information
    paths = by_own.transpose(0, 2, 1) @ through @ by_own
    candidates = np.concatenate([paths, paths.mean(axis=0, keepdims=True)])
    eigenvalues, vectors = np.linalg.eigh((candidates + candidates.transpose(0, 2, 1)) / 2)
    eigenvalues = np.maximum(eigenvalues, 1 / UNKNOWN_VARIANCE)
    best = np.log(eigenvalues).sum(axis=1).argmax()
    return np.asarray((vectors[best] / eigenvalues[best]) @ vectors[best].T)
