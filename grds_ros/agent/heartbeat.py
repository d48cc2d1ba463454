"""Whether an anchor is still within reach."""

import math
from collections.abc import Iterable

from grds_ros.agent.messages import Broadcast

MAX_HOPS = 2**16 - 1
_MODULUS = 2**32


class AnchorHeartbeat:
    """A route to an anchor: a counter that only anchors advance, and the hops that it has come.

    A node reaches an anchor through a neighbour that does, with a later count or with the same
    over fewer hops. As in DSDV routing, that leaves no loop in which nodes could vouch for each
    other once the last anchor is gone; and it needs no packets of its own.
    """

    def __init__(self, timeout: float) -> None:
        self.count = 0
        self.hops = MAX_HOPS
        self.reaches = False
        self.anchored = False
        """Whether it has had a route within the timeout: finding a new one takes a moment."""
        self._timeout = timeout
        self._reached_at = -math.inf

    def update(self, is_anchor: bool, neighbours: Iterable[Broadcast], seconds: float) -> None:
        """Take in the linked neighbours' routes."""
        self.reaches = False
        for message in neighbours:
            lead = (message.heartbeat - self.count) % _MODULUS
            if 0 < lead < _MODULUS // 2:
                # Even a dead anchor's count is passed on, so that a new anchor overtakes it.
                self.count, self.hops, self.reaches, lead = message.heartbeat, MAX_HOPS, False, 0
            if not lead and message.reaches_anchor and message.anchor_hops < self.hops:
                self.hops, self.reaches = message.anchor_hops + 1, True
        if is_anchor:
            self.count, self.hops, self.reaches = (self.count + 1) % _MODULUS, 0, True
        if self.reaches:
            self._reached_at = seconds
        self.anchored = seconds - self._reached_at <= self._timeout
