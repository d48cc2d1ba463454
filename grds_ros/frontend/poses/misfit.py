"""Let detections choose between ways to align them with the odometry.

With the right stamps, own·detection·other⁻¹ is the same for all detections of one target, but for
drift. With wrong ones it changes whenever a robot speeds up or turns. Evidence for another
alignment is summed by Page's CUSUM test (Biometrika 41, 1954).
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

from grds_ros.frontend.poses.track import FIXED, SAME, Place
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement

SPACING = 0.2
"""Seconds between two detections that are looked at."""
APART = 5
"""Each is compared with the one so many before: enough for a turn, and too few for much drift."""
NOISE = 3.0
"""The χ² of a planar pose's noise. Misfits below it count as equal."""
LEARNING = 0.2
"""If even the best alignment misfits, the stated noise is too small. The noise then moves this
share of the way there with each detection, on a logarithmic scale."""
SUSPECT = 4 * NOISE
"""Noise alone exceeds this χ² once in 100 times. Below it, no other alignment is tried."""
CALM, GLANCE = 10, 4
"""After so many detections that fit, only one in so many is looked at, to save time."""
MOST, MARGIN, PROOF = 1.5, 0.3, 7.0
"""The most that one detection counts, so that outliers prove nothing; what it must count to add to
the evidence; and the sum that decides. That takes over APART detections, since so many
share one stretch of drift, which may favour a wrong shift by chance."""

Choice = tuple[str, int]
"""By name, an explanation of this device's stamps; by index, one of the peer's."""
Where = Callable[[float], Place | None]


class Shift(NamedTuple):
    """The seconds to add to a detection's stamp, to have that of each end's odometry."""

    own: float
    other: float

    def distance(self, to: "Shift") -> float:
        """Return the larger of the two differences."""
        return max(abs(self.own - to.own), abs(self.other - to.other))


class Ends(NamedTuple):
    """Where the device that looked was at a stamp, where its target was, and its base←marker."""

    own: Where
    other: Where = lambda stamp: FIXED
    marker: Array | None = None


class Evidence:
    """What one target's detections say against the alignment in use."""

    def __init__(self, space: PoseSpace) -> None:
        self._space = space
        self._seen: deque[tuple[float, Measurement]] = deque(maxlen=APART + 1)
        self._sums: dict[Choice, float] = {}
        self._count = self._calm = 0
        self._noise = NOISE

    def add(self, stamp: float, seen: Measurement) -> bool:
        """Take the spatial pose of the marker in the base. Return whether to `weigh` it."""
        if self._seen and abs(stamp - self._seen[-1][0]) < SPACING:
            return False
        self._seen.append((stamp, seen))
        self._count += 1
        return len(self._seen) > APART and (self._calm < CALM or self._count % GLANCE == 0)

    def weigh(
        self, used: Shift, options: Callable[[], Mapping[Choice, Shift]], ends: Ends
    ) -> Choice | None:
        """Return a better choice, once that is proven. Of several, the first that is about best."""
        misfit = self._misfit(used, ends)
        if misfit is None:
            return None
        self._calm = self._calm + 1 if misfit <= SUSPECT and not self._sums else 0
        if self._calm:
            return None
        tried, sums = {used: misfit}, {}
        for choice, shift in options().items():
            alike = next((each for each in tried if each.distance(shift) <= SAME), shift)
            if alike not in tried:
                other = self._misfit(shift, ends)
                tried[shift] = misfit if other is None else other
            gain = math.log((misfit + self._noise) / (tried[alike] + self._noise))
            if (total := self._sums.get(choice, 0.0) + min(max(gain, -MOST), MOST) - MARGIN) > 0:
                sums[choice] = total
        self._noise *= (max(min(tried.values()), NOISE) / self._noise) ** LEARNING
        best = max(sums.values(), default=0.0)
        self._sums = sums if best < PROOF else {}
        return None if best < PROOF else next(k for k in sums if sums[k] >= best - MOST)

    def _misfit(self, shift: Shift, ends: Ends) -> float | None:
        """Return the χ² of the newest detection, as the oldest and the odometry predict it."""
        (then, first), (now, second) = self._seen[0], self._seen[-1]
        own = self._motion(ends.own, then + shift.own, now + shift.own)
        other = self._motion(ends.other, then + shift.other, now + shift.other)
        if own is None or other is None:
            return None
        if ends.marker is not None:
            other = SPACE.between(ends.marker, SPACE.compose(other, ends.marker))
        error = SPACE.local(second.value, SPACE.between(own, SPACE.compose(first.value, other)))
        square = float(error @ second.information @ error) / 2  # Two noises add up.
        return square if 0 <= square < math.inf else None

    def _motion(self, where: Where, start: float, end: float) -> Array | None:
        before, after = where(start), where(end)
        if before is None or after is None:
            return None
        if before.pose is None or after.pose is None:
            return SPACE.identity()
        return self._space.to_ros(self._space.between(before.pose, after.pose))
