"""What a node's readings say of the mountings of a neighbour that is nearer to the map.

A follower goes wherever those mountings put it. If their owner took its keyframes as known, each
would hold the other still, and a calibration would creep. So the owner leaves those readings out,
and the follower sends what is left of them once its own window is eliminated: for the columns F of
a step δ of M and K, the cost δᵀSδ/2 + gᵀδ, with S = FᵀF − FᵀJH⁻¹JᵀF as in `faults`.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from grds_ros.geometry.checks import rounded
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import key_of
from grds_ros.smoother.calibration import MOUNTING_SIGMA, Advice, mounted, mounting_columns
from grds_ros.smoother.summary import Neighbour
from grds_ros.smoother.system import System
from grds_ros.smoother.window import Window


class Adviser:
    """Both parts of one node. Of two that are equally deep, the later name follows."""

    def __init__(self, window: Window, name: str) -> None:
        self._window, self._name, self._turn = window, name, 0
        self._response = np.eye(2 * window.space.dim)

    def take(self, neighbours: Mapping[str, Neighbour], depth: float) -> set[str]:
        """Take the advice of healthy followers, and return all whose readings are left out."""
        calibration = self._window.calibration
        if not (calibration and calibration.has_mountings):
            return set()
        own = depth, self._name
        followers = {p: each for p, each in neighbours.items() if (each.state.depth, p) > own}
        advice = [n.advice for n in followers.values() if n.advice and not n.state.doubted]
        calibration.take_advice(self._window.bias, advice, self._response)
        return set(followers)

    def give(self, system: System, peers: Sequence[str], depth: float) -> list[float]:
        """Return the key of one neighbour that it follows, and its `Advice`. They take turns."""
        if own := self._window.mountings():
            self._response = _response(system, own.poses)
        leaders = [
            (slot, peer, each.mountings)
            for slot, (peer, each) in enumerate(
                zip(peers, system.others.neighbours, strict=True), 1
            )
            if each.mountings and (each.state.depth, peer) < (depth, self._name)
        ]
        if not leaders:
            return []
        self._turn += 1
        slot, peer, mountings = leaders[self._turn % len(leaders)]
        # Other neighbours may follow that one too, and would seem to confirm it.
        chosen = np.isin(system.others.slots, (0, slot)) & (system.weights > 0)
        if not (system.others.slots[chosen] == slot).any():
            return []
        if system.weights[~chosen].any():
            system = system.of_rows(chosen)
        space, rows, others = system.space, system.rows, system.others
        ends = space.compose(others.attached.poses, rows.by_end(rows.near, rows.far)[1])
        ends, by_step = space.about(ends, system.origin), -system.roots * system.fit.by_step
        f = mounting_columns(rows, by_step, system.keys, ends, others.slots == slot, is_own=False)
        f *= mountings.errors.any(axis=2).ravel()  # What is no variable is sent as zeros.
        flat, mixed = f.reshape(-1, f.shape[-1]), system.scatter(f)
        weight = flat.T @ flat - mixed.T @ system.solve(mixed)
        slope = flat.T @ (system.residuals + system.gather(system.target[:, None])).ravel()
        numbers = rounded(Advice(mountings.poses, weight, slope).encode(), np.float32)
        return [key_of(peer), *numbers.tolist()]


def _response(system: System, poses: Array) -> Array:
    """Return how the sensor and the marker move in the map with a step of M and K.

    Advice is of those two places. Where tags hold the sensor, a step of M moves the base back by as
    much, and the marker with it. That step of the base is fitted to the node's own rows.
    """
    space, rows, dim = system.space, system.rows, system.space.dim
    by_end = system.roots * rows.by_end(system.fit.by_source, system.fit.by_target)[0]
    carried, chosen = space.inverse_adjoint(poses), mounted(rows, is_own=True)
    by_mountings = np.concatenate([by_end * each[:, None, None] for each in chosen], axis=2)
    by_base = by_mountings @ carried.reshape(-1, dim)
    by_base += by_end * ~(chosen[0] | chosen[1])[:, None, None]
    flat = by_base.reshape(-1, dim)
    hessian = flat.T @ flat + np.eye(dim) / MOUNTING_SIGMA**2
    steps = np.linalg.solve(hessian, flat.T @ by_mountings.reshape(-1, 2 * dim))
    return np.asarray(np.eye(2 * dim) - carried.reshape(-1, dim) @ steps)
