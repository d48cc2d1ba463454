"""The readings of one link, or of the map: which to keep, and when to fit them anew."""

import math
from collections.abc import Callable

import numpy as np

from grds_ros.frontend.poses.aligned import TimeAligned
from grds_ros.frontend.poses.condense import Drifts, WindowFit, condense, guesses, weights_at
from grds_ros.frontend.poses.incumbent import GATE, Incumbent
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.frontend.poses.tally import Tally
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.loss import REJECTED_BELOW, cauchy_weight

CAPACITY = 20
"""How many readings are held where an end moves."""
MAX_OUTLIERS = 4
"""How many of those may be rejected ones of several targets: enough to show that it is lost."""
STUCK = 3
"""So many rejected readings in a row suggest a local minimum. Fewer points fit any pose."""
AGREED = 0.7
"""The share of them that another pose must fit. The rest may be outliers."""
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
        self.consensus: Difference | None = None
        """What the readings say by themselves, if they agree and the estimate rejects them."""
        self._incumbents: dict[str, Incumbent] = {}
        self._space = space
        self._settings = settings
        self._fit: WindowFit | None = None
        self._factor = Difference(space.identity(), np.zeros((space.dim, space.dim)))
        self._drifts = Drifts()
        self._guessed = False
        self._z: Array | None = None
        self._ends: tuple[Array | None, Array | None] = None, None
        self._outliers: list[TimeAligned] = []

    def admits(self, reading: TimeAligned) -> bool:
        """Return whether to hold a reading: not if most of its like have said otherwise.

        Only detections stream. A `Reading` may be sent once, and then must count.
        """
        streams = reading.detected is not None and reading.detected.seen.of_marker
        if reading.moves or not (self._settings.robust and streams):
            return True
        if reading.measurement.dof not in GATE:
            return True
        if reading.label not in self._incumbents:
            self._incumbents[reading.label] = Incumbent(self._space)
        incumbent = self._incumbents[reading.label]
        admitted = incumbent.admits(reading.measurement)
        if admitted and incumbent.is_new:
            self.keep(lambda held: held.label != reading.label)
            self._incumbents[reading.label] = incumbent
        return admitted

    def standing(self, label: str) -> tuple[float, Tally | None] | None:
        """Return the median weight of a still target's readings, and the tally of its stream."""
        rows = [k for k, each in enumerate(self.readings) if each.label == label]
        if not rows:
            return None
        weights = np.ones(len(self.readings)) if self._fit is None else self._fit.weights
        if self._fit is not None and self._z is not None and not self._settings.robust:
            weights = weights_at(self._space, self.readings, self._z, self._fit.drifts)
        incumbent = self._incumbents.get(label)
        return float(np.sort(weights[rows])[len(rows) // 2]), incumbent.tally if incumbent else None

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
            labels = {each.label for each in kept}
            self._incumbents = {k: v for k, v in self._incumbents.items() if k in labels}

    def between(self, source: Array, target: Array) -> Array:
        """Return the estimate of Z. While both ends rest, it is the same object."""
        if self._z is None or source is not self._ends[0] or target is not self._ends[1]:
            self._ends = source, target
            return self._space.between(source, target)
        return self._z

    def factor(self, z: Array | None, drifts: Drifts) -> Difference:
        """Return the factor at the estimate `z`: the same object, while little has changed."""
        moved, self._z = z is not self._z, z
        if self._fit is None or (
            z is not None and (self._guessed or (moved and self._is_far(self._fit, z)))
        ):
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
            self._space, self.readings, self._guess(drifts) if z is None else z, drifts, robust
        )
        weights = dict(
            zip((each.label for each in self.readings), fit.weights.tolist(), strict=True)
        )
        self._outliers = [self.readings[k] for k in np.flatnonzero(fit.weights < REJECTED_BELOW)]
        self.rejected = [label for label, weight in weights.items() if weight < REJECTED_BELOW]
        self.consensus = None
        if self.rejected and self.readings[-1].moves:
            return self._escape(fit) or fit
        return fit._replace(information=UNTRIED * fit.information) if self._guessed else fit

    def _guess(self, drifts: Drifts) -> Array:
        space, readings = self._space, self.readings
        found = guesses(space, readings) or [space.identity()]
        if len(found) == 1 or not self._settings.robust:
            return found[0]
        return max(found, key=lambda z: weights_at(space, readings, z, drifts).sum())

    def _escape(self, fit: WindowFit) -> WindowFit | None:
        """Return a fit at the Z that the readings agree on, if most of them reject `fit.z`.

        A robot may start from an outlier, or from one point and so with any heading. Steps from
        there can end in a local minimum. The factor pulls as the robust loss at the estimate says.
        """
        space, readings = self._space, self.readings
        accepted = int((fit.weights >= REJECTED_BELOW).sum())
        stuck = (fit.weights[-STUCK:] < REJECTED_BELOW).all() and 2 * accepted < len(readings)
        if not stuck or len(readings) <= STUCK:
            return None
        fits = [condense(space, readings, z, fit.drifts, True) for z in guesses(space, readings)]
        best = max(fits, key=lambda each: each.weights.sum(), default=fit)
        if np.mean(best.weights >= REJECTED_BELOW) < AGREED:
            return None
        step = space.local(best.value, fit.z)
        weight = cauchy_weight(max(float(step @ best.information @ step), 0.0), space.dim)
        self.consensus = best.factor(fit.drifts)
        return best._replace(z=fit.z, weights=fit.weights, information=weight * best.information)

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
