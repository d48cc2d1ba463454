"""One camera's recent views of one target, and where they put it at any time between."""

from typing import NamedTuple

import numpy as np

from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array, Indices, Mask

SAME_FRAME = 1e-3
"""Seconds. Views so close are of one image, such as those of a board's several tags."""
SPACING = 0.02
"""Seconds between two views that are kept. With `MAX_VIEWS`, it bounds a camera's cost."""
MAX_VIEWS = 1000
LONGEST_GAP = 1.1
"""Seconds between two views, beyond which the target may have been anywhere."""
REACH = 0.05
"""Seconds from a lone view within which it still tells where the target is."""
SPEED, ACCELERATION = 1.0, 1.0
"""Of a thing that is carried, on each axis: in metres or radians, a second and a second squared."""
BASELINE = 0.15
"""Seconds to either side over which a velocity is taken, so that noise does not swamp it."""


class Views(NamedTuple):
    """Poses of a target in a camera's base, with errors on the target's own axes."""

    stamps: Array
    poses: Array
    """(n, 7)"""
    covariances: Array
    """(n, 6, 6)"""

    def pick(self, chosen: Mask | Indices) -> "Views":
        """Return some of them."""
        return Views(*(each[chosen] for each in self))


def fuse(poses: Array, information: Array, start: Array) -> tuple[Array, Array]:
    """Return the weighted mean of some poses near `start`, and its covariance."""
    covariance = np.linalg.inv(information.sum(axis=0))
    step = covariance @ np.einsum("kij,kj->i", information, SPACE.local(start, poses))
    return SPACE.retract(start, step), covariance


class Track:
    """`views` are in the order of their stamps, and `heard` has when each came."""

    def __init__(self) -> None:
        self.views = Views(np.empty(0), np.empty((0, 7)), np.empty((0, 6, 6)))
        self.heard = np.empty(0)

    def __len__(self) -> int:
        return len(self.heard)

    @property
    def newest(self) -> float:
        """The latest stamp of those that came last. Time may have gone back since the others."""
        return float(self.views.stamps[self.heard == self.heard.max()][-1])

    def add(self, views: Views, seconds: float) -> Views:
        """Take views, and return those that are neither repeats nor too close to another."""
        kept, stamps = [], self.views.stamps
        for k, stamp in enumerate(views.stamps.tolist()):
            if np.abs(stamps - stamp).min(initial=SPACING) >= SPACING:
                kept.append(k)
                stamps = np.append(stamps, stamp)
        new = views.pick(np.array(kept, dtype=np.intp))
        self.views = Views(*map(np.concatenate, zip(self.views, new, strict=True)))
        self.heard = np.append(self.heard, [seconds] * len(kept))
        latest = np.argsort(self.heard, kind="stable")[-MAX_VIEWS:]
        self._keep(latest[np.argsort(stamps[latest])])
        return new

    def cut(self, seconds: float) -> None:
        """Forget the views that came before a time."""
        self._keep(self.heard >= seconds)

    def at(self, times: Array) -> tuple[Views, Mask]:
        """Return the target at those of some times that the track covers, and which they are.

        Between two views it moves steadily, and an acceleration a makes that wrong by
        a(t − t₀)(t₁ − t)/2. Their covariances mix linearly, not by squares, since each view
        serves on both its sides.
        """
        stamps, poses, covariances = self.views
        after = np.searchsorted(stamps, times).clip(0, len(stamps) - 1)
        before = (after - 1).clip(0)
        since, until = times - stamps[before], stamps[after] - times
        is_between = (since > 0) & (until > 0) & (since + until <= LONGEST_GAP)
        apart = np.minimum(np.abs(since), np.abs(until))
        share = np.abs(until) < np.abs(since)
        share = np.where(is_between, since / np.maximum(since + until, SPACING), share)[:, None]
        sigmas = np.where(is_between, ACCELERATION * since * until / 2, SPEED * apart)
        found = Views(
            times,
            SPACE.retract(poses[before], share * SPACE.local(poses[before], poses[after])),
            (1 - share[..., None]) * covariances[before]
            + share[..., None] * covariances[after]
            + sigmas[:, None, None] ** 2 * np.eye(6),
        )
        covered = is_between | (apart <= REACH)
        return found.pick(covered), covered

    def velocities(self, times: Array) -> Array:
        """Return the (n, 3) velocities of the target's origin in the camera's base.

        They are 0 at a lone view and at a leap. Turns are left out: a mirrored view looks like one.
        """
        stamps, poses, _ = self.views
        ends = (
            np.searchsorted(stamps, times - BASELINE, "right") - 1,
            np.searchsorted(stamps, times + BASELINE),
        )
        first, last = (each.clip(0, len(stamps) - 1) for each in ends)
        first = np.minimum(first + (times - stamps[first] > LONGEST_GAP), last)
        last = np.maximum(last - (stamps[last] - times > LONGEST_GAP), first)
        spans = np.maximum(stamps[last] - stamps[first], SPACING)
        found = (poses[last, :3] - poses[first, :3]) / spans[:, None]
        return np.asarray(found * (np.abs(found).max(axis=1, keepdims=True) < 3 * SPEED))

    def _keep(self, chosen: Mask | Indices) -> None:
        self.views, self.heard = self.views.pick(chosen), self.heard[chosen]


def by_frame(views: Views) -> Views:
    """Return one view for each image, in the order of their stamps."""
    views = views.pick(np.argsort(views.stamps))
    firsts = np.flatnonzero(np.diff(views.stamps, prepend=-np.inf) > SAME_FRAME)
    frames = views.pick(firsts)
    for k, (first, end) in enumerate(zip(firsts, [*firsts[1:], len(views.stamps)], strict=True)):
        if (views.poses[first:end] != views.poses[first]).any():
            information = np.asarray(np.linalg.inv(views.covariances[first:end]))
            fused = fuse(views.poses[first:end], information, views.poses[first])
            frames.poses[k], frames.covariances[k] = fused
    return frames
