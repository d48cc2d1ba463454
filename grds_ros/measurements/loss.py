"""The Cauchy loss, which keeps a wrong reading from pulling its nodes."""

from typing import TypeVar

import numpy as np

from grds_ros.geometry.spaces import Array

Distance = TypeVar("Distance", float, Array)

REJECTED_BELOW = 0.2
"""A reading with a smaller weight counts as rejected. Gaussian noise does that 2 times in 10⁶."""
OUTLIER_BELOW = 0.4
"""And with less than this, as an outlier. Gaussian noise does that once in 100 at the most."""
_SCALE = 4.7


def cauchy_weight(squared_distance: Distance, dof: Distance | int) -> Distance:
    """Return the factor 1/(1 + d²/c²) on a reading's information, for Mahalanobis distance d.

    c² = dof + 4.7. For one degree of freedom that is the usual c = 2.39, which keeps 95 % of the
    efficiency of least squares under Gaussian noise; it grows as the mean of d² does.

    >>> cauchy_weight(5.7, 1)
    0.5
    """
    return 1 / (1 + squared_distance / (dof + _SCALE))


def cauchy_cost(squared_distance: Array, dof: Array | int) -> Array:
    """Return the loss c² ln(1 + d²/c²), whose slope in d² is `cauchy_weight`."""
    return np.asarray((dof + _SCALE) * np.log1p(squared_distance / (dof + _SCALE)))
