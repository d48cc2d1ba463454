"""Name the mistake behind a sensor's contradictory readings, by trying corrections on them.

The estimate is of little help, since it rests on the same readings. So a correction is judged by
how well one rigid motion then fits the readings of the map, and another those of each neighbour.
"""

import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.poses.aligned import Detected, factors_of
from grds_ros.frontend.poses.mistakes import Correction, Raw, moved, scaled, usual_mistakes
from grds_ros.geometry.linalg import marginal
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.loss import REJECTED_BELOW
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.measurements.range_bearing import RangeAndBearing
from grds_ros.smoother.factors import Factors, Residuals
from grds_ros.smoother.faults import Part, columns
from grds_ros.smoother.localiser import FITS
from grds_ros.smoother.search import STEPS, RigidFit
from grds_ros.smoother.smoother import Smoother
from grds_ros.smoother.summary import Neighbour
from grds_ros.smoother.system import Others
from grds_ros.smoother.verdict import describe_offset, describe_scale

CLEARLY = 0.7
"""A correction must leave no more than this share of the cost that the best before it left."""
REACH = 2.0
"""Metres. No mounting is off by more: such a fit has only found some way to agree."""
ITERATIONS = 5
"""Gauss-Newton steps for a scale or a mounting. Both are nearly linear."""


class _Group(NamedTuple):
    detections: list[Detected]
    neighbours: list[Neighbour]
    """The one that they are of, or none for the map."""
    theirs: Factors
    """Its readings of this node, where both stand still: ours alone would fit any mistake."""


class Diagnosis:
    """Of some detections by one sensor."""

    def __init__(
        self,
        smoother: Smoother,
        detections: Sequence[Detected],
        neighbours: Mapping[str, Neighbour],
    ) -> None:
        self._space, self._window = smoother.space, copy(smoother.window)
        self._window.keep(np.arange(len(self._window)))
        self._groups = []
        rows, sources = smoother.readings.rows, smoother.readings.sources
        for peer in dict.fromkeys(each.source.peer for each in detections):
            own = [each for each in detections if each.source.peer == peer]
            is_theirs = np.array([each.incoming and each.peer == peer for each in sources], bool)
            theirs = rows[np.flatnonzero(is_theirs[rows.sources] & ~rows.moves)[-1:]]
            if len(own) + len(theirs) > 1 and (peer is None or peer in neighbours):
                self._groups.append(_Group(own, [] if peer is None else [neighbours[peer]], theirs))

    def run(self) -> Generator[None, None, str]:
        """Return the likely mistake, or "". It yields after each trial, to keep ticks short."""
        if not self._groups:
            return ""
        least, found = -np.log(self._weights(None)).mean(), ""
        for trial in self._trials():
            if trial:
                weights = self._weights(trial[1])
                cost = -np.log(weights).mean()
                if np.mean(weights > REJECTED_BELOW) >= FITS and cost < CLEARLY * least:
                    least, found = cost, trial[0]
            yield
        return found

    def _trials(self) -> Iterator[tuple[str, Correction] | None]:
        """Yield the usual mistakes, then the best scale and mounting; None while fitting."""
        yield from usual_mistakes()
        space, factor, mounting = self._space, 1.0, self._space.identity()
        for _ in range(ITERATIONS):
            factor *= float(np.clip(1 + self._step(partial(scaled, factor), Part.SCALE)[0], 0.3, 3))
            yield None
        yield describe_scale(factor, self._window.moves), partial(scaled, factor)
        for _ in range(ITERATIONS):
            step = self._step(partial(_remounted, space.to_ros(mounting)), Part.MOUNTING)
            mounting = space.compose(space.retract(space.identity(), step), mounting)
            yield None
        size = describe_offset(space, space.local(space.identity(), mounting))
        if math.hypot(*mounting[: space.axes]) < REACH:
            yield f"the sensor's mounting {size}", partial(_remounted, space.to_ros(mounting))

    def _fits(self, correction: Correction | None) -> Iterator[tuple[Factors, Residuals, int]]:
        """Yield each group's rows, their residuals at the best motion, and how many are ours."""
        for detections, neighbours, theirs in self._groups:
            corrected = [_corrected(self._space, each, correction) for each in detections]
            rows = factors_of(self._space, corrected) + theirs
            others = Others(rows, np.full(len(rows), len(neighbours)), neighbours)
            fit = RigidFit(self._window, rows, others)
            guesses, are_whole = fit.guesses(np.random.default_rng(0))
            poses, residuals, _ = fit.descend(
                guesses[:6], rows.share, 2 if are_whole else STEPS // 2
            )
            best = np.log(residuals.cauchy).reshape(len(poses), -1).sum(axis=1).argmax()
            chosen = slice(best * len(rows), (best + 1) * len(rows))
            yield rows, Residuals(*(each[chosen] for each in residuals)), len(detections)

    def _weights(self, correction: Correction | None) -> Array:
        return np.concatenate([fit.cauchy for _, fit, _ in self._fits(correction)])

    def _step(self, correction: Correction, part: Part) -> Array:
        """Return one Gauss-Newton step of a part, with each group's rigid motion eliminated."""
        fits, normal = list(self._fits(correction)), np.zeros(1)
        # Far from the answer all weights are small, and only the outliers' should be.
        usual = np.median(np.concatenate([fit.cauchy for _, fit, _ in fits]))
        for rows, fit, ours in fits:
            f = columns(part, rows, fit) * (np.arange(len(rows)) < ours)[:, None, None]
            stack = np.concatenate([f, fit.values[..., None], fit.by_step], axis=2)
            stack *= np.sqrt(np.minimum(fit.cauchy / usual, 1.0))[:, None, None]
            flat = stack.reshape(-1, stack.shape[-1])
            normal = normal + marginal(flat.T @ flat, tuple(range(f.shape[-1] + 1)))
        return np.asarray(
            -np.linalg.solve(normal[:-1, :-1] + np.eye(len(normal) - 1), normal[:-1, -1])
        )


def is_traceable(detection: Detected) -> bool:
    """Return whether the corrections apply to a detection."""
    origin = detection.passed.measurement.origin
    return origin is not None and isinstance(
        origin.raw, Difference | RelativePoint | RangeAndBearing
    )


def _remounted(change: Array, raw: Raw) -> Measurement:
    """`change` is in the base's frame, and a correction in the sensor's."""
    mount = raw.origin and raw.origin.mount
    if mount is not None:
        change = SPACE.between(mount, SPACE.compose(change, mount))
    return moved(change, raw)


def _corrected(space: PoseSpace, detected: Detected, correct: Correction | None) -> Detected:
    origin = detected.passed.measurement.origin
    if correct is None or origin is None:
        return detected
    seen = correct(replace(_spatial(space, origin.raw), origin=origin)).mounted(origin.mount)
    marker = detected.marker if origin.raw.of_marker else None
    return detected._replace(passed=detected.passed._replace(measurement=seen), marker=marker)


def _spatial(space: PoseSpace, raw: Measurement) -> Raw:
    if isinstance(raw, RelativePose | RelativePoint):
        return raw
    if isinstance(raw, RangeAndBearing):
        return raw.as_point()
    embed = np.eye(SPACE.dim)[:, space.ros_axes]
    return RelativePose(space.to_ros(raw.value), embed @ raw.information @ embed.T)
