"""Where a target is, by all cameras that see it now."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.targets.track import Track, Views, fuse
from grds_ros.geometry.names import SPACE
from grds_ros.measurements.loss import cauchy_weight

PATIENCE = 0.3
"""Seconds by which a pose may be older than the newest view, so that slower cameras have a say."""


class Witness(NamedTuple):
    """A camera that has a pose, and has just seen the target."""

    place: Views
    """Its own pose, as one row."""
    track: Track
    delay: float
    """What takes its stamps to those of the camera that asks."""


def locate(witnesses: Sequence[Witness]) -> Views:
    """Return the target's pose in the cameras' frame, as one row.

    Views are fused about the one that the others agree with best. The cameras' own errors are
    shared, so their covariances are averaged with the views' weights, and then added.
    """
    newest = np.array([each.track.newest + each.delay for each in witnesses])
    time = newest[newest >= newest.max() - PATIENCE].min(keepdims=True)
    parts = []
    for place, track, delay in witnesses:
        seen = track.at(time - delay)[0]
        back = SPACE.inverse_adjoint(seen.poses)
        carried = back @ place.covariances @ back.swapaxes(1, 2)
        parts.append((SPACE.compose(place.poses, seen.poses), seen.covariances, carried))
    poses, noises, carried = map(np.concatenate, zip(*parts, strict=True))
    errors, totals = SPACE.local(poses[:, None], poses), noises + carried
    squares = errors[..., None, :] @ np.linalg.solve(totals[:, None] + totals, errors[..., None])
    agreement = cauchy_weight(squares[..., 0, 0], 6)
    best = agreement.sum(axis=1).argmax()
    information = agreement[best, :, None, None] ** 2 * np.linalg.inv(noises)
    pose, covariance = fuse(poses, information, poses[best])
    shares = np.einsum("ij,kji->k", covariance, information) / 6
    return Views(time, pose[None], (covariance + np.tensordot(shares, carried, 1))[None])
