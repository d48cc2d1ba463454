"""The readings of one link, or of the map: which to keep, and when to fit them anew."""

import math
from collections.abc import Callable

import numpy as np

from grds_ros.frontend.poses.aligned import TimeAligned
from grds_ros.frontend.poses.condense import Drifts, WindowFit, condense
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.loss import REJECTED_BELOW
from grds_ros.measurements.point import align

CAPACITY = 20
"""How many readings are held where an end moves."""
MAX_OUTLIERS = 4
LONG_GAP = 60.0
"""Seconds after which a target's readings no longer stand in for each other."""
UNTRIED = 1e-6
"""The robust weight while there is no estimate: enough to start from, too little to pull."""
EXACT_SLACK = (1e-7, 1e-7)
FIXED_SLACK = (0.01, 0.01)
MOVING_SLACK = (0.5, 0.1)
"""The estimate may move by this Mahalanobis distance, and turn by this angle, before a new fit."""


class Window:
    """Holds readings of Z = source⁻¹·target, in order of time."""

    def __init__(self, space: PoseSpace, settings: PoseSettings) -> None:
        self.readings: list[TimeAligned] = []
        self.rejected: list[str] = []
        """The targets whose newest reading the last fit rejected."""
        self._space = space
        self._settings = settings
        self._fit: WindowFit | None = None
        self._factor = Difference(space.identity(), np.zeros((space.dim, space.dim)))
        self._drifts = Drifts()
        self._guessed = False
        self._outliers: list[TimeAligned] = []

    def add(self, reading: TimeAligned) -> None:
        """Hold a reading, and drop the one that is needed least if there are too many."""
        readings = self.readings
        if reading.moves:
            readings.append(reading)
            readings.sort(key=lambda held: held.time)
            if len(readings) > CAPACITY:
                del readings[self._most_redundant()]
        else:
            alike = [index for index, held in enumerate(readings) if held.label == reading.label]
            readings.append(reading)
            if len(alike) >= self._settings.window and _same(readings.pop(alike[0]), reading):
                return
        self._fit = None

    def keep(self, wanted: Callable[[TimeAligned], bool]) -> None:
        """Drop the readings that are not wanted."""
        kept = list(filter(wanted, self.readings))
        if len(kept) < len(self.readings):
            self.readings, self.rejected, self._fit = kept, [], None

    def factor(self, z: Array | None, drifts: Drifts) -> Difference:
        """Return the factor at the estimate `z`: the same object, while little has changed."""
        if self._fit is None or (z is not None and (self._guessed or self._is_far(self._fit, z))):
            self._fit = self._refit(z, drifts)
        elif drifts.source is self._drifts.source and drifts.target is self._drifts.target:
            return self._factor
        self._factor, self._drifts = self._fit.factor(drifts), drifts
        return self._factor

    def drop_contradicted(self, patience: float) -> None:
        """Once all readings for `patience` seconds are rejected, drop those from before them."""
        if self._fit is not None and self.rejected and self.readings[-1].moves:
            accepted = np.flatnonzero(self._fit.weights >= REJECTED_BELOW)
            run = self.readings[accepted[-1] + 1 :] if accepted.size else []
            if len(run) > 2 and run[-1].time - run[0].time > patience:
                self.readings, self._fit = run, None

    def _refit(self, z: Array | None, drifts: Drifts) -> WindowFit:
        robust = self._settings.robust and z is not None
        self._guessed = self._settings.robust and z is None
        fit = condense(
            self._space, self.readings, self._guess() if z is None else z, drifts, robust
        )
        weights = dict(
            zip((each.label for each in self.readings), fit.weights.tolist(), strict=True)
        )
        self._outliers = [self.readings[k] for k in np.flatnonzero(fit.weights < REJECTED_BELOW)]
        self.rejected = [label for label, weight in weights.items() if weight < REJECTED_BELOW]
        return fit._replace(information=UNTRIED * fit.information) if self._guessed else fit

    def _guess(self) -> Array:
        """Return the newest whole pose, or else the best alignment of the points."""
        measurements = [reading.measurement for reading in self.readings]
        for measurement in reversed(measurements):
            if measurement.is_complete:
                return measurement.value
        pairs = np.array([pair for each in measurements if (pair := each.point_pair())])
        if not len(pairs):
            return self._space.identity()
        return align(self._space, pairs[:, 0], pairs[:, 1])

    def _is_far(self, fit: WindowFit, z: Array) -> bool:
        readings = self.readings
        if len(readings) == 1 and readings[0].measurement.is_complete and not self._settings.robust:
            return False
        fixed = FIXED_SLACK if self._settings.robust else EXACT_SLACK
        distance, angle = MOVING_SLACK if readings[-1].moves else fixed
        step = self._space.local(fit.z, z)
        turn = math.hypot(*step[self._space.axes :].tolist())
        return bool(turn > angle or step @ fit.information @ step > distance**2)

    def _most_redundant(self) -> int:
        """Return the reading that leaves the smallest gap among its target's, for its age.

        So readings thin out with age, and a few of them span a long path. Wrong readings, which
        may each name another target, must not crowd out the right ones.
        """
        readings, now = self.readings, self.readings[-1].time
        outliers = set(map(id, self._outliers))
        wrong = [index for index, each in enumerate(readings[:-1]) if id(each) in outliers]
        if len(wrong) > MAX_OUTLIERS and len({readings[k].label for k in wrong}) > 1:
            return wrong[0]
        gaps = [LONG_GAP] * len(readings)
        before: dict[str, tuple[int, float]] = {}
        for index, reading in enumerate(readings):
            gap = math.inf
            if reading.label in before:
                last, earlier_gap = before[reading.label]
                gap = reading.time - readings[last].time
                gaps[last] = min(earlier_gap + gap, 3 * gap, LONG_GAP)
            before[reading.label] = index, gap
        return min(range(len(gaps) - 1), key=lambda k: gaps[k] / (1 + now - readings[k].time))


def _same(one: TimeAligned, other: TimeAligned) -> bool:
    a, b = one.measurement, other.measurement
    return a.value.tobytes() == b.value.tobytes() and (
        a.information.tobytes() == b.information.tobytes()
    )
