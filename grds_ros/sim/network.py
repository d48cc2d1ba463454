"""A seeded network that loses, delays, reorders and repeats messages."""

import heapq
import itertools
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

Message = TypeVar("Message")


@dataclass
class Faults:
    """What may happen to each message, independently of all others."""

    loss: float = 0.0
    delay: int = 0
    """The most ticks by which a message is late. Each takes its own, so they overtake."""
    repeat: float = 0.0


class FaultyNetwork:
    """Carries messages between named ends. One that is not late arrives before the next tick."""

    def __init__(self, faults: Faults, seed: int) -> None:
        self.faults = faults
        self.blocked: set[tuple[str, str]] = set()
        """Directions (from, to) in which nothing passes."""
        self._random = random.Random(seed)
        self._tick = 0
        self._order = itertools.count()
        self._in_flight: list[tuple[int, int, Callable[[Any], object], Any]] = []

    def send(
        self, sender: str, receiver: str, deliver: Callable[[Message], object], message: Message
    ) -> None:
        """Call `deliver(message)` when it arrives, if ever."""
        faults, draw = self.faults, self._random.random
        if (sender, receiver) in self.blocked or draw() < faults.loss:
            return
        for _ in range(2 if draw() < faults.repeat else 1):
            due = self._tick + int(draw() * (faults.delay + 1))
            heapq.heappush(self._in_flight, (due, next(self._order), deliver, message))

    def end_tick(self) -> None:
        """Deliver what is due."""
        while self._in_flight and self._in_flight[0][0] <= self._tick:
            _, _, deliver, message = heapq.heappop(self._in_flight)
            deliver(message)
        self._tick += 1
