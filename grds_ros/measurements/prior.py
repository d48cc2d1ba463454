"""What is known of one state by itself: a soft anchor."""

from dataclasses import dataclass

import numpy as np

from grds_ros.geometry.spaces import Array, Space
from grds_ros.measurements.difference import Difference


@dataclass(frozen=True, eq=False)
class Prior(Difference):
    """value ≈ target: a difference from the map's origin, which is no variable."""

    def linearize(self, space: Space, source: Array, target: Array) -> tuple[Array, Array, Array]:
        residual, jacobian = self.residual(space, target)
        return residual, np.zeros(jacobian.shape), jacobian
