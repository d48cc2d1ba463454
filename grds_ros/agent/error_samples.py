"""The covariance of a pose, from simulated errors that go through the fleet's own iteration.

`covariance_bound` must assume that all paths to an anchor share their errors, so in a
well-linked fleet its sigma is two to three times too large. No local formula can tell what paths
share. But the fleet can try it out: each factor is given K draws of its own noise, the same at
both its ends, and each node solves for the K errors that they cause just as it solves for its
state. Their scatter is the least-squares covariance (sampling by perturbation).
"""

import math
import zlib
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

import numpy as np

from grds_ros.agent.block import Terms
from grds_ros.agent.guards import Heard
from grds_ros.geometry.checks import Floats
from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import Array, Space

DRAWS = 16
"""K. It leaves a sigma uncertain by about a tenth, and adds 64 bytes an axis to a broadcast."""
SHRINKAGE = 0.5
"""So few draws tell a covariance's size better than its shape, which is in part the bound's."""
ROBOT_MARGIN = 0.85
"""On the variance among robots. Sound readings have a mean robust weight of 0.75, which understates
what they tell. Fixed devices keep all of that as a margin for the draws' own scatter."""
DRIFT_SHARE = 0.5
"""The share of a new factor's variance that is drift and not noise: half, in a steady Kalman
filter of a random walk. A robot's drift is the same in all its factors, so it neither averages out
over its links nor passes through it to the robots that it places."""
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

    An update is e ← H⁺ Σ (W·A·e_peer + √W·ξ − A⁻ᵀ√(AᵀWA)·ξ_peer). W is a factor's information
    on this node's steps, A takes the peer's steps to those, and H = Σ W. The ξ are the factor's
    unit noise on the axes of each end. `moves` tells whether a peer, or None for this node, does.
    """

    def __init__(self, space: Space, name: str, moves: Callable[[str | None], bool]) -> None:
        self._moves = moves
        self._space = space
        self._name = name
        self._errors: Array | None = None
        self._numbers: list[float] = []
        self._peers: list[str] = []
        self._gains = self._noise = np.empty(0)
        self._fresh: dict[tuple[str | None, bytes], float] = {}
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
        peers, outgoing = [terms.peers[k] for k in rows], terms.outgoing[rows]
        # A prior's far end is the map's origin, which has no error and may be very far away.
        others = np.array([x if terms.peers[k] is None else terms.others[k] for k in rows])
        to_own = space.adjoint(space.between(x, others))
        to_other = np.linalg.inv(to_own)
        information, flip = terms.factors.information[rows], outgoing[:, None, None]
        own = np.where(flip, to_other.swapaxes(1, 2) @ information @ to_other, information)
        roots = _roots(np.concatenate([own, to_own.swapaxes(1, 2) @ own @ to_own]))
        near, far = roots[: len(rows)], -to_other.swapaxes(1, 2) @ roots[len(rows) :]
        factors = zip(peers, outgoing, self._drift_shares(terms, rows), strict=True)
        draws = [self._draws(*factor, remembered) for factor in factors]
        noise = (np.concatenate([near, far], axis=2) @ np.array(draws)).sum(axis=0)
        chosen = np.array([[peer == each for peer in peers] for each in self._peers], dtype=float)
        gains = np.einsum("pk,kij->ipj", chosen.reshape(-1, len(rows)), own @ to_own)
        inverse = pseudo_inverse(own.sum(axis=0))
        self._gains, self._noise = inverse @ gains.reshape(space.dim, -1), inverse @ noise

    def _draws(self, peer: str | None, outgoing: bool, share: float, remembered: bool) -> Array:
        """Return a factor's unit noise as (2·dim, K): on this node's axes, then on the peer's.

        It is the readings' own, which is on the target's axes, and a `share` of the ends' drift.
        """
        name, dim = self._name, self._space.dim
        moving = self._moves(None) and bool(self._peers), peer is not None and self._moves(peer)
        each = share / max(sum(moving), 1)
        draws = np.zeros((2, dim, DRAWS))
        for end, robot in enumerate((name, peer)):
            if moving[end]:
                draws[end] = math.sqrt(each) * _unit_noise(robot, robot, dim)
        ends = (name, peer) if outgoing else (peer, None if peer is None and remembered else name)
        draws[int(outgoing)] += math.sqrt(1 - each * sum(moving)) * _unit_noise(*ends, dim)
        return draws.reshape(-1, DRAWS)

    def _drift_shares(self, terms: Terms, rows: list[int]) -> list[float]:
        """All that a factor has lost since its value last changed is drift."""
        shares, before, self._fresh = [], self._fresh, {}
        for k in rows:
            key = terms.peers[k], terms.factors.value[k].tobytes()
            now = max(float(terms.factors.information[k].trace()), 1e-300)
            fresh = self._fresh[key] = max(before.get(key, now), now)
            shares.append(1 - (1 - DRIFT_SHARE) * now / fresh)
        return shares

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
        margin = ROBOT_MARGIN if self._moves(None) and self._peers else 1.0
        shares = margin * (shares + SHRINKAGE * (shares.mean() - shares))
        factor = root @ axes * np.sqrt(shares.clip(LEAST, 1.0))
        return np.asarray(factor @ factor.T)

    def _of(self, heard: Heard) -> Array | None:
        """Return a neighbour's draws. Those of an anchor, whose covariance is zero, are zero."""
        dim, numbers = self._space.dim, heard.message.samples
        if len(numbers) != dim * DRAWS:
            certain = heard.covariance is not None and not heard.covariance.any()
            return np.zeros((dim, DRAWS)) if certain else None
        return np.array(numbers, dtype=float).reshape(dim, DRAWS)


class Stillness:
    """Tells when all that a pose's covariance depends on has stopped changing."""

    def __init__(self) -> None:
        self.is_reached = False
        self._inputs: object = None
        self._since = 0.0

    def watch(
        self, arrays: Iterable[Array], linked: Mapping[str, Heard], draws: Floats, seconds: float
    ) -> None:
        """Take this node's own numbers, and what its neighbours say."""
        theirs = [(heard.message.covariance, heard.message.samples) for heard in linked.values()]
        inputs = [array.tobytes() for array in arrays], theirs, draws
        if inputs != self._inputs:
            self._inputs, self._since = inputs, seconds
        self.is_reached = seconds - self._since > 2 * WARM_UP  # The first draws wait for that.


def _roots(matrices: Array) -> Array:
    """Return symmetric square roots, which both ends of a link get alike."""
    eigenvalues, vectors = np.linalg.eigh(matrices)
    roots = np.sqrt(np.maximum(eigenvalues, 0))[:, None]
    return np.asarray((vectors * roots) @ vectors.swapaxes(1, 2))


@lru_cache(maxsize=1024)
def _unit_noise(source: str | None, target: str | None, dim: int) -> Array:
    """Return (dim, K) draws ξ for two names. They have ξξᵀ = K·I, so one factor alone is exact.

    The legacy generator is used because its stream is the same in every version of numpy.
    """
    seed = zlib.crc32(f"{source}\0{target}".encode())
    left, _, right = np.linalg.svd(
        np.random.RandomState(seed).standard_normal((dim, DRAWS)), full_matrices=False
    )
    return np.asarray(np.sqrt(DRAWS) * left @ right)
