"""Which clock a device's stamps are on, judged by when they arrive.

A message's *lag* is its arrival less its stamp: its latency, plus the offset of the machine's clock
from the one that stamped it. The least lag bounds the offset, but cannot tell it from a latency
that never varies. So this module lists the explanations, the likeliest first, and `misfit` lets
the detections choose.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from grds_ros.frontend.poses.track import HISTORY

BUCKETS = 10
"""A least lag spans so many seconds with messages. Quartz drifts by under 1 ms in them."""
JUMP = 2.5
"""Seconds. A lag that changes by more than any real latency shows that a clock was set."""
CONFIRM = 3
"""So many messages in a row make a finding. Fewer may be a fluke."""
TOLERANCE = 0.05
"""Seconds by which a stamp may be ahead of its arrival, as when /clock comes in steps."""
PROMPT = 0.09
"""Seconds. Odometry is mostly quicker, and an offset of 0.1 s must not pass for latency."""
LATENCIES = 0.0, 0.05, 0.1, 0.2
"""Seconds: what is tried for a sensor with a clock of its own, whose latency nothing shows."""


class LeastLag:
    """The lower quartile of each second's least lag, which one wild stamp does not move."""

    def __init__(self) -> None:
        self.value = 0.0
        self.run = 0
        """How many lags in a row have been near it. Only a clock that runs keeps that up."""
        self._least: deque[float] = deque(maxlen=BUCKETS)
        self._second = math.nan
        self._far = 0

    def is_recent(self, seconds: float) -> bool:
        """Return whether it has had a message lately. If not, a clock may have been set since."""
        return seconds - self._second <= BUCKETS

    def add(self, lag: float, seconds: float) -> None:
        """Take one message's lag, at a time on a clock that never goes back."""
        self._far = self._far + 1 if self._least and abs(lag - self.value) > JUMP else 0
        if self._far >= CONFIRM:
            self._least.clear()
            self.run = self._far = 0
        self.run += not self._far
        if not self.is_recent(seconds):
            self._least.clear()
        if not self._least or seconds // 1 != self._second:
            self._second = seconds // 1
            self._least.append(lag)
        elif lag < self._least[-1]:
            self._least[-1] = lag
        else:
            return
        self.value = sorted(self._least)[len(self._least) // 4]


class Clocks(NamedTuple):
    """One explanation: the seconds to add to stamps, to have the machine's time."""

    name: str
    odometry: float
    sensor: float


class Stamps:
    """The lags of one device's odometry and sensors. A sensor goes by the label of what it sees."""

    def __init__(self) -> None:
        self.clock: Callable[[], float] | None = None
        """Reads the machine's clock between two ticks. With none, as on simulated time, messages
        count as arriving at the next tick."""
        self.proven = ""
        """The name of the explanation that detections last chose."""
        self._lags: dict[str | None, LeastLag] = {}
        self._newest: dict[str | None, float] = {}
        self._since_tick: set[str | None] = set()
        self._seconds = self._resolution = 0.0

    def note(self, label: str | None, stamp: float) -> None:
        """Note the arrival of a stamp: of the odometry, if `label` is None."""
        if stamp == self._newest.get(label):
            return
        self._newest[label] = stamp
        if self.clock:
            self._lag_of(label).add(self.clock() - stamp, self._seconds)
        else:
            self._since_tick.add(label)

    def tick(self, now: float, seconds: float) -> None:
        """Take the time of a tick: on the machine's clock, and on one that never goes back."""
        self._resolution = 0.0 if self.clock else seconds - self._seconds
        self._seconds = seconds
        while self._since_tick:
            label = self._since_tick.pop()
            self._lag_of(label).add(now - self._newest[label], seconds)

    def forget(self, label: str) -> None:
        """Forget a target that is gone."""
        self._lags.pop(label, None)
        self._newest.pop(label, None)
        self._since_tick.discard(label)

    def odometry_offset(self) -> float:
        """Return the seconds to add to the odometry's stamps, to have the machine's time."""
        sensors = (
            label for label, lag in self._lags.items() if label and lag.is_recent(self._seconds)
        )
        quickest = min(sensors, key=lambda label: abs(self._lags[label].value), default=None)
        return self.explanations(quickest)[0].odometry

    def explanations(self, label: str | None) -> list[Clocks]:
        """Return what may explain the lags of the odometry and of one sensor."""
        odometry = self._lags[None].value if None in self._lags else 0.0
        sensor = self._lags[label].value if label in self._lags else odometry
        is_prompt = -TOLERANCE <= odometry <= PROMPT + self._resolution
        offset = 0.0 if is_prompt else odometry
        found = []
        if not is_prompt and _is_latency(sensor - odometry):
            found.append(Clocks("one clock that is off", odometry, odometry))
        if _is_latency(odometry) and _is_latency(sensor):
            found.append(Clocks("latency", 0.0, 0.0))
        if not is_prompt and _is_latency(sensor):
            found.append(Clocks("odometry that is off", odometry, 0.0))
        if label in self._lags and self._lags[label].run >= CONFIRM:
            own = [Clocks(f"own clock {each}", offset, sensor - each) for each in LATENCIES]
            late = (
                [Clocks("late odometry", sensor, sensor)] if _is_latency(odometry - sensor) else []
            )
            found += [*own, *late] if is_prompt else [*late, *own]
        found.sort(key=lambda each: each.name != self.proven)
        return found or [Clocks("unexplained", offset, offset)]

    def _lag_of(self, label: str | None) -> LeastLag:
        if label not in self._lags:
            self._lags[label] = LeastLag()
        return self._lags[label]


def _is_latency(lag: float) -> bool:
    return -TOLERANCE <= lag <= HISTORY
