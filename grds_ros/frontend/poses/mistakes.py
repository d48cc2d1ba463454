"""The usual mistakes in wiring a detector, each as the correction that undoes it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose

Raw = RelativePose | RelativePoint
"""A detection in its sensor's frame."""
Correction = Callable[[Raw], Measurement]

OPTICAL = np.array([0.0, 0.0, 0.0, -0.5, 0.5, -0.5, 0.5])
"""body←optical, as in REP 103: z forward, x right, y down."""


def usual_mistakes() -> Iterator[tuple[str, Correction]]:
    """Yield what each says of the detections, and its correction. The likeliest come first."""
    yield "they are the inverse transform: the sensor in the marker's frame", _inverted
    for unit, metres in ("millimetres", 1e-3), ("centimetres", 1e-2), ("feet", 0.3048):
        yield f"they are in {unit}, not metres", partial(scaled, metres)
    yield "they are on optical axes (z forward), but their frame is not", partial(moved, OPTICAL)
    yield (
        "their frame has optical axes (z forward), but they do not",
        partial(moved, SPACE.inverse(OPTICAL)),
    )
    for axis, name in enumerate("xyz"):
        yield f"they are mirrored: their {name} axis is reversed", partial(_mirrored, axis)
    for axis, name in (2, "z"), (1, "y"), (0, "x"):
        half = _turn(axis, math.pi)
        yield f"the sensor's mounting is off by a half turn about {name}", partial(moved, half)
        yield f"the markers are off by a half turn about {name}", partial(_marker_turned, half)
    for angle in math.pi / 2, -math.pi / 2:
        quarter = _turn(2, angle)
        yield "the sensor's mounting is off by a quarter turn about z", partial(moved, quarter)
        yield "the markers are off by a quarter turn about z", partial(_marker_turned, quarter)
    yield "their quaternions are in the order w, x, y, z", _scalar_first


def scaled(factor: float, raw: Raw) -> Measurement:
    """Return a detection at `factor` times the distance."""
    return replace(raw, value=np.concatenate([factor * raw.value[:3], raw.value[3:]]))


def moved(pose: Array, raw: Measurement) -> Measurement:
    """Return a detection whose sensor is really at `pose` in the frame that it was given in."""
    return raw.attached(SPACE, pose, None)


def _inverted(raw: Raw) -> Measurement:
    return replace(raw, value=SPACE.inverse(raw.value) if raw.is_complete else -raw.value)


def _mirrored(axis: int, raw: Raw) -> Measurement:
    """A mirror reverses one axis of a position, and the other two of a rotation's."""
    signs = np.array([1.0, 1.0, 1.0, -1.0, -1.0, -1.0, 1.0])
    signs[[axis, 3 + axis]] *= -1
    return replace(raw, value=raw.value * signs[: len(raw.value)])


def _marker_turned(turn: Array, raw: Raw) -> Measurement:
    return raw.attached(SPACE, None, turn) if raw.is_complete else raw


def _scalar_first(raw: Raw) -> Measurement:
    return replace(raw, value=raw.value[[0, 1, 2, 4, 5, 6, 3]]) if raw.is_complete else raw


def _turn(axis: int, angle: float) -> Array:
    return SPACE.retract(SPACE.identity(), angle * np.eye(SPACE.dim)[3 + axis])
