"""The picture, or the animation, of a demo: the fleet from above, and its errors in time."""

import io
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from grds_ros.agent.health import ROUNDING
from grds_ros.evaluation.record import Record
from grds_ros.io.atomic import write_atomically
from grds_ros.io.text import PathLike
from grds_ros.viz.plots import graph as plot
from grds_ros.viz.recorded import Recorded, distances
from grds_ros.viz.shapes import GREY, LANDMARK, Shape, ellipse_title, shapes_of, short
from grds_ros.viz.snapshot import Snapshot
from grds_ros.viz.stage import Stage

FORMATS = (*plot.FORMATS, "gif")
FRAMES = 50
"""Few, since the size of a GIF grows with them."""
FRAME_MILLISECONDS, LAST_FRAME_MILLISECONDS = 120, 2500
"""An animation plays for 6 s, and then rests on its end."""

_PALETTE = [colormaps["tab10"](index)[:3] for index in (0, 1, 2, 3, 4, 9, 6, 8, 5)]
_INK = "0.25"
_MAX_COVERAGE: Any = 1  # Pillow has the enums Image.Quantize and Image.Dither only from 9.1 on.
_NO_DITHER: Any = 0
_LEGEND: dict[str, Any] = {
    "loc": "upper center",
    "frameon": False,
    "fontsize": 9,
    "columnspacing": 1.2,
}
_STYLES: dict[str, dict[str, Any]] = {  # For each layer, in the legend's order.
    "nodes": {"label": "estimate", "marker": "o", "markersize": 5, "zorder": 6},
    "truth": {"label": "truth", "marker": "x", "markersize": 7, "zorder": 5, "color": "black"},
    "ellipses": {"linewidth": 1.0, "zorder": 4},
    "anchors": {"label": "anchor", "marker": "s", "markersize": 7, "zorder": 6},
    "landmarks": {"label": "landmark", "marker": "D", "markersize": 6, "color": LANDMARK},
    "links": {"label": "link", "linewidth": 0.7, "zorder": 1, "color": GREY},
    "detections": {
        "label": "landmark in view",
        "linewidth": 0.9,
        "linestyle": "--",
        "color": LANDMARK,
    },
    "trails": {"label": "estimated path", "linewidth": 1.4, "zorder": 3},
    "true trails": {"label": "true path", "linewidth": 4.5, "zorder": 2, "color": "0.85"},
    "odometry": {"label": "odometry alone", "linewidth": 1.2, "linestyle": ":", "zorder": 3},
    "headings": {"linewidth": 1.3, "zorder": 5},
}


def plot_run(path: PathLike, record: Record) -> None:
    """Save how the run ended, or for a .gif how it went."""
    names = record.fleet.members
    run = Recorded(record, {name: _PALETTE[k % len(_PALETTE)] for k, name in enumerate(names)})
    stage, end = Stage(record.fleet, flat=True), run.at(run.duration)
    stage.fit(end)
    figure = Figure(figsize=(11, 6.4), dpi=90, layout="constrained")
    plan, curves = figure.subplots(1, 2, gridspec_kw={"width_ratios": (1.6, 1)})
    _frame_plan(plan, stage)
    _draw_errors(curves, run)
    artists = _draw(plan, end, stage)
    layers = {artist.get_gid() for artist in artists}
    if plot.format_of(path) == "gif" and stage.landmarks:
        layers.add("detections")  # The last frame may have none.
    _legend(plan, stage, layers)
    with plot.any_script():
        figure.draw_without_rendering()  # Lay out first: an equal aspect only ever widens the view.
        _freeze_layout(figure)
        plan.set_aspect("equal", adjustable="datalim")
        if plot.format_of(path) == "gif":
            write_atomically(path, _gif(list(_frames(figure, run, stage, artists))))
        else:
            plot.save(figure, path)


def _freeze_layout(figure: Any) -> None:
    if hasattr(figure, "set_layout_engine"):
        figure.set_layout_engine("none")
    else:  # matplotlib 3.5
        figure.set_constrained_layout(False)


def _frame_plan(plan: Axes, stage: Stage) -> None:
    margin = 0.11 * stage.size
    plan.update_datalim([stage.low[:2] - margin, stage.high[:2] + [margin, 1.3 * margin]])
    plan.margins(0)
    plan.autoscale_view()
    if stage.is_scalar:
        plan.set(title="The network, with each node's estimate", xticks=[], yticks=[])
    else:
        unit = "" if stage.space.linear else " (m)"
        plan.set(title="The fleet from above", xlabel=f"x{unit}", ylabel=f"y{unit}")


def _draw(plan: Axes, snapshot: Snapshot, stage: Stage) -> list[Artist]:
    """Add a snapshot's shapes, and leave the view as it is."""
    layers: dict[str, list[Shape]] = defaultdict(list)
    for shape in shapes_of(snapshot, stage):
        layers[shape.layer].append(shape)
    artists = [_name(plan, shape) for shape in layers.pop("names", [])]
    if stage.is_scalar:
        layers.pop("truth", None)
    for layer, shapes in layers.items():
        style = {"gid": layer, **_STYLES[layer]}
        if shapes[0].kind == "lines":
            lines = [(line, s.colour) for s in shapes for line in _joined(s.points[:, :2])]
            style = {"color": [colour for _, colour in lines], "capstyle": "round", **style}
            collection = LineCollection([line for line, _ in lines], **style)
            artists.append(plan.add_collection(collection, autolim=False))
        else:
            for shape in shapes:
                dot = Line2D(*shape.points[:, :2].T, **{"color": shape.colour, **style})
                artists.append(plan.add_artist(dot))
    return artists


def _joined(ends: np.ndarray) -> list[np.ndarray]:
    """Join pairs of points into polylines, along which a pattern of dots can run."""
    starts, stops = ends[::2], ends[1::2]
    breaks = 1 + np.flatnonzero((starts[1:] != stops[:-1]).any(axis=1))
    runs = zip(np.split(starts, breaks), np.split(stops, breaks), strict=True)
    return [np.vstack([first[:1], rest]) for first, rest in runs]


def _name(plan: Axes, shape: Shape) -> Artist:
    label = plan.annotate(
        shape.text,
        tuple(shape.points[0, :2]),
        (0, -9 if shape.below else 9),
        textcoords="offset points",
        ha="center",
        va="top" if shape.below else "bottom",
        fontsize=9,
        color=tuple(0.8 * channel for channel in shape.colour),
        path_effects=[patheffects.withStroke(linewidth=2.5, foreground="white")],
        parse_math=False,
        zorder=7,
    )
    label.set_in_layout(False)
    return label


def _legend(plan: Axes, stage: Stage, layers: set[str | None]) -> None:
    ring = {"marker": "o", "markersize": 11, "fillstyle": "none", "label": ellipse_title(stage)}
    styles = [style for layer, style in (_STYLES | {"ellipses": ring}).items() if layer in layers]
    handles = [
        Line2D([], [], **{"color": _INK, "linestyle": "" if "marker" in style else "-", **style})
        for style in styles
        if "label" in style
    ]
    if handles:
        below = (0.5, -0.02 if stage.is_scalar else -0.1)
        plan.legend(
            handles=handles, ncol=3 if len(handles) > 5 else 5, bbox_to_anchor=below, **_LEGEND
        )


def _draw_errors(curves: Axes, run: Recorded) -> None:
    """Cameras and robots follow new detections. Other fleets close in on one answer."""
    fleet, handles, names = run.fleet, [], []
    follows = fleet.uses_detections
    least = 0.0 if follows else max(fleet.supervisor["tolerance"], 1e-16)
    for name, node in run.last.nodes.items():
        goal = node.true_path if follows and node.true_path is not None else node.path[-1]
        errors, times = distances(fleet.space, node.path, goal), run.times[name]
        if errors.max() > ROUNDING * np.abs(goal).max():
            handles += curves.plot(times, errors.clip(least), color=node.colour, linewidth=1.2)
            names.append(short(name))
        if node.odometry_path is not None:
            alone = distances(fleet.space, node.odometry_path, goal)
            curves.plot(times, alone, ":", color=node.colour, linewidth=1.2)
    if follows:  # The first guesses may be far off, and must not flatten the rest.
        usual = [np.percentile(np.asarray(line.get_ydata()), 92) for line in curves.lines]
        curves.set(title="Distance from the truth (m)", ylim=(0, 1.3 * max(usual, default=0) or 1))
    else:
        curves.set(title="Distance from the final estimate", yscale="log" if handles else "linear")
    curves.set(xlabel="time (s)", xlim=(0, 1.02 * run.duration or 1))
    curves.grid(alpha=0.3)
    if 0 < len(handles) <= len(_PALETTE):
        key = curves.legend(handles, names, ncol=3, bbox_to_anchor=(0.5, -0.1), **_LEGEND)
        for text in key.get_texts():
            text.set_parse_math(False)


def _frames(
    figure: Figure, run: Recorded, stage: Stage, artists: list[Artist]
) -> Iterator[Image.Image]:
    """Draw what stands still only once, and each moment over it."""
    canvas, (plan, curves) = FigureCanvasAgg(figure), figure.axes
    for artist in artists:
        artist.remove()
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for time in np.linspace(0, run.duration, FRAMES):
        canvas.restore_region(background)
        cursor = curves.axvline(time, color="black", linewidth=0.8)
        for artist in sorted([*_draw(plan, run.at(time), stage), cursor], key=Artist.get_zorder):
            figure.draw_artist(artist)
            artist.remove()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _gif(frames: list[Image.Image]) -> bytes:
    """All frames share the last one's palette, so that nothing flickers."""
    palette, file = frames[-1].quantize(255, method=_MAX_COVERAGE), io.BytesIO()
    first, *rest = (frame.quantize(palette=palette, dither=_NO_DITHER) for frame in frames)
    durations = [FRAME_MILLISECONDS] * len(rest) + [LAST_FRAME_MILLISECONDS]
    first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return file.getvalue()
