"""Notice a /clock that is missing or too slow. A node's own timer follows it, and cannot."""

import statistics
import time
from collections import deque
from collections.abc import Callable

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from grds_ros.agent.messages import STATUS_PERIOD
from grds_ros.config.parameter import Values

STALL = 2.0
"""Seconds of the wall clock. Discovery finds a running /clock sooner."""
STEPS = 5
"""So many ticks are looked at: their median ignores one leap of the clock."""
SHORTEST_TOLERANCE = 0.2
"""Seconds. A user who stamps TF less far ahead has listeners that wait for it."""


class ClockWatch:
    """`on_stall` gets the cause, twice a second of the wall clock, while time stands still."""

    def __init__(self, node: Node, values: Values, on_stall: Callable[[str], None]) -> None:
        self._node, self._values, self._on_stall = node, values, on_stall
        self._ticks: deque[float] = deque(maxlen=STEPS + 1)
        self._last, self._moved_at = 0, time.monotonic()
        node.create_timer(STATUS_PERIOD, self._look, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def tick(self, now: float) -> None:
        """Take the time of a tick."""
        self._ticks.append(now)

    def faults(self) -> list[str]:
        """Describe steps so long that they cap the rate, and outlast the last transform."""
        ticks, values = list(self._ticks), self._values
        if len(ticks) <= STEPS:
            return []
        step = statistics.median(b - a for a, b in zip(ticks, ticks[1:], strict=False))
        if step <= max(1.5 / values["rate"], values["transform_tolerance"], SHORTEST_TOLERANCE):
            return []
        return [
            f"/clock advances {step:.2g} s from tick to tick, so the rate is capped and TF expires:"
            " publish it faster, or slow down a simulation that this machine cannot follow"
        ]

    def _look(self) -> None:
        now = self._node.get_clock().now().nanoseconds
        if now != self._last:
            self._last, self._moved_at = now, time.monotonic()
        elif time.monotonic() - self._moved_at > STALL:
            state = "stands still" if self._node.count_publishers("/clock") else "has no publisher"
            self._on_stall(f"use_sim_time is set, but /clock {state}, so nothing is updated")
