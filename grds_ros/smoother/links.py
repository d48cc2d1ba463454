"""Where all stand still, each link is one reading of the paper's network: a `Difference`."""

from typing import NamedTuple

import numpy as np

from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.kinds import POSE
from grds_ros.smoother.system import MAX_TURN, System

ROBUST_SLACK, EXACT_SLACK = 0.01, 1e-7
"""Sigmas by which residuals may change before a link is fitted anew. So weights come to rest."""


class _Fitted(NamedTuple):
    readings: bytes
    """What the rows say. One that is sent again says the same."""
    residuals: Array
    difference: Difference


class Links:
    """Condenses a node's own readings of each neighbour, and of the map."""

    def __init__(self) -> None:
        self._fitted: dict[str | None, _Fitted] = {}

    def update(self, system: System, peers: list[str]) -> dict[str | None, Difference]:
        """Return each peer as seen from this node, and for None this node as seen from the map."""
        rows, slots, before = system.rows, system.others.slots, self._fitted
        self._fitted = {}
        for slot, peer in enumerate([None, *peers]):
            chosen = np.flatnonzero((slots == slot) & ((rows.as_target == 0) | (slot == 0)))
            if not len(chosen):
                continue
            readings, residuals = (
                rows.table[chosen, rows.SAID :].tobytes(),
                system.fit.values[chosen],
            )
            slack, last = ROBUST_SLACK if rows.robust[chosen[0]] else EXACT_SLACK, before.get(peer)
            is_exact = len(chosen) == 1 and rows.kind[chosen[0]] == POSE and slack == EXACT_SLACK
            if (
                last is None
                or last.readings != readings
                or not ((is_exact and peer) or np.abs(residuals - last.residuals).max() <= slack)
            ):
                last = _Fitted(readings, residuals, _condensed(system, chosen, slot))
            self._fitted[peer] = last
        return {peer: each.difference for peer, each in self._fitted.items()}


def _condensed(system: System, chosen: Indices, slot: int) -> Difference:
    """Return the difference whose cost has the gradient and the Hessian of some rows."""
    space, rows, weights = system.space, system.rows[chosen], system.weights[chosen]
    if len(chosen) == 1 and rows.kind[0] == POSE and (slot or rows.as_target[0]):
        seen = Difference(rows.numbers[0, : space.size], weights[0] * rows.root[0].T @ rows.root[0])
        return seen if slot else seen.attached(space, rows.near[0], None)
    own, fit = system.poses[0], system.fit
    z = space.between(own, system.others.tracks[slot].poses[0]) if slot else own
    jacobians = (
        fit.by_target[chosen]
        if slot
        else rows.by_end(fit.by_source[chosen], fit.by_target[chosen])[0]
    )
    hessian = np.einsum("k,kji,kjl->il", weights, jacobians, jacobians)
    gradient = np.einsum("k,kji,kj->i", weights, jacobians, fit.values[chosen])
    # Points that hardly tell the heading may fit best half a turn away. A brake keeps the value
    # near, and leaves the gradient as it is.
    brake = 1e-9 * hessian.trace() * np.diag(np.arange(space.dim) >= space.axes)
    while space.turn(offset := pseudo_inverse(hessian) @ gradient) > MAX_TURN:
        hessian, brake = hessian + brake, 4 * brake
    back = np.linalg.inv(space.log_jacobian(offset))
    information = back.T @ hessian @ back
    return Difference(space.retract(z, -offset), (information + information.T) / 2)
