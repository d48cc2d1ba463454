"""Between two things that stand still, a stream of detections must keep saying the same.

The robust loss cannot help where the newest detection replaces the last: a wrong one is then all
that there is. A planar tag has two solutions, and detectors return the mirrored one often.
"""

from grds_ros.frontend.poses.tally import Tally
from grds_ros.geometry.poses import PoseSpace
from grds_ros.measurements.base import Measurement

GATE = {2: 13.8, 3: 16.3, 6: 22.5}
"""By degrees of freedom, the squared distance that Gaussian noise exceeds once in 1,000."""
MAX_CREDIT = 12
"""A device that was moved is believed after so many detections. With 30 % of them mirrored, the
mirror gets so far ahead with the odds of a gambler's ruin: (3/7)¹², or 1 in 26,000."""
MEAN_OF = 20
"""The value that detections are held against is the mean of about so many."""


class Incumbent:
    """The value that most detections of one target agree on: a Boyer-Moore majority vote."""

    def __init__(self, space: PoseSpace) -> None:
        self.tally = Tally()
        self._space = space
        self._z = space.identity()
        self._credit = self._count = 0

    @property
    def is_new(self) -> bool:
        """Whether the last detection that was admitted overthrew those before it."""
        return self._count == 1

    def admits(self, measurement: Measurement) -> bool:
        """Count a detection, and return whether to use it."""
        space = self._space
        if self._count:
            offset, information = measurement.normal_form(space, self._z)
            # The mean has noise too: that of one reading over their number.
            square = offset @ information @ offset / (1 + 1 / self._count)
            agrees = bool(square < GATE[measurement.dof])
            self.tally.add(not agrees)
            self._credit = min(self._credit + (1 if agrees else -1), MAX_CREDIT)
            if agrees:
                self._count = min(self._count + 1, MEAN_OF)
                self._z = space.retract(self._z, -offset / self._count)
            if self._credit:
                return agrees
        self._z = measurement.as_difference(space, self._z)[0]
        self._credit = self._count = 1
        return True
