"""An honest covariance, from what the neighbours say of theirs."""

from collections.abc import Mapping

import numpy as np

from grds_ros.agent.block import Terms
from grds_ros.geometry.linalg import weaken
from grds_ros.geometry.spaces import Array, Space

UNKNOWN_VARIANCE = 1e12
"""Stands for infinity, which messages and consumers could not compute with."""
RESOLUTION = 1e-13
"""Information below this share of an axis's total is rounding."""
REWEIGHTINGS = 3
"""Any weights give a valid bound, so a few steps towards the best are enough."""


def covariance_bound(
    space: Space, x: Array, terms: Terms | None, covariances: Mapping[str, Array]
) -> Array:
    """Return an upper bound on the covariance of a node's least-squares state.

    Leaving readings out can only make an answer less certain. So each link, with the bound of
    the node at its other end, gives a bound, and so does any average of their inverses
    (covariance intersection). Adding them up would count the same evidence again on every loop.
    """
    unit = np.eye(space.dim)
    if terms is None:
        return UNKNOWN_VARIANCE * unit
    try:
        paths = weaken(*_links(space, x, terms, covariances))
        paths = (paths + paths.transpose(0, 2, 1)) / 2
        paths += unit * (RESOLUTION * np.abs(paths) + 1 / UNKNOWN_VARIANCE)
        covariance = np.linalg.inv(_best_average(paths))
        root = np.linalg.cholesky((covariance + covariance.T) / 2)
    except np.linalg.LinAlgError:  # Rounding has swamped an axis that nothing measures.
        return UNKNOWN_VARIANCE * unit
    return np.asarray(root @ root.T) if np.isfinite(root).all() else UNKNOWN_VARIANCE * unit


def path_widths(
    space: Space, x: Array, terms: Terms, covariances: Mapping[str, Array]
) -> dict[str | None, float]:
    """Return the sigma that each link alone would give, as a geometric mean over the axes.

    The prior is the link to None.
    """
    paths = weaken(*_links(space, x, terms, covariances)) + np.eye(space.dim) / UNKNOWN_VARIANCE
    widths = np.exp(-np.linalg.slogdet(paths)[1] / (2 * space.dim))
    return dict(zip(dict.fromkeys(terms.peers), widths.tolist(), strict=True))


def _links(
    space: Space, x: Array, terms: Terms, covariances: Mapping[str, Array]
) -> tuple[Array, Array]:
    """Return each link's information, and its far end's covariance, both on the steps of `x`."""
    total: dict[str | None, Array] = {}
    spread: dict[str | None, Array] = {}
    rows = zip(terms.peers, terms.others, terms.factors.information, terms.outgoing, strict=True)
    for peer, other, information, outgoing in rows:
        if peer not in total:
            total[peer] = spread[peer] = np.zeros(information.shape)
            if peer is not None:
                to_own = space.adjoint(space.between(x, other))
                spread[peer] = to_own @ covariances[peer] @ to_own.T
        if outgoing:
            to_other = space.adjoint(space.between(other, x))
            information = to_other.T @ information @ to_other
        total[peer] = total[peer] + information
    return np.array(list(total.values())), np.array(list(spread.values()))


def _best_average(paths: Array) -> Array:
    """Return an average Λ of large determinant, by steps ω_k ← ω_k · tr(Λ⁻¹Λ_k)²."""
    if len(paths) == 1:
        return paths[0]
    flat, weights = paths.reshape(len(paths), -1), np.ones(len(paths))
    average = paths.mean(axis=0)
    for _ in range(REWEIGHTINGS):
        weights *= (flat @ np.linalg.inv(average).ravel()) ** 2
        weights /= weights.sum()
        average = (weights @ flat).reshape(average.shape)
    candidates = np.concatenate([paths, average[None]])
    return np.asarray(candidates[np.linalg.slogdet(candidates)[1].argmax()])
