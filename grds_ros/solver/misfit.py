"""Whether a pose graph's cost is one that the noise of its edges can explain."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import Problem
from grds_ros.tuning.components import label_components

_FALSE_ALARM = 1e-6
_SIGMAS_OFF = 1.2
"""Stated sigmas are seldom right to better than this factor, which a large graph would show."""


def measured_axes(information: Array) -> int:
    """Return how many numbers some edges measure. A row of zeros is an axis that one does not."""
    return int(np.count_nonzero(np.einsum("kii->ki", information)))


def degrees_of_freedom(problem: Problem, rejected: Sequence[int] = ()) -> int:
    """Return the measured numbers less the unknown ones, which is the mean of the least cost."""
    space, kept = problem.space, np.delete(np.arange(len(problem.edges)), list(rejected))
    count, labels = label_components(len(problem.nodes), problem.edges[kept])
    loose = int((np.bincount(labels[problem.anchored], minlength=count) == 0).sum())
    unknown = (int((~problem.fixed).sum()) - loose) * space.dim
    if problem.points is not None:
        unknown -= int((problem.points & ~problem.fixed).sum()) * (3 if space.dim == 6 else 1)
    measured = measured_axes(problem.information[kept]) + measured_axes(problem.priors)
    return max(measured - unknown, 0)


def contested(count: int) -> str:
    """Describe rejected closures that support each other. The cost of the rest may be sound."""
    return (
        f"{count} rejected loop closures agree with their neighbours: either they are false, as"
        " in places that look alike, or some that were kept are, and the map is bent"
    )


def misfit(cost: float, degrees: int) -> str | None:
    """Say so if a least cost, which is χ² of its degrees of freedom, is far too high."""
    limit = _SIGMAS_OFF**2 * chdtri(max(degrees, 1), _FALSE_ALARM)
    if not cost > limit:
        return None
    return (
        f"the cost is {cost:.6g}, far above the {limit:.3g} that {degrees} degrees of freedom"
        " allow: some loop closures are false, or the sigmas are too small"
    )
