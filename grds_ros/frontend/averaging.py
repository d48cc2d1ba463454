"""The front end for vectors: the weighted mean of each neighbour's last readings."""

from collections import OrderedDict
from collections.abc import Hashable, Sequence

import numpy as np

from grds_ros.frontend.base import FrontEnd, View
from grds_ros.frontend.clock import SteadyClock
from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import Space
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.difference import Difference

MAX_WINDOW = 10_000
"""It bounds the work of a tick: the mean is taken anew for each new reading."""


class AveragingFrontEnd(FrontEnd):
    """Keeps each peer's last `window` readings, and offers their weighted mean.

    With a window of 1, each reading replaces the last. A peer's readings are forgotten when none
    has come for `lifetime` seconds, unless that is 0.
    """

    def __init__(
        self, space: Space, window: int = 1, lifetime: float = 0.0, prior: Difference | None = None
    ) -> None:
        self._space = space
        self._window = window
        self._lifetime = lifetime
        self._clock = SteadyClock(longest_step=lifetime / 2)
        self._held: dict[str, OrderedDict[Hashable, Difference]] = {}
        self._added_at: dict[str, float] = {}
        self._changed: set[str] = set()
        self._view = View(prior=prior)

    def add(self, target: str, measurement: Measurement, stamp: float = 0.0) -> None:
        """Hold a reading. One that repeats a held one's value and non-zero stamp counts once."""
        peer, factor = target, Difference(measurement.value, measurement.information)
        held = self._held.setdefault(peer, OrderedDict())
        self._added_at[peer] = self._clock.seconds
        key = (stamp, factor.value.tobytes(), factor.information.tobytes()) if stamp else object()
        if key not in held:
            held[key] = factor
            if len(held) > self._window:
                held.popitem(last=False)
            self._changed.add(peer)

    def view(self, now: float) -> View:
        if self._lifetime:
            self._clock.advance(now)
            for peer, added_at in list(self._added_at.items()):
                if self._clock.seconds - added_at > self._lifetime:
                    self.forget(peer)
        if self._changed:
            links = {
                peer: self._mean(peer) if peer in self._changed else self._view.links[peer]
                for peer in self._held
            }
            self._view = View(links, self._view.prior)
            self._changed.clear()
        return self._view

    def peers(self) -> Sequence[str]:
        return list(self._held)

    def forget(self, peer: str | None = None) -> None:
        for name in self.peers():
            if peer in (None, name):
                del self._held[name], self._added_at[name]
                self._changed.add(name)

    def held(self) -> int:
        return sum(map(len, self._held.values()))

    def _mean(self, peer: str) -> Difference:
        """Return (ΣΛ)⁺ ΣΛz with the information ΣΛ, taken about the newest z to keep digits."""
        factors = list(self._held[peer].values())
        if len(factors) == 1:
            return factors[0]
        values, information = map(np.array, zip(*factors, strict=True))
        offsets = self._space.local(values[-1], values)
        total = information.sum(axis=0)
        step = pseudo_inverse(total) @ np.einsum("kij,kj->i", information, offsets)
        return Difference(self._space.retract(values[-1], step), total)
