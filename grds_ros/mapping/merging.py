"""From all readings near a keyframe to a few rows, so that a map's size ignores a sensor's rate."""

import numpy as np

from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.mapping.keyframe import Sightings
from grds_ros.measurements.kinds import POINT, POSE
from grds_ros.smoother.factors import Attached, Factors, evaluate

MOST_RAW = 3
"""Ranges, bearings and fixes cannot be merged. So many of a source are kept, and weigh for all."""
LEAST_VARIANCE = 1e-8
"""Of a pose that is known exactly, and between the keyframes of a device that stands still."""


def merged(seen: Sightings, sources: Indices, is_still: bool) -> Sightings:
    """Return one row for each source of poses or points, and a few for each other one.

    A device that `is_still` repeats its errors, so its mean is no surer than one reading.
    """
    rows, axes = seen.rows, seen.rows.space.axes
    is_bare = ~rows.numbers[:, axes : 2 * axes].any(axis=1)  # The marker is at the origin.
    is_whole = (rows.as_target == 0) & ((rows.kind == POSE) | ((rows.kind == POINT) & is_bare))
    keys = np.column_stack([sources, rows.kind, is_whole])
    groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    result = seen.only(np.empty(0, np.intp))
    for group in range(groups.max() + 1):
        members = np.flatnonzero(groups == group)
        part, count = seen.only(members), len(members)
        fits = float(part.fits.mean() >= 0.5)
        if is_whole[members[0]]:
            part = _mean(part)
        else:
            kept = min(count, MOST_RAW)
            part = part.only(((np.arange(kept) + 0.5) * count / kept).astype(np.intp))
            part.rows.share[:] *= count / kept
            part.counts[:] = count / kept
        part.rows.share[:] /= part.counts.sum() if is_still else 1
        part.fits[:] = fits
        result = result.then(part)
    return result


def _mean(seen: Sightings) -> Sightings:
    """Fit the target's pose or position to all rows, under the robust loss, from their median."""
    rows, space = seen.rows, seen.rows.space
    count, axes, is_pose = len(rows), space.axes, rows.kind[0] == POSE
    each = np.tile(space.identity(), (count, 1))
    each[:, : space.size if is_pose else axes] = rows.numbers[:, : space.size if is_pose else axes]
    each = space.compose(rows.near, each)
    if not is_pose:
        each[:, axes:] = space.identity()[axes:]
    target = each[_medoid(space, each)]
    far, dof = rows.far[0].copy(), space.dim if is_pose else axes
    rows.far[:] = space.identity()
    own = Attached(np.tile(space.identity(), (count, 1)), seen.variances)
    for _ in range(2):
        other = Attached(np.tile(target, (count, 1)), np.zeros((count, 2)))
        fit = evaluate(rows, own, other, np.zeros((count, 2)), np.zeros(axes))
        weights = fit.inliers * rows.share
        jacobians = fit.by_target[..., :dof]
        information = np.einsum("k,kji,kjl->il", weights, jacobians, jacobians)
        gradient = np.einsum("k,kji,kj->i", weights, jacobians, fit.values)
        step = np.zeros(space.dim)
        step[:dof] = -np.linalg.lstsq(information, gradient, rcond=None)[0]
        target = space.retract(target, step)
    result = seen.only(np.array([int(fit.cauchy.argmax())]))
    row = result.rows
    row.near[:], row.far[:], row.share[:], row.root[:] = space.identity(), far, 1.0, 0.0
    row.numbers[0, : space.size if is_pose else axes] = target[: space.size if is_pose else axes]
    row.root[0, :dof, :dof] = root_of(information)
    result.counts[:], result.variances[:] = max(fit.inliers.sum(), 1), 0.0
    result.tilts[0] = mean_tilt(seen.tilts[fit.cauchy >= np.median(fit.cauchy)])
    return result


def _medoid(space: PoseSpace, poses: Array) -> int:
    """Return the place of the pose that is nearest to the others."""
    apart = space.local(poses[:, None], poses[None])
    return int(np.median(np.linalg.norm(apart, axis=2), axis=1).argmin())


def mean_tilt(tilts: Array) -> Array:
    """Return the mean of some (m, 7) spatial poses that are close to each other."""
    centre = tilts[len(tilts) // 2]
    return SPACE.retract(centre, np.median(SPACE.local(centre, tilts), axis=0))


def root_of(matrix: Array) -> Array:
    """Return the symmetric square root of a positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.sqrt(values.clip(0.0)) @ vectors.T)


def pose_row(space: PoseSpace, value: Array, covariance: Array, of_self: bool) -> Factors:
    """Return the reading of a pose, with a covariance on its own axes.

    With `of_self` it is the other end that sees this one, as the map does.
    """
    row = Factors(space)
    row.table = np.zeros((1, row.width))
    row.kind[:], row.dof[:], row.share[:], row.as_target[:] = POSE, space.dim, 1.0, of_self
    row.near[:] = row.far[:] = space.identity()
    row.numbers[0, : space.size] = value
    values, vectors = np.linalg.eigh(covariance)
    row.root[0] = vectors / np.sqrt(values.clip(LEAST_VARIANCE)) @ vectors.T
    return row
