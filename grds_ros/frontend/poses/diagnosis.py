"""Name the mistake behind a sensor's contradictory readings, by trying corrections on them.

The estimate is of little help, since it rests on the same readings. So a correction is judged by
how well it makes the readings of each Z agree with each other, and with the neighbour's own.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.poses.aligned import TimeAligned
from grds_ros.frontend.poses.calibration import Calibration, Part, find
from grds_ros.frontend.poses.condense import Drifts, condense, guesses, weights_at
from grds_ros.frontend.poses.mistakes import Correction, Raw, moved, scaled, usual_mistakes
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.loss import REJECTED_BELOW
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.measurements.range_bearing import RangeAndBearing

EXPLAINS = 0.7
"""The share of the readings that must agree after a correction. The rest may be outliers."""
CLEARLY = 0.7
"""A correction must leave no more than this share of the cost that the best before it left."""
REACH = 2.0
"""Metres. No mounting is off by more: such a fit has only found some way to agree."""
ITERATIONS = 4
"""Gauss-Newton steps for a scale or a mounting. Both are nearly linear."""


class Group(NamedTuple):
    """One sensor's readings of one Z, in order of time, and what else says where Z is."""

    readings: Sequence[TimeAligned]
    estimate: Array
    theirs: Array | None
    """By the neighbour's own readings of this node."""


class _Agreement(NamedTuple):
    cost: float
    share: float
    best: list[tuple[list[TimeAligned], Array, Array]]
    """Of each group: the corrected readings, the Z that suits them best, and their weights."""


def diagnose(space: PoseSpace, groups: Sequence[Group]) -> Generator[None, None, str]:
    """Return the likely mistake, or "". It yields after each trial, so that ticks stay short."""
    least, found = _agreement(space, groups, None).cost, ""
    for trial in _trials(space, groups):
        if trial:
            agreement = _agreement(space, groups, trial[1])
            if agreement.share >= EXPLAINS and agreement.cost < CLEARLY * least:
                least, found = agreement.cost, trial[0]
        yield
    return found


def is_traceable(reading: TimeAligned) -> bool:
    """Return whether the corrections apply to a reading."""
    origin = reading.detected and reading.detected.seen.origin
    return bool(origin) and isinstance(
        origin and origin.raw, Difference | RelativePoint | RangeAndBearing
    )


def describe_mounting(space: PoseSpace, step: Array) -> str:
    """Say by how much a mounting is off."""
    pose = space.retract(space.identity(), step)
    offset, angle = math.hypot(*pose[: space.axes]), math.hypot(*step[space.axes :])
    return f"is off by about {offset:.2f} m and {math.degrees(angle):.0f}°"


def describe_scale(factor: float, by_odometry: bool) -> str:
    """Describe a sensor whose distances must be multiplied by `factor`."""
    text = f"their scale is wrong: distances are about {1 / factor:.2f} times the true ones"
    return text + " (or the odometry's scale is)" * by_odometry


def _trials(space: PoseSpace, groups: Sequence[Group]) -> Iterator[tuple[str, Correction] | None]:
    """Yield the usual mistakes, then the best scale and mounting; None while those are fitted."""
    yield from usual_mistakes()
    factor, mounting = 1.0, space.identity()
    for _ in range(ITERATIONS):
        step = _fit(space, groups, partial(scaled, factor), Part.SCALE)
        factor *= float(np.clip(1 + step[0], 0.3, 3.0))
        yield None
    moves = any(group.readings[-1].moves for group in groups)
    yield describe_scale(factor, moves), partial(scaled, factor)
    for _ in range(ITERATIONS):
        step = _fit(space, groups, partial(_remounted, space.to_ros(mounting)), Part.MOUNT)
        mounting = space.compose(space.retract(space.identity(), step), mounting)
        yield None
    size = describe_mounting(space, space.local(space.identity(), mounting))
    if math.hypot(*mounting[: space.axes]) < REACH:
        yield f"the sensor's mounting {size}", partial(_remounted, space.to_ros(mounting))


def _remounted(change: Array, raw: Raw) -> Measurement:
    """`change` is in the base's frame, and a correction in the sensor's."""
    mount = raw.origin and raw.origin.mount
    if mount is not None:
        change = SPACE.between(mount, SPACE.compose(change, mount))
    return moved(change, raw)


def _fit(space: PoseSpace, groups: Sequence[Group], correction: Correction, part: Part) -> Array:
    """Return one Gauss-Newton step of a part, from a correction."""
    forms = []
    best = _agreement(space, groups, correction).best
    # Far from the answer all weights are small, and only the outliers' should be.
    usual = np.median(np.concatenate([weights for _, _, weights in best]))
    for group, (readings, z, weights) in zip(groups, best, strict=True):
        calibration = Calibration(space)
        for reading, weight in zip(readings, weights, strict=True):
            calibration.add(reading, z, min(weight / usual, 1.0))
        forms.append(calibration.at_z() if _is_alone(group) else calibration.without_z())
    return find(space, part, forms).value


def _is_alone(group: Group) -> bool:
    """Readings of one target that stands still agree with each other whatever the mistake."""
    readings = group.readings
    return not readings[-1].moves and len({each.label for each in readings}) == 1


def _agreement(
    space: PoseSpace, groups: Sequence[Group], correction: Correction | None
) -> _Agreement:
    """Return the mean of −ln(weight), which is the Cauchy cost, at the best Z of each group."""
    weights, best = [], []
    for group in groups:
        readings = [_corrected(space, each, correction) for each in group.readings]
        now = Drifts(readings[-1].source_drift, readings[-1].target_drift)
        candidates = [group.estimate if group.theirs is None else group.theirs]
        if not _is_alone(group):
            candidates += guesses(space, readings)
        tried = [np.log(weights_at(space, readings, z, now)) for z in candidates]
        winner = int(np.argmax(np.sum(tried, axis=1)))
        z, logs = candidates[winner], tried[winner]
        if not _is_alone(group):  # The noise in one reading's heading misplaces all far targets.
            for _ in range(2):
                z = condense(space, readings, z, now, robust=True).value
            logs = np.log(weights_at(space, readings, z, now))
        weights += logs.tolist()
        best.append((readings, z, np.exp(logs)))
    logs = np.array(weights)
    return _Agreement(-float(logs.mean()), float(np.mean(logs > math.log(REJECTED_BELOW))), best)


def _corrected(space: PoseSpace, reading: TimeAligned, correct: Correction | None) -> TimeAligned:
    detected = reading.detected
    if correct is None or detected is None or detected.seen.origin is None:
        return reading
    origin = detected.seen.origin
    seen = correct(replace(_spatial(space, origin.raw), origin=origin)).mounted(origin.mount)
    marker = detected.marker if origin.raw.of_marker else None
    detected = detected._replace(seen=replace(seen, origin=origin), marker=marker)
    return detected.aligned(space, reading.label, reading.time)


def _spatial(space: PoseSpace, raw: Measurement) -> Raw:
    if isinstance(raw, RelativePose | RelativePoint):
        return raw
    if isinstance(raw, RangeAndBearing):
        return raw.as_point()
    embed = np.eye(SPACE.dim)[:, space.ros_axes]
    return RelativePose(space.to_ros(raw.value), embed @ raw.information @ embed.T)
