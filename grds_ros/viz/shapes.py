"""From a snapshot to dots, lines and words in space."""

from collections.abc import Iterator
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.viz.snapshot import Colour, Shown, Snapshot
from grds_ros.viz.stage import Stage

GREY = 0.55, 0.57, 0.60
LANDMARK = 0.72, 0.56, 0.38
RESIDUALS = {1: (0.27, 0.56, 0.50), 2: (0.98, 0.74, 0.18), 3: (0.95, 0.22, 0.20)}
"""A link's colour by its residual in standard deviations. Those between are blended."""
RADII_95 = {1: 1.960, 2: 2.448, 3: 2.795}
"""The Mahalanobis distance within which 95 % of a Gaussian lies, by its dimension."""
MAX_NAME = 20
"""Characters of an id that are shown."""
MAX_NAMED = 60
MAX_NOTED = 12
"""With more nodes than these, names and then notes are left out, as they would overlap."""

_ANGLES = np.linspace(0, 2 * np.pi, 25)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_ARROW = np.array([[0, 0, 0], [3, 0, 0], [3, 0, 0], [2.2, 0.5, 0], [3, 0, 0], [2.2, -0.5, 0]])
_MAST = np.array([[0, 0, 0], [0, 0, 1.2]])
"""Pairs of points on a pose's own axes, in widths of a dot: its x axis, and in 3-D its z axis."""
_UPWARDS = 0.2
"""The sine of a heading from which the arrow's barb rises a dot's width, to where a name begins.
It is not 0, so that the name of a robot that drives along x does not flicker."""


class Shape(NamedTuple):
    """Lines have two points each. Any other kind has one."""

    layer: str
    kind: Literal["dot", "box", "cross", "lines", "text"]
    points: Array
    colour: Colour
    text: str = ""
    below: bool = False
    """Whether a text goes under its point, seen from above with y upwards, and not over it."""


def shapes_of(snapshot: Snapshot, stage: Stage) -> Iterator[Shape]:
    """Yield all that is to be seen of a snapshot that the stage has been fitted to."""
    spots = {}
    for name, node in snapshot.nodes.items():
        spots[name] = (stage.foot if stage.is_scalar else stage.place)(name, node.path[-1])
        yield from _node(name, node, spots[name], stage)
        if len(snapshot.nodes) <= MAX_NAMED:
            yield _label(name, node, stage, noted=len(snapshot.nodes) <= MAX_NOTED)
    for (one, other), residual in snapshot.links.items():
        yield Shape("links", "lines", np.array([spots[one], spots[other]]), link_colour(residual))
    for name, landmark in snapshot.detections:
        ends = np.array([spots[name], stage.landmarks[landmark]])
        yield Shape("detections", "lines", ends, LANDMARK)
    for name, point in stage.landmarks.items():
        yield Shape("landmarks", "box", point[None], LANDMARK)
        if len(stage.landmarks) <= MAX_NAMED:
            yield Shape("names", "text", point[None], LANDMARK, short(name))
    for name, (_, covariance) in snapshot.mapped.items():
        if len(rings := _rings(covariance[: stage.axes, : stage.axes], stage)):
            yield Shape("landmark ellipses", "lines", stage.landmarks[name] + rings, LANDMARK)


def ellipse(covariance: Array) -> Array:
    """Return the points U·√D·(cos t, sin t), for a covariance UDUᵀ of two axes."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray((_CIRCLE * np.sqrt(variances.clip(0))) @ directions.T)


def link_colour(residual: float | None) -> Colour:
    """Return grey if the residual is not known."""
    if residual is None:
        return GREY
    channels = zip(*RESIDUALS.values(), strict=True)
    red, green, blue = (float(np.interp(residual, list(RESIDUALS), c)) for c in channels)
    return red, green, blue


def short(name: str) -> str:
    """Return an id as one short line that is not blank."""
    line = "".join(c if c.isprintable() else "?" for c in name).strip() or "?"
    return line if len(line) <= MAX_NAME else f"{line[:9]}..{line[-9:]}"


def ellipse_title(stage: Stage) -> str:
    """Return what a legend calls the ellipses."""
    if stage.is_scalar:
        return "95 % interval"
    return "95 % ellipse" + (f", {stage.magnification:g}x enlarged" * (stage.magnification > 1))


def _node(name: str, node: Shown, spot: Array, stage: Stage) -> Iterator[Shape]:
    state, colour = node.path[-1], node.colour
    point, foot = stage.place(name, state), stage.foot(name, state)
    if node.is_anchor:
        yield Shape("anchors", "box", spot[None], colour)
    else:
        yield Shape("nodes", "dot", spot[None], colour)
    if point[2] > foot[2]:
        layer = "bars" if stage.is_scalar else "heights"
        yield Shape(layer, "lines", np.array([foot, point]), colour if stage.is_scalar else GREY)
    if isinstance(stage.space, PoseSpace):
        axes = stage.space.axes
        turn = np.eye(3)
        turn[:axes, :axes] = stage.space.rotation(state)
        glyph = np.vstack([_ARROW, _MAST]) if stage.axes == 3 else _ARROW
        yield Shape("headings", "lines", point + stage.unit * glyph @ turn.T, colour)
    if node.true_path is not None:
        yield Shape("truth", "cross", stage.place(name, node.true_path[-1:]), GREY)
    if len(outline := _uncertainty(name, node, stage)):
        yield Shape("ellipses", "lines", outline, colour)
    for layer, path, tint in (
        ("true trails", node.true_path, GREY),
        ("odometry", node.odometry_path, colour),
        ("trails", node.path, colour),
    ):
        if path is not None and not stage.is_scalar:
            trail = _trail(stage.place(name, path), stage)
            if len(trail):
                yield Shape(layer, "lines", trail, tint)


def _label(name: str, node: Shown, stage: Stage, noted: bool) -> Shape:
    lines = [short(name)]
    if stage.is_scalar:
        lines.append(f"{node.path[-1, 0]:.6g}" if noted else f"{node.path[-1, 0]:.3g}")
    if noted and node.note:
        lines.append(node.note)
    space, state = stage.space, node.path[-1]
    # The name keeps out of the way of the heading's arrow.
    below = isinstance(space, PoseSpace) and bool(space.rotation(state)[1, 0] > _UPWARDS)
    point = stage.place(name, state[None])
    return Shape("names", "text", point, node.colour, "\n".join(lines), below)


def _uncertainty(name: str, node: Shown, stage: Stage) -> Array:
    """Return the lines that mark a node's 95 % region."""
    spread, state = stage.spread(node), node.path[-1]
    if not stage.is_scalar:
        return np.asarray(stage.place(name, state) + _rings(spread, stage))
    reach = RADII_95[1] * stage.magnification * np.sqrt(np.abs(spread).max())
    if reach == 0 or stage.flat:
        return np.empty((0, 3))
    ends = stage.place(name, np.array([state - reach, state + reach]))
    return np.vstack([end + np.outer([-0.6, 0.6], [stage.unit, 0, 0]) for end in ends])


def _rings(spread: Array, stage: Stage) -> Array:
    """Return the outlines of the 95 % region, seen along each axis; none if it dwarfs the stage."""
    radius = RADII_95[stage.axes] * stage.magnification
    if not 0 < radius * np.sqrt(np.abs(spread).max()) <= stage.size:
        return np.empty((0, 3))
    outlines = []
    for plane in map(list, combinations(range(stage.axes), 2)):
        ring = np.zeros((len(_CIRCLE), 3))
        ring[:, plane] = radius * ellipse(spread[np.ix_(plane, plane)])
        outlines.append(_segments(ring).reshape(-1, 3))
    return np.vstack(outlines)


def _trail(points: Array, stage: Stage) -> Array:
    """Join the points, in steps of about a dot's width. Leave a gap where they jump."""
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    if np.ptp(points, axis=0).max() < 5 * stage.unit:  # The jitter of a node that stands still.
        return np.empty((0, 3))
    travelled = np.concatenate([[0], np.cumsum(np.minimum(steps, stage.size))])
    kept = np.unique(travelled // (stage.unit / 2), return_index=True)[1]
    segments = _segments(points[np.union1d(kept, [len(points) - 1])])
    lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    return segments[(lengths > 0) & (lengths < stage.size / 8)].reshape(-1, 3)


def _segments(points: Array) -> Array:
    return np.stack([points[:-1], points[1:]], axis=1)
