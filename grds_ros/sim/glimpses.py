"""What a bag's first detections tell of the things that its cameras see."""

import math
from collections import defaultdict

import numpy as np

from grds_ros.geometry.spaces import Array

MOVED = 0.15
"""Metres over which a thing must range to have moved. A distant tag's depth scatters by less."""
LEAST_VIEWS = 4
TILTED = 0.1
"""The sine of half the angle by which a detection may lean, and still be of a level world."""


class Glimpses:
    """The positions of each thing in each camera's frame, in order of time."""

    def __init__(self) -> None:
        self.frames: defaultdict[str, set[str]] = defaultdict(set)
        """Those in which each camera gives its detections."""
        self.are_spatial = False
        self._places: defaultdict[tuple[str, str], list[list[float]]] = defaultdict(list)

    def add(self, camera: str, frame: str, thing: str, value: Array) -> None:
        """Take a position or a pose."""
        self.frames[camera].add(frame)
        self._places[camera, thing].append(value[:3].tolist())
        self.are_spatial |= math.hypot(*value[3:5]) > TILTED

    def moving(self) -> list[str]:
        """Return what moves for most of the cameras that see it."""
        votes: defaultdict[str, list[bool]] = defaultdict(list)
        for (_, thing), places in self._places.items():
            if len(places) >= LEAST_VIEWS:
                low, high = np.percentile(places, [15, 85], axis=0)
                votes[thing].append(math.dist(low, high) > MOVED)
        return sorted(thing for thing, each in votes.items() if 2 * sum(each) > len(each))
