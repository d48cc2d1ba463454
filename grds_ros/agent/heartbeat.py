"""Whether an anchor is still within reach."""

import math
from collections.abc import Iterable

from grds_ros.agent.messages import Broadcast


class AnchorHeartbeat:
    """A counter that only anchors advance, and that all nodes pass on.

    A node is anchored while the counter moves. A hop count would count to infinity instead,
    once the last anchor is gone.
    """

    _MODULUS = 2**32

    def __init__(self, timeout: float) -> None:
        self.count = 0
        self.anchored = False
        self._timeout = timeout
        self._moved_at = -math.inf

    def update(self, is_anchor: bool, neighbours: Iterable[Broadcast], seconds: float) -> None:
        """Take in the linked neighbours' counters."""
        for message in neighbours:
            if 0 < (message.heartbeat - self.count) % self._MODULUS < self._MODULUS // 2:
                self.count = message.heartbeat
                if message.anchored:
                    self._moved_at = seconds
        if is_anchor:
            self.count = (self.count + 1) % self._MODULUS
            self._moved_at = seconds
        self.anchored = seconds - self._moved_at <= self._timeout
