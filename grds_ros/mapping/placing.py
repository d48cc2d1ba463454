"""First guesses for the map's variables, by the search that also starts a node."""

from collections.abc import Mapping, Sequence

import numpy as np

from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.mapping.graph import Graph, unit_draws
from grds_ros.mapping.keyframe import Keyframe
from grds_ros.mapping.merging import root_of
from grds_ros.smoother.factors import Attached, Factors
from grds_ros.smoother.localiser import FITS
from grds_ros.smoother.search import MAX_ROWS, Found, search
from grds_ros.smoother.system import Others
from grds_ros.smoother.window import Window

SPAN = 20
"""The most keyframes that are moved as one."""
SHARP = 0.25
"""A tag's sigma must be under this share of its distance, or its readings are not linear there."""


def place_keyframe(
    keyframes: Sequence[Keyframe], places: Mapping[str, Array], bias: Array
) -> tuple[int, Array, Array] | None:
    """Return which keyframe of a segment is where, and that pose's covariance, if readings tell."""
    space, last = keyframes[0].seen.rows.space, -1
    parts: list[Array] = []
    for place in reversed(range(len(keyframes))):
        keyframe = keyframes[place]
        seen = keyframe.seen
        usable = [k for k, name in enumerate(seen.labels) if name in places or not seen.unknown[k]]
        if last - place >= SPAN or sum(map(len, parts)) >= MAX_ROWS:
            break
        if usable:
            last, rows = max(last, place), seen.rows[np.array(usable)]
            for k, row in enumerate(usable):
                rows.source[k] = seen.labels.index(seen.labels[row]) + len(parts) * MAX_ROWS
                rows.far[k] = places[seen.labels[row]] if seen.unknown[row] else rows.far[k]
            own, other = rows.by_end(rows.near, rows.far)
            rows.near[:], rows.far[:] = rows.by_end(space.compose(keyframe.odometry, own), other)
            rows.source_drift[:] = rows.target_drift[:] = keyframe.drift
            parts.append(rows.table)
    if not parts:
        return None
    window, rows = Window(space, 0), Factors(space, np.concatenate(parts))
    window.odometry, window.bias = keyframes[last].odometry[None], bias
    window.variances = np.array([[keyframes[last].drift, 0.0]])
    found = _search(window, rows, np.zeros((len(rows), 2)))
    if found.open or found.inliers.mean() < FITS:
        return None
    return last, space.compose(found.pose, window.odometry[0]), found.covariance


def place_tag(graph: Graph, chosen: Indices) -> tuple[Array, Array, Mask] | None:
    """Return the pose that some rows give a tag, draws of its error, and which rows agree."""
    space, rows, axes = graph.space, graph.rows[chosen], graph.space.axes
    poses, errors = graph.poses[graph.own[chosen]], graph.errors[graph.own[chosen]]
    # What counts is how uncertain each keyframe is from the newest.
    relative = errors - space.inverse_adjoint(space.between(poses[-1], poses)) @ errors[-1]
    squares = (relative**2).mean(axis=2)
    variances = np.column_stack([squares[:, :axes].mean(axis=1), squares[:, axes:].mean(axis=1)])
    rows.near[:], rows.as_target[:] = space.compose(poses, rows.near), 1.0
    window = Window(space, 0)
    window.bias = graph.bias
    found = _search(window, rows, variances + graph.variances[chosen])
    distance = np.linalg.norm(rows.near[:, :axes] - found.pose[:axes], axis=1).mean()
    if found.open or found.covariance[:axes, :axes].trace() > (SHARP * distance) ** 2:
        return None
    carried = space.inverse_adjoint(space.between(poses[-1], found.pose)) @ errors[-1]
    own = root_of(found.covariance) @ unit_draws(len(graph.poses), space.dim)
    return found.pose, carried + own, found.inliers


def _search(window: Window, rows: Factors, variances: Array) -> Found:
    others = Others(rows, np.zeros(len(rows), np.intp), [])
    others.attached = Attached(others.attached.poses, variances)
    return search(window, rows, others, np.ones(len(rows)), np.ones(len(rows), bool), False)
