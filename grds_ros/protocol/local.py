"""One node's share of the least-squares problem: its Σ0 step."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from grds_ros.core.readings import Factor
from grds_ros.core.spaces import Array, Mask, Space
from grds_ros.core.update import pseudo_inverse
from grds_ros.protocol.checks import Round


class Own(NamedTuple):
    """The readings that a node took itself."""

    links: Mapping[str, Factor]
    prior: Factor | None


class Terms(NamedTuple):
    """Every reading that involves a node, as rows. A prior is a reading from the identity."""

    peers: list[str | None]
    others: Array
    values: Array
    information: Array
    outgoing: Mask


class Fit(NamedTuple):
    """The step x̂ − x, the Hessian H, and the energy stepᵀ·H·step."""

    step: Array
    hessian: Array
    energy: float


def gather(space: Space, own: Own, neighbours: Mapping[str, Round]) -> Terms | None:
    """Return the terms of a node's cost, or None if it has none."""
    rows: list[tuple[str | None, Array, Array, Array, bool]] = []
    for peer, (estimate, reading) in neighbours.items():
        if peer in own.links:
            rows.append((peer, estimate, *own.links[peer], True))
        if reading is not None:
            rows.append((peer, estimate, *reading, False))
    if own.prior is not None:
        rows.append((None, space.identity(), *own.prior, False))
    if not rows:
        return None
    peers, *columns = zip(*rows, strict=True)
    return Terms(list(peers), *map(np.array, columns))


class Fitter:
    """Solves a node's normal equations. For vectors H stays the same, so its inverse is kept."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._inverted = b""
        self._inverse = np.empty(0)

    def fit(self, x: Array, terms: Terms) -> Fit:
        """Return the step from `x` to the best state, given the neighbours'."""
        hessian, gradient = self.space.normal_equations(x, *terms[1:])
        if hessian.tobytes() != self._inverted:
            self._inverted, self._inverse = hessian.tobytes(), pseudo_inverse(hessian)
        step = self._inverse.dot(gradient)
        return Fit(step, hessian, max(float(step.dot(gradient)), 0.0))
