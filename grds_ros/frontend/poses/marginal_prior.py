"""The marginal prior: what a node keeps of a link to a moving robot once the link is gone."""

from collections.abc import Set

from grds_ros.frontend.poses.aligned import TimeAligned
from grds_ros.frontend.poses.window import Window
from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import Array
from grds_ros.graph.frames import ANCHORS_FRAME, NO_FRAME
from grds_ros.measurements.prior import Prior

MARGINAL_PRIOR = "\0marginal prior"
"""Its label in the window. No id can hold a NUL."""
RETIRE = 30.0
"""Seconds without a detection after which a link with a moving end is given up.

An old link would drag a robot along whenever the other end corrects its own drift.
"""


class MarginalPrior:
    """Turns the estimate into a reading of the map whenever it is about to lose a source.

    That reading replaces the map's earlier ones, which the estimate includes. It holds only in
    the frame that it was taken in, and makes no node an anchor.
    """

    def __init__(self, window: Window) -> None:
        self.covariance: Array | None = None
        """The agent's, once it has an estimate."""
        self.anchors = False
        """Whether the window rests on an absolute reading."""
        self._window = window
        self.frame = NO_FRAME
        self._sources: Set[object] = frozenset()

    @property
    def is_fixed_anchor(self) -> bool:
        """Whether the agent is certain of its place in the anchors' frame."""
        certain = self.covariance is not None and not self.covariance.any()
        return certain and self.frame == ANCHORS_FRAME

    @property
    def awaits_map(self) -> bool:
        """Whether the window is in the map's frame, and the estimate still in another."""
        return self.anchors and self.frame not in (ANCHORS_FRAME, NO_FRAME)

    def hear(self, covariance: Array, frame: int) -> bool:
        """Take the agent's covariance and frame, and return whether the frame is new."""
        is_new = frame != self.frame
        if is_new:
            self.forget()
        self.covariance, self.frame = None if frame == NO_FRAME else covariance, frame
        return is_new

    def add(self, reading: TimeAligned) -> None:
        """Hold an absolute reading."""
        if self.frame != ANCHORS_FRAME:
            self.forget()
        self.anchors = True
        self._window.add(reading)

    def forget(self) -> None:
        """Drop the remembered estimate."""
        self._sources = frozenset()
        self._window.keep(lambda reading: reading.label != MARGINAL_PRIOR)

    def watch(self, sources: Set[object], x: Array, seconds: float, drift: Array | None) -> None:
        """Remember the estimate `x` if one of the last call's sources is no longer there."""
        lost, self._sources = self._sources - sources, sources
        if lost and self.covariance is not None and self.covariance.any():
            information = pseudo_inverse(self.covariance)
            self._window.keep(lambda _: False)
            self._window.add(
                TimeAligned(MARGINAL_PRIOR, seconds, Prior(x, information), None, drift)
            )
