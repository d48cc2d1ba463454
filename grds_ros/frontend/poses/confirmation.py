"""How well the pose of a fixed device is confirmed, and whether another would be better so.

A cluster of cameras that started through one wrong reading agrees with itself, so each of them
outvotes its few right readings of the rest. What gives the cluster away is that it hangs on that
one reading. So each device has a *depth*: 0 for an anchor or the map, else one more than two
agreeing readings lead to, or SINGLE more than one does. A pose of much less depth wins.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.base import NO_DEPTH
from grds_ros.frontend.poses.consensus import NEAR, squared_distances
from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.difference import Difference

SINGLE = 32
"""The depth that a step by one reading adds. It is more than most fleets are wide."""


class Witness(NamedTuple):
    """One reading's word on this device's whole pose, at the reading's full weight."""

    factor: Difference
    depth: int
    """Of the reading's other end."""
    agrees: bool
    """With the estimate."""


class Challenge(NamedTuple):
    """What the readings that reject the estimate amount to."""

    contested: bool = False
    """Whether two of them agree with each other, which outliers do not."""
    pose: Array | None = None
    depth: int = NO_DEPTH
    """The least depth that they would give, which is at `pose`."""


def depth_by(depths: Iterable[int]) -> int:
    """Return the depth of a pose, given those of the far ends of the readings that agree with it.

    >>> depth_by([0]), depth_by([0, 2, 7]), depth_by([0, 32]), depth_by([])
    (32, 3, 2, 255)
    """
    least, second, *_ = sorted([*depths, NO_DEPTH, NO_DEPTH])
    if least == 0 and second <= SINGLE:
        return min(second + 1, 2)  # Had that neighbour its pose from this node, it would be deeper.
    return min(least + SINGLE, second + 1, NO_DEPTH)


def hangs(witnesses: Sequence[Witness]) -> bool:
    """Return whether no reading leads towards an anchor, or only one that no other confirms."""
    depths = [each.depth for each in witnesses if each.agrees]
    return bool(witnesses) and depth_by(depths) in (NO_DEPTH, min(depths, default=0) + SINGLE)


def challenge(space: PoseSpace, x: Array, witnesses: Sequence[Witness]) -> Challenge:
    """Return the best pose on which two or more of the readings that are far from `x` agree."""
    against = [each for each in witnesses if not each.agrees]
    if len(against) < 2:
        return Challenge()
    values, information = map(np.array, zip(*(each.factor for each in against), strict=True))
    near = squared_distances(space, values, information, values[:, None]) < NEAR
    near |= near.T  # A long lever arm makes one of the two look far from the other.
    far = squared_distances(space, values, information, x) > NEAR
    near &= far & far[:, None]
    groups = [np.flatnonzero(row) for row in near if row.sum() > 1]
    if not groups:
        return Challenge()
    depths = [depth_by(against[k].depth for k in group) for group in groups]
    best = min(groups[int(np.argmin(depths))], key=lambda k: against[k].depth)
    return Challenge(True, values[best], min(depths))


def supporters(space: PoseSpace, pose: Array, witnesses: Sequence[Witness]) -> list[Witness]:
    """Return the readings that a pose is near to."""
    return [
        each
        for each in witnesses
        if squared_distances(space, each.factor.value[None], each.factor.information[None], pose)
        < NEAR
    ]


def refined(space: PoseSpace, pose: Array, witnesses: Sequence[Witness]) -> Array:
    """Return the mean of the readings near a pose, which by itself has all the noise of one."""
    near = supporters(space, pose, witnesses)
    if not near:
        return pose
    values, information = map(np.array, zip(*(each.factor for each in near), strict=True))
    gradient = np.einsum("kij,kj->i", information, space.local(values, pose))
    return space.retract(pose, -pseudo_inverse(information.sum(axis=0)) @ gradient)
