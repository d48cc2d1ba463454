"""The picture of a bag's replay."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from grds_ros.config.fleet import Fleet
from grds_ros.estimator.landmark_map import LandmarkMap
from grds_ros.evaluation.track import Track
from grds_ros.io.replay_log import VerdictLog
from grds_ros.io.text import PathLike, printable
from grds_ros.viz.plots.graph import save
from grds_ros.viz.plots.landmarks import draw_landmarks

MAX_NAMED = 12
"""A longer legend would hide the picture."""


def plot_bag(
    path: PathLike,
    fleet: Fleet,
    tracks: Mapping[str, Track],
    healthy: Mapping[str, bool],
    verdicts: VerdictLog,
    landmarks: LandmarkMap,
) -> None:
    """Save the paths from above, and below them each node's error and stated sigma in time."""
    figure = Figure(figsize=(9, 8), layout="constrained")
    plan, curves = figure.subplots(2, gridspec_kw={"height_ratios": (2, 1)})
    paths = {name: np.array(each.path.rows) for name, each in tracks.items() if each.path.rows}
    start = verdicts.changes[0].time if verdicts.changes else 0.0
    colours = {name: f"C{k}" for k, name in enumerate(tracks)}
    planar = fleet.space.size > 1
    for k, (name, rows) in enumerate(paths.items()):
        colour = colours[name]
        label = _label(name) + " (unhealthy)" * (not healthy[name])
        line = rows[:, 2:4] if planar else rows[:, [0, 2]] - [start, 0]
        plan.plot(*line.T, colour, linewidth=0.9, label=f" {label}" if k < MAX_NAMED else None)
        plan.plot(*line[-1], "o" if healthy[name] else "X", color=colour)
        curves.plot(rows[:, 0] - start, rows[:, 1], colour, linestyle=":", linewidth=1)
        if len(scored := np.array(tracks[name].errors.rows)):
            true = scored[:, 2:4] if planar else scored[:, [0, 2]] - [start, 0]
            plan.plot(*true.T, color="0.8", linewidth=3, zorder=1, marker=".", markevery=[-1])
            curves.plot(scored[:, 0] - start, scored[:, 1], colour, linewidth=0.9)
    if has_truth := any(each.errors.rows for each in tracks.values()):
        plan.plot([], color="0.8", linewidth=3, label="truth")
    draw_landmarks(plan, landmarks)
    if paths:
        plan.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    unit = "" if fleet.space.linear else " (m)"
    plan.set(xlabel=f"x{unit}" if planar else "time (s)", ylabel=f"y{unit}" if planar else "value")
    if planar:
        plan.set_aspect("equal", adjustable="datalim")
    label = "error (solid), sigma (dotted)" if has_truth else "stated sigma"
    curves.set(xlabel="time (s)", ylabel=label + unit)
    if any((rows[:, 1] > 0).any() for rows in paths.values()):
        curves.set_yscale("log", nonpositive="mask")
    curves.grid(alpha=0.3)
    shade_unhealthy(curves, verdicts, colours, start)
    save(figure, path)


def shade_unhealthy(
    curves: Axes, verdicts: VerdictLog, colours: Mapping[str, str], start: float
) -> None:
    """Shade each node's unhealthy stretches in a lane of its own, so that none hides another."""
    unhealthy, height = verdicts.unhealthy(), 1 / len(colours)
    for lane, (name, colour) in enumerate(colours.items()):
        top = 1 - lane * height
        for since, until in unhealthy.get(name, ()):
            curves.axvspan(
                since - start,
                until - start,
                top - height,
                top,
                color=colour,
                alpha=0.2,
                linewidth=0,
            )
        if unhealthy.get(name) and len(colours) <= MAX_NAMED:
            place = 1.01, top - height / 2
            curves.text(*place, _label(name), color=colour, va="center", transform=curves.transAxes)
    if any(unhealthy.values()):
        curves.set_title("shaded: unhealthy, in a lane for each node", loc="right", size="medium")


def _label(name: str) -> str:
    return printable(name)[:30].replace("$", r"\$")
