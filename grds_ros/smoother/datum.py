"""Radios that stand still, with no anchor, can be turned and mirrored about their frame's root."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from grds_ros.geometry.spaces import Array
from grds_ros.smoother.factors import STILL
from grds_ros.smoother.search import KNOWN_SIGMAS
from grds_ros.smoother.summary import Neighbour

CALM = 0.7
"""Seconds after one radio has its place, in which the others look for theirs anew."""


class Datum:
    """The root names one radio for each axis, in turn. Each keeps whichever place it has found."""

    def __init__(self, axes: int) -> None:
        self.names: list[str] = []
        self._axes = axes
        self._calm_at = math.inf

    def update(
        self,
        neighbours: Mapping[str, Neighbour],
        hears: Mapping[str, Sequence[str]],
        seconds: float,
    ) -> None:
        """Name the next if due: of those that hear all before it, one with a long baseline."""
        self.names = [name for name in self.names if name in neighbours]
        scores = {
            peer: min(each.state.spread, math.hypot(*each.head[: self._axes]))
            * len(hears[peer]) ** 2
            for peer, each in neighbours.items()
            if each.state.spread
            and each.summary.drifts[-1] == STILL
            and set(self.names) <= set(hears[peer])
        }
        if (
            len(self.names) == self._axes
            or not scores
            or any(neighbours[n].state.spread for n in self.names)
        ):
            self._calm_at = math.inf
        elif seconds >= self._calm_at:
            self.names, self._calm_at = [*self.names, max(scores, key=scores.__getitem__)], math.inf
        else:
            self._calm_at = min(self._calm_at, seconds + CALM * bool(self.names))


def free_axes(covariance: Array, axes: int) -> Array:
    """Return, as columns, the directions in which no reading holds a datum's position."""
    variances, directions = np.linalg.eigh(covariance[:axes, :axes])
    return np.eye(len(covariance), axes) @ directions[:, variances > KNOWN_SIGMAS[0] ** 2]
