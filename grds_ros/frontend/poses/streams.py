"""From a sensor's stream, at any rate, to the readings that a window holds."""

import math
import statistics
from collections import OrderedDict, deque
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Space, Vector
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.measurements.range import Range

SPACING = 0.09
"""Seconds between two detections that are used, where an end moves. Closer ones share errors."""
RANGE_PERIOD = 0.39
"""The same for ranges, of which each period gives its median."""
MULTIPATH_LASTS = 1.0
"""Seconds. A link's ranges within that time count as one, since they repeat one error."""
MAX_BATCH = 64
STILL_RANGES = 25
"""Medians from which the range between two still radios is taken: 10 s of them."""
GATE = {3: 16.3, 6: 22.5}
"""By degrees of freedom, the squared distance that Gaussian noise exceeds once in 1,000."""
MAX_CREDIT = 12
"""A device that was moved is believed after so many detections. With 30 % of them mirrored, the
mirror gets so far ahead with the odds of a gambler's ruin: (3/7)¹², or 1 in 26,000."""
MEAN_OF = 20
"""The value that detections are held against is the mean of about so many."""


class Passed(NamedTuple):
    """A reading that is to be used."""

    measurement: Measurement
    stamp: float
    share: float = 1.0
    """Of its information."""
    replaces: bool = False
    """Whether it overthrows those before it."""


class Stream:
    """One sensor's readings of one target. It remembers the last `memory` stamps."""

    def __init__(self, memory: int) -> None:
        self.heard_at = 0.0
        self.wanders = False
        """Whether ranges between still radios have changed as no obstacle explains."""
        self._memory = memory
        self._taken: OrderedDict[Hashable, None] = OrderedDict()
        self._passed_at = -math.inf
        self._batch: list[tuple[Measurement, float]] = []
        self._ranges: deque[float] = deque(maxlen=STILL_RANGES)
        self._mean = np.empty(0)
        self._credit = self._count = 0

    def repeats(self, seen: Measurement, stamp: float) -> bool:
        """Note a reading, and return whether it has come before."""
        key = stamp, seen.value.tobytes(), seen.information.tobytes()
        if key in self._taken:
            return True
        self._taken[key] = None
        if len(self._taken) > self._memory:
            self._taken.popitem(last=False)
        return False

    def take(
        self, seen: Measurement, stamp: float, seconds: float, moves: bool, votes: bool
    ) -> Passed | None:
        """Return the reading to use now, if any. `votes` allows a still one to be outvoted."""
        self.heard_at = seconds
        if isinstance(seen, Range):
            self._batch = [*self._batch[-MAX_BATCH:], (seen, stamp)]
            return self.flush(seconds, moves)
        if moves:
            if 0 < abs((stamp or seconds) - self._passed_at) < SPACING:
                return None
            self._passed_at = stamp or seconds
        elif votes and isinstance(seen, RelativePose | RelativePoint):
            return Passed(seen, stamp, replaces=self._count == 1) if self._wins_vote(seen) else None
        return Passed(seen, stamp)

    def flush(self, seconds: float, moves: bool) -> Passed | None:
        """Return the median of the waiting ranges, if it is due."""
        elapsed = seconds - self._passed_at
        if not self._batch or elapsed < RANGE_PERIOD:
            return None
        batch, self._batch, self._passed_at = self._batch, [], seconds
        seen, stamp = sorted(batch, key=lambda each: each[0].value[0])[(len(batch) - 1) // 2]
        if moves:
            return Passed(seen, stamp, min(elapsed / MULTIPATH_LASTS, 1.0))
        # An obstacle only ever lengthens a range, so the shorter ones are the true ones.
        self._ranges.append(float(seen.value[0]))
        ranges, reach = sorted(self._ranges), 3 / math.sqrt(seen.information[0, 0])
        short = ranges[len(ranges) // 4]
        self.wanders = ranges[len(ranges) // 2] - ranges[len(ranges) // 10] > reach
        value = statistics.fmean(each for each in ranges if abs(each - short) <= reach)
        return Passed(replace(seen, value=np.array([value])), stamp, replaces=True)

    def _wins_vote(self, seen: Measurement) -> bool:
        """Count a detection in a Boyer-Moore majority vote, and return whether to use it.

        The robust loss cannot help where the newest detection replaces the last: a wrong one is
        then all that there is. A planar tag has two solutions, and detectors often return the
        mirrored one.
        """
        space: Space = SPACE if seen.is_complete else Vector(3)
        if self._count:
            offset = space.local(self._mean, seen.value)
            # The mean has noise too: that of one reading over their number.
            agrees = bool(
                offset @ seen.information @ offset < GATE[seen.dof] * (1 + 1 / self._count)
            )
            self._credit = min(self._credit + (1 if agrees else -1), MAX_CREDIT)
            if agrees:
                self._count = min(self._count + 1, MEAN_OF)
                self._mean = space.retract(self._mean, offset / self._count)
            if self._credit:
                return agrees
        self._mean, self._credit, self._count = seen.value, 1, 1
        return True
