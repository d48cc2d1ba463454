"""The links and weights that a node declares to the supervisor."""

import math
from collections.abc import Mapping

import numpy as np

from grds_ros.agent.block import Own
from grds_ros.agent.guards import Round
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Space
from grds_ros.measurements.difference import Difference

FAR = 1 / 3
"""A weight that changes by this fraction is declared at once."""
QUIET = 1.0
"""A smaller change is declared once the weights have stood still for these seconds,"""
PATIENCE = 30.0
"""or after these seconds in any case."""
TURN = 0.1
"""A pose's weights are declared anew when it turns by this angle, or moves by as much."""
TURN_IN_EPOCH = 0.4
"""The same while the node holds a plan. Gains have a margin, and divergence ends an epoch anyway;
but in a large fleet some node is always about to pass the smaller limit."""
CELL = 100.0
"""Weights of poses refer to the nearest point of a grid this coarse, which keeps them small."""


class Declaration:
    """A numbered snapshot of a node's links and of its own readings' weights.

    The supervisor tunes for one revision, and the epoch runs on that revision's weights even if
    the sensors' have crept since. So the schedule always fits.
    """

    def __init__(self, space: Space) -> None:
        self.revision = 0
        self.peers: list[str] = []
        self.weights: list[float] = []
        self.prior: list[float] = []
        self.origin: list[float] = []
        self.in_epoch = False
        self._space = space
        self._shape: object = None
        self._declared = self._last = Own({}, None)
        self._x = space.identity()
        self._checked: tuple[Array | None, bool] = None, False
        self._changed_at = 0.0
        self._stale_since = math.inf

    def update(
        self, shape: object, own: Own, x: Array, linked: Mapping[str, Round], seconds: float
    ) -> bool:
        """Return whether there is a new revision. `shape` is all that must not change at all."""
        if shape == self._shape and not self._outdated(own, x, linked, seconds):
            return False
        self.revision += 1
        self._shape, self._declared, self._last, self._x = shape, own, own, x
        self._stale_since = math.inf
        self._describe(own, x, linked)
        return True

    def declare(
        self, peers: list[str], weights: list[float], prior: list[float], origin: list[float]
    ) -> None:
        """Make a new revision of weights that are frozen already."""
        self.revision, self._shape = self.revision + 1, None
        self.peers, self.weights, self.prior, self.origin = peers, weights, prior, origin

    def freeze(self, own: Own) -> Own:
        """Return the latest values with the declared weights."""
        declared = self._declared
        links = {
            peer: Difference(own.links[peer].value, factor.information)
            for peer, factor in declared.links.items()
        }
        prior = (
            own.prior and declared.prior and Difference(own.prior.value, declared.prior.information)
        )
        return Own(links, prior)

    def _outdated(self, own: Own, x: Array, linked: Mapping[str, Round], seconds: float) -> bool:
        if _difference(own, self._last) > 0:
            self._changed_at = seconds
            difference = _difference(own, self._declared)
            if difference > FAR:
                return True
            self._stale_since = min(self._stale_since, seconds) if difference > 1e-9 else math.inf
        self._last = own
        if self._stale_since < math.inf and (
            seconds - self._changed_at > QUIET or seconds - self._stale_since > PATIENCE
        ):
            return True
        return self._has_moved(x, linked)

    def _has_moved(self, x: Array, linked: Mapping[str, Round]) -> bool:
        """Whether a pose has left the place at which its weights were linearised."""
        is_checked = self._checked[0] is x and self._checked[1] == self.in_epoch
        if is_checked or not isinstance(self._space, PoseSpace):
            return False
        axes, self._checked = self._space.axes, (x, self.in_epoch)
        move = self._space.local(self._x, x).tolist()
        reach = max((math.dist(x[:axes], r.estimate[:axes]) for r in linked.values()), default=0)
        turn = TURN_IN_EPOCH if self.in_epoch else TURN
        return math.hypot(*move[axes:]) > turn or math.hypot(*move[:axes]) > turn * max(reach, 1)

    def _describe(self, own: Own, x: Array, linked: Mapping[str, Round]) -> None:
        """Write the weights as `Network` has them.

        Under steps on the left, which all nodes take about one origin, the two ends' Jacobians
        differ only in sign. The Hessian of poses is then a Laplacian too.
        """
        space = self._space
        origin = space.origin_at(np.round(x / CELL) * CELL)
        to_own_step = space.adjoint(space.between(x, origin))

        def weigh(factor: Difference | None, other: Array, outgoing: bool) -> list[float]:
            if factor is None:
                return [0.0] * space.dim**2
            row = Difference(factor.value[None], factor.information[None])
            hessian, _ = row.normal_equations(space, x, other[None], np.array([outgoing]))
            return list((to_own_step.T @ hessian @ to_own_step / 2).ravel().tolist())

        self.peers = list(linked)
        self.weights = [
            number
            for peer, round_ in linked.items()
            for number in weigh(own.links.get(peer), round_.estimate, outgoing=True)
        ]
        self.prior = weigh(own.prior, space.identity(), outgoing=False)
        self.origin = origin.tolist()


def _difference(one: Own, other: Own) -> float:
    """Return the largest relative difference in weight between readings of the same links."""
    pairs = [(one.links[peer], other.links[peer]) for peer in one.links]
    if one.prior and other.prior:
        pairs.append((one.prior, other.prior))
    largest = 0.0
    for mine, theirs in pairs:
        a, b = mine.information, theirs.information
        if a is not b:
            roots = np.sqrt(np.maximum(np.maximum(a.diagonal(), b.diagonal()), 1e-100))
            largest = max(largest, float((np.abs(a - b) / np.outer(roots, roots)).max()))
    return largest
