"""Which frame an estimate is in, and whether an anchor still holds it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from grds_ros.protocol.messages import Broadcast

NO_FRAME = 0
ANCHORS_FRAME = 1


class Frame(NamedTuple):
    """The anchors' frame, or one that a node founded for want of an anchor."""

    id: int = NO_FRAME
    age: float = 0.0

    def rank(self) -> tuple[bool, int, int]:
        """Order frames: where two meet, the nodes of the lower move to the higher.

        Age counts, so that newcomers join the fleet and not the reverse. It counts in doublings,
        so that two frames of nearly one age do not take turns for ever.
        """
        return self.id == ANCHORS_FRAME, int(math.log2(1 + self.age)), self.id


class AnchorBeat:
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
            if 0 < (message.beat - self.count) % self._MODULUS < self._MODULUS // 2:
                self.count = message.beat
                if message.anchored:
                    self._moved_at = seconds
        if is_anchor:
            self.count = (self.count + 1) % self._MODULUS
            self._moved_at = seconds
        self.anchored = seconds - self._moved_at <= self._timeout
