"""Find a pose that a node's readings agree on better than on its estimate.

Gauss-Newton steps cannot: a node that started through a wrong reading rejects all the right ones.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Mask
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.loss import REJECTED_BELOW, cauchy_weight
from grds_ros.measurements.point import align

MAX_ALIGNMENTS = 20
CLOSER = 0.05
"""A rejected reading supports a pose at which its squared distance shrinks by this factor."""
NEAR = 100.0
"""An accepted one supports a pose within this squared distance, which allows for the noise of
the one reading that proposed the pose."""


class Hypothesis(NamedTuple):
    """What one source says of this node's state, under its robust weight at the estimate."""

    factor: Difference
    weight: float = 1.0
    """How much each axis that it measures counts."""


class Verdict(NamedTuple):
    """Which hypotheses reject the estimate, and a pose that more of them support, if any."""

    disputing: Mask
    better: Array | None


def disputes(weighted_square: Any, dof: Any) -> Any:
    """Return whether a reading is about rejected, given its square under its robust weight.

    A square s under the weight w = 1/(1 + s/c²) becomes c²(1 − w). Works on arrays too.
    """
    return cauchy_weight(weighted_square / (1 - 1.25 * REJECTED_BELOW), dof) < 0.5


def judge(space: PoseSpace, x: Array, hypotheses: Sequence[Hypothesis], robust: bool) -> Verdict:
    """Compare the estimate with the poses that single hypotheses, and their points, propose."""
    values, information = map(np.array, zip(*(each.factor for each in hypotheses), strict=True))
    ranks = np.rint(np.einsum("kij,kji->k", pseudo_inverse(information), information))
    squares = squared_distances(space, values, information, x)
    disputing = disputes(squares, ranks)
    if not disputing.any():
        return Verdict(disputing, None)
    partial = ranks < space.dim
    poses = [*values[disputing], *_alignments(space, values[partial], information[partial])]
    there = squared_distances(space, values, information, np.array(poses)[:, None])
    if not robust:
        best = there.sum(axis=1).argmin()
        return Verdict(disputing, poses[best] if there[best].sum() < squares.sum() / 2 else None)
    supports = there < np.where(disputing, CLOSER * squares, NEAR)
    votes = ranks * [each.weight for each in hypotheses]
    tested = (supports @ ranks > space.dim) & (supports & disputing).any(axis=1)
    scores = np.where(tested, supports @ votes, 0.0)
    best = scores.argmax()
    wins = scores[best] > votes[~disputing].sum()
    return Verdict(disputing, poses[best] if wins else None)


def squared_distances(space: PoseSpace, values: Array, information: Array, x: Array) -> Array:
    """Return the squared Mahalanobis distances of poses `x` from k factors, as (..., k)."""
    residuals = space.local(*np.broadcast_arrays(values, x))
    return np.einsum("...ki,kij,...kj->...k", residuals, information, residuals)


def _alignments(space: PoseSpace, values: Array, information: Array) -> Iterator[Array]:
    """Yield the poses that fit all of some point hypotheses, and as few as fix a pose."""
    axes = space.axes
    if len(values) < axes:
        return
    # A hypothesis of the point p has Λ = [I, −p×]ᵀ W [I, −p×], from which p can be read.
    lever = pseudo_inverse(information[:, :axes, :axes]) @ information[:, :axes, axes:]
    if axes == 2:
        own = np.stack([lever[:, 1, 0], -lever[:, 0, 0]], axis=1)
    else:
        own = np.stack([lever[:, 1, 2], lever[:, 2, 0], lever[:, 0, 1]], axis=1)
    mapped = space.transform(values, own)
    yield align(space, mapped, own)
    for few in map(list, islice(combinations(range(len(own)), axes), MAX_ALIGNMENTS)):
        yield align(space, mapped[few], own[few])
