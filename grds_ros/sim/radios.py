"""How simulated UWB radios err: a bias, noise, multipath, and spells with no line of sight."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.spaces import Array


@dataclass(frozen=True)
class Radios:
    """How they err. Lengths are in metres, and the defaults are of uncalibrated ones."""

    offset: float = 0.3
    scale: float = 1.02
    noise: float = 0.04
    multipath: float = 0.06
    """The standard deviation of an error that depends on where the two ends are."""
    blocked: float = 0.1
    """The share of the time for which a link has no line of sight."""
    blocked_for: float = 2.0
    """The mean length of such a spell, in seconds."""
    detour: tuple[float, float] = (0.4, 2.0)
    """The least and the most that a range then reads long."""
    rate: float = 10.0
    reach: float = math.inf
    drift: float = 0.02
    """Odometry's standard error after a metre, in metres and in radians."""


class Exchange(NamedTuple):
    """One simulated range, for a picture."""

    seconds: float
    distance: float
    measured: float
    blocked: bool


class Link:
    """Multipath is a sum of waves over both ends' positions, about 2 m long."""

    def __init__(self, ends: list[str], radios: Radios, rng: np.random.Generator) -> None:
        self.topics: list[str] = []
        self._ends, self._radios, self._rng = ends, radios, rng
        self._waves, self._phases = rng.normal(0, 1.5, (8, 6)), rng.uniform(0, math.tau, 8)
        self._detour = 0.0

    def exchange(self, antennas: Mapping[str, Array], seconds: float) -> Exchange | None:
        """Draw one range, unless the ends are out of reach."""
        radios, rng = self._radios, self._rng
        one, other = (antennas[name] for name in self._ends)
        clears = 1 / (radios.rate * radios.blocked_for)
        if rng.random() < (
            clears if self._detour else clears * radios.blocked / (1 - radios.blocked)
        ):
            self._detour = 0.0 if self._detour else rng.uniform(*radios.detour)
        distance = math.dist(one, other)
        if distance > radios.reach:
            return None
        waves = np.cos(self._waves @ np.concatenate([one, other]) + self._phases)
        error = radios.multipath * waves.sum() / 2 + rng.normal(0, radios.noise) + self._detour
        measured = radios.scale * distance + radios.offset + float(error)
        return Exchange(seconds, distance, measured, bool(self._detour))
