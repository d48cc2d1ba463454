"""The distance between two antennas, as a UWB radio gives it."""

from dataclasses import dataclass, field

import numpy as np

from grds_ros.errors import Refused
from grds_ros.geometry.checks import MAX_VALUE, check_numbers
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement, Residual
from grds_ros.measurements.noise import SIGMA, information_from
from grds_ros.measurements.sightline import Sightline

MIN_RANGE = 1e-6
"""Metres. A shorter line has no direction."""


@dataclass(frozen=True, eq=False)
class Range(Sightline):
    """e = ‖v‖ − value, in metres. The smoother adds the radios' bias, which it estimates."""

    biased: bool = field(default=True, kw_only=True)
    """Whether it is a radio's, and so reads long by the radios' offset and scale."""

    @classmethod
    def of(
        cls, distance: float, variance: float = 0.0, sigma: float = SIGMA, biased: bool = True
    ) -> "Range":
        """Check a distance. A variance of 0 is unknown, and `sigma` then stands in."""
        check_numbers("the range", [distance], 1, MAX_VALUE)
        if not distance > MIN_RANGE:
            raise Refused("absurd number", f"the range must be positive, not {distance:g}")
        information = information_from([float(variance)], 1, sigma)
        return cls(np.array([float(distance)]), information, biased=biased)

    def along(self, line: Array) -> Residual:
        length = np.maximum(np.sqrt((line * line).sum(axis=-1, keepdims=True)), MIN_RANGE)
        return Residual(length - self.value[..., :1], (line / length)[..., None, :])


def is_mounted(seen: Measurement) -> bool:
    """Return whether a reading joins a sensor to a marker, and not two bases or two antennas."""
    return seen.of_marker and not (isinstance(seen, Range) and seen.biased)
