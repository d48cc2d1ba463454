"""The variables that one node owns, and its share of the least-squares problem: the Σ0 step."""

import sys
from collections.abc import Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np

from grds_ros.agent.guards import Round
from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import Array, Mask, Space
from grds_ros.measurements.difference import Difference


class Own(NamedTuple):
    """The readings that a node took itself."""

    links: Mapping[str, Difference]
    prior: Difference | None


class Terms(NamedTuple):
    """Every factor that involves a node, as n rows. A prior is a factor from the identity."""

    peers: list[str | None]
    others: Array
    """(n, size) the estimate at each factor's far end."""
    factors: Difference
    outgoing: Mask
    """(n,) whether this node is the factor's source."""


class LocalStep(NamedTuple):
    """The step x̂ − x, the Hessian H, and the energy stepᵀ·H·step."""

    step: Array
    hessian: Array
    energy: float


def gather(space: Space, own: Own, neighbours: Mapping[str, Round]) -> Terms | None:
    """Return the terms of a node's cost, or None if it has none."""
    rows: list[tuple[str | None, Array, Array, Array, bool]] = []
    for peer, (estimate, reading) in neighbours.items():
        if peer in own.links:
            link = own.links[peer]
            rows.append((peer, estimate, link.value, link.information, True))
        if reading is not None:
            rows.append((peer, estimate, reading.value, reading.information, False))
    if own.prior is not None:
        rows.append((None, space.identity(), own.prior.value, own.prior.information, False))
    if not rows:
        return None
    peers, *columns = zip(*rows, strict=True)
    others, values, information, outgoing = map(np.array, columns)
    return Terms(list(peers), others, Difference(values, information), outgoing)


class Block:
    """What one node owns. This class is one state, all of which its neighbours measure.

    The agent applies the update rule to the whole block x, in `space`, and broadcasts only
    `separator(x)`. A subclass adds variables that stay private, such as a sensor's bias or the
    inner poses of a trajectory, and adds their factors in `normal_equations`.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self._inverted = b""
        self._inverse = np.empty(0)

    def separator(self, x: Array) -> Array:
        """Return the part of the block that factors to neighbours involve: the node's estimate."""
        return x

    def placed_at(self, separator: Array) -> Array:
        """Return a block to start from, given where its separator is."""
        return separator

    def normal_equations(self, x: Array, terms: Terms) -> tuple[Array, Array]:
        """Return (H, g), of (dim, dim) and (dim,): the block's Gauss-Newton step is H⁺g."""
        return terms.factors.normal_equations(self.space, x, terms.others, terms.outgoing)

    def local_step(self, x: Array, terms: Terms) -> LocalStep:
        """Return the step from `x` to the best block, given the neighbours' estimates."""
        hessian, gradient = self.normal_equations(x, terms)
        if hessian.tobytes() != self._inverted:  # For vectors it stays the same tick after tick.
            self._inverted, self._inverse = hessian.tobytes(), pseudo_inverse(hessian)
        step = self._inverse.dot(gradient)
        return LocalStep(step, hessian, max(float(step.dot(gradient)), 0.0))


class Rest:
    """Tells when a node's steps are only rounding, so that it can stop and go quiet.

    The error that is left is the step over the spectral gap. With coordinates of millions that
    comes near the tolerance, so the node first goes on for a while among its last few bits.
    """

    _LAST_BITS = 200
    """Steps."""

    def __init__(self) -> None:
        self._calm = 0

    def is_reached(self, x: Array, terms: Terms, local: LocalStep, tolerance: float) -> bool:
        """Take one step's size."""
        size = max(map(abs, chain(x.tolist(), terms.factors.value.ravel().tolist())))
        rounding, step = sys.float_info.epsilon * size, max(map(abs, local.step.tolist()))
        # Momentum amplifies rounding, by tens of times at the most.
        if step <= min(64 * rounding, 1e-6 * tolerance):
            return True
        self._calm = self._calm + 1 if step <= 8 * rounding else 0
        return self._calm > self._LAST_BITS
