"""Which loop closures to believe, before there is an estimate to test them against.

A true closure usually has others next to it, and two true ones close a short cycle with the
odometry between them, however far the robots have drifted. False ones seldom do. This is the test
of Mangelson, Dominic, Eustice and Vasudevan, "Pairwise Consistent Measurement Set Maximization",
ICRA 2018, on each closure's nearest few in place of a maximum clique.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.trajectory.edges import MAX_INDEX, ORIGIN, Edges, Loss
from grds_ros.trajectory.least_squares import floored

CAUCHY_FROM = 3
"""Sweeps on the supported closures alone: enough to bring the others' residuals down."""

MATURE = CAUCHY_FROM + 6
"""After six more under the Cauchy loss, which lets a lone true closure pull itself in, a closure
counts fully or not at all. Under the Cauchy loss false ones would go on bending long chains."""

_NEAREST = 8
_WITNESSES = 2
_GATE = 9.0
"""A cycle closes if its squared error is at most so many times the expected one: 3 sigma."""
_LOOSEST_TURN = 1.0
"""Radians. A cycle that may be off by more proves nothing."""


def losses_by_age(supported: Mask, ages: Indices) -> NDArray[np.uint8]:
    """Return the losses of closures that have been through `ages` sweeps."""
    young = np.where(supported, Loss.QUADRATIC, Loss.IGNORED)
    older = np.where(ages < MATURE, Loss.CAUCHY, Loss.TRUNCATED)
    return np.where(ages < CAUCHY_FROM, young, older).astype(np.uint8)


def variances_of(space: PoseSpace, edges: Edges) -> Array:
    """Return (m, 2): each edge's expected squared error of position, and of rotation."""
    diagonal = np.einsum("kii->ki", np.linalg.inv(floored(edges.information)))
    return np.add.reduceat(diagonal, [0, space.axes], axis=1)


def drift_of(space: PoseSpace, edges: Edges) -> Array:
    """Return (2,) the variances of a typical step of odometry, of a graph that has some edges."""
    odometry = (edges.losses == Loss.QUADRATIC) & (edges.ends[:, 0] != ORIGIN)
    rows = np.flatnonzero(odometry | ~odometry.any())
    sample = edges[rows[:: len(rows) // 200 + 1]]  # Enough for a median.
    return np.median(variances_of(space, sample), axis=0)


def supported(space: PoseSpace, closures: Edges, poses: Array, drift: Array) -> Mask:
    """Return whether others bear out each closure, of those between the same one or two robots.

    `poses` (m, 2, size) has each end in its own robot's estimate, which need be right only
    locally. `drift` (2,) is the variances of one step of odometry.
    """
    count = len(closures)
    if count < 2:
        return np.zeros(count, dtype=bool)
    flipped = (closures.ends[:, 0] > closures.ends[:, 1])[:, None]
    values = np.where(flipped, space.inverse(closures.values), closures.values)
    near, far = (np.where(flipped, poses[:, 1 - end], poses[:, end]) for end in (0, 1))
    indices = np.sort(closures.ends, axis=1) & MAX_INDEX
    steps, others = cKDTree(indices).query(indices, min(_NEAREST + 1, count), p=1)

    # Each of the two closures says where the other's far end is, as seen from this one's.
    seen = space.compose(near, values)
    by_near, by_far = (space.between(x[:, None], x[others]) for x in (seen, far))
    errors = np.add.reduceat(space.local(by_near, by_far) ** 2, [0, space.axes], axis=2)
    variances = variances_of(space, closures)
    expected = variances[:, None] + variances[others] + steps[..., None] * drift
    expected[..., 0] += expected[..., 1] * (by_far[..., : space.axes] ** 2).sum(axis=2)
    closes = (errors <= _GATE * expected).all(axis=2)
    closes &= (_GATE * expected[..., 1] <= _LOOSEST_TURN**2) & (others != np.arange(count)[:, None])
    return closes.sum(axis=1) >= min(_WITNESSES, count - 1)
