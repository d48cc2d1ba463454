"""The covariance of a pose, from simulated errors that go through the fleet's own iteration.

`covariance_bound` must assume that all paths to an anchor share their errors, so in a
well-linked fleet its sigma is two to three times too large. No local formula can tell what paths
share. But the fleet can try it out: each factor is given K draws of its own noise, the same at
both its ends, and each node solves for the K errors that they cause just as it solves for its
state. Their scatter is the least-squares covariance (sampling by perturbation).
"""

import zlib
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from grds_ros.agent.block import Terms
from grds_ros.agent.guards import Heard
from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import Array, Space

DRAWS = 16
"""K. It leaves a sigma uncertain by about a tenth, and adds 64 bytes an axis to a broadcast."""
SHRINKAGE = 0.5
"""So few draws tell a covariance's size better than its shape, which is in part the bound's."""
MARGIN = 1.15
"""On the variance, for what is left of the draws' own scatter."""
LEAST = 0.02
"""The least share of the bound that is believed. It takes 50 independent paths to get there."""
ASTRAY = 4.0
"""Draws with this many times the bound's variance are left over from other weights."""
WARM_UP = 1.0
"""Seconds after a jump before the first draws: until then the robust weights mean nothing."""
KEPT = 0.1
"""The share of the draws that an update keeps: the default gain q, which is safe on late data."""
REST = 1e-3
"""Draws that would change by less than this share stand still, so that a node at rest is quiet."""
UNMEASURED = 1e6
"""A bound with such a variance has an axis that nothing measures, where draws would be zero."""
LARGEST = 1e15
"""A larger draw from a neighbour is absurd, and its squares would leave no precision."""


class ErrorSamples:
    """K draws e of one node's error, as the columns of a (dim, K) array.

    An update is e ← H⁺ Σ (W·Ad·e_peer ± Mᵀ√Λ·ξ), over factors of information Λ. Ad takes the
    peer's steps to this node's, M takes this node's to the factor's, W = MᵀΛM, and H = Σ W.
    """

    def __init__(self, space: Space, name: str) -> None:
        self._space = space
        self._name = name
        self._errors: Array | None = None
        self._numbers: list[float] = []
        self._peers: list[str] = []
        self._gains = self._noise = np.empty(0)
        self._from = 0.0

    def restart(self, seconds: float) -> None:
        """Forget the draws, since the estimate has jumped."""
        self._errors, self._noise, self._from = None, np.empty(0), seconds + WARM_UP

    def numbers(self) -> list[float]:
        """Return what to broadcast, which is nothing until there are draws."""
        return [] if self._errors is None else self._numbers

    def linearize(
        self,
        x: Array,
        terms: Terms | None,
        linked: Mapping[str, Heard],
        remembered: bool,
        seconds: float,
    ) -> None:
        """Take the factors anew. A prior that is `remembered` may share its error with all others.

        Neighbours that have no draws yet are left out, which can only enlarge the errors.
        """
        space, self._noise = self._space, np.empty(0)
        if terms is None or seconds < self._from:
            self._errors = None
            return
        drawn = {peer for peer, heard in linked.items() if self._of(heard) is not None}
        rows = [k for k, peer in enumerate(terms.peers) if peer is None or peer in drawn]
        if not rows:
            self._errors = None
            return
        self._peers = list(dict.fromkeys(peer for peer in terms.peers if peer in drawn))
        eigenvalues, vectors = np.linalg.eigh(terms.factors.information[rows])
        roots = (vectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None]) @ vectors.swapaxes(1, 2)
        hessian, noise = np.zeros((space.dim, space.dim)), np.zeros((space.dim, DRAWS))
        gains = np.zeros((space.dim, len(self._peers), space.dim))
        for k, root in zip(rows, roots, strict=True):
            peer, other = terms.peers[k], terms.others[k]
            ends = peer or "", "" if peer is None and remembered else self._name
            if terms.outgoing[k]:
                root, ends = -space.adjoint(space.between(other, x)).T @ root, ends[::-1]
            weight = root @ root.T
            hessian += weight
            noise += root @ _unit_noise(*ends, space.dim)
            if peer is not None:
                gains[:, self._peers.index(peer)] += weight @ space.adjoint(space.between(x, other))
        inverse = pseudo_inverse(hessian)
        self._gains, self._noise = inverse @ gains.reshape(space.dim, -1), inverse @ noise

    def step(self, linked: Mapping[str, Heard]) -> None:
        """Do one update on the neighbours' newest draws, unless one has gone since `linearize`."""
        theirs = [self._of(linked[peer]) if peer in linked else None for peer in self._peers]
        found = [each for each in theirs if each is not None]
        if self._noise.size and len(found) == len(theirs):
            best = self._noise + (self._gains @ np.concatenate(found) if found else 0.0)
            errors = best if self._errors is None else best + KEPT * (self._errors - best)
            sizes = np.abs(errors).max(axis=1, keepdims=True)
            if not sizes.max() < LARGEST:
                self._errors = None
            elif self._errors is None or (np.abs(errors - self._errors) > REST * sizes).any():
                self._errors, self._numbers = errors, errors.astype(np.float32).ravel().tolist()

    def covariance(self, bound: Array) -> Array:
        """Return the draws' covariance, which is held below `bound` on every axis."""
        if self._errors is None or not 0 < bound.diagonal().max() < UNMEASURED:
            return bound
        try:
            root = np.linalg.cholesky(bound)
        except np.linalg.LinAlgError:
            return bound
        whitened = np.linalg.solve(root, self._errors)
        shares, axes = np.linalg.eigh(whitened @ whitened.T / DRAWS)
        if shares.mean() > ASTRAY:
            self._errors = None
            return bound
        shares = MARGIN * (shares + SHRINKAGE * (shares.mean() - shares))
        factor = root @ axes * np.sqrt(shares.clip(LEAST, 1.0))
        return np.asarray(factor @ factor.T)

    def _of(self, heard: Heard) -> Array | None:
        """Return a neighbour's draws. Those of an anchor, whose covariance is zero, are zero."""
        dim, numbers = self._space.dim, heard.message.samples
        if len(numbers) != dim * DRAWS:
            certain = heard.covariance is not None and not heard.covariance.any()
            return np.zeros((dim, DRAWS)) if certain else None
        return np.array(numbers, dtype=float).reshape(dim, DRAWS)


@lru_cache(maxsize=1024)
def _unit_noise(source: str, target: str, dim: int) -> Array:
    """Return a factor's (dim, K) draws ξ. They have ξξᵀ = K·I, so one factor alone is exact.

    The legacy generator is used because its stream is the same in every version of numpy.
    """
    seed = zlib.crc32(f"{source}\0{target}".encode())
    left, _, right = np.linalg.svd(
        np.random.RandomState(seed).standard_normal((dim, DRAWS)), full_matrices=False
    )
    return np.asarray(np.sqrt(DRAWS) * left @ right)
