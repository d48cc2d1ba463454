"""A landmark as users get and give it."""

from typing import NamedTuple

import numpy as np

from grds_ros.geometry.spaces import Array


class Landmark(NamedTuple):
    """A place in the map, and how well it is known."""

    place: Array
    """A position of 2 or 3 numbers, or the spatial pose map←marker of 7."""
    covariance: Array
    """On the map's axes, as in ROS: (axes, axes) of a position, and (dim, dim) of a pose."""

    def sigma(self, axes: int) -> float:
        """Return the RMS error that is expected of its position."""
        return float(np.sqrt(self.covariance[:axes, :axes].trace()))
