"""The picture of a fleet with simulated radios."""

import random

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from grds_ros.evaluation.radio_trials import RadioRun
from grds_ros.io.text import PathLike
from grds_ros.sim.radios import Radios
from grds_ros.viz.plots.graph import save

MAX_DOTS = 4000
"""Ranges that are drawn. More would hide each other, and swell a vector file."""


def plot_radios(path: PathLike, run: RadioRun, radios: Radios) -> None:
    """Save the fleet from above, its errors in time, and how the ranges erred."""
    figure = Figure(figsize=(12, 6), layout="constrained")
    grid = figure.add_gridspec(2, 2, width_ratios=(1.3, 1))
    plan, curves = figure.add_subplot(grid[:, 0], aspect="equal"), figure.add_subplot(grid[0, 1])
    for index, name in enumerate(run.paths):
        _draw_node(plan, curves, run, name, f"C{index}")
    for name, place in run.player.runner.fleet.landmarks.items():
        plan.plot(*place[:2], "k^")
        label(plan, name, place, "k")
    plan.margins(0.08)
    plan.set(xlabel="x (m)", ylabel="y (m)", title="Healthy estimates, over the truth in grey")
    curves.set(xlabel="time (s)", ylabel="m", yscale="log", title="Error, and own sigma (dotted)")
    curves.set_ylim(bottom=0.005)
    _draw_ranges(figure.add_subplot(grid[1, 1]), run, radios)
    save(figure, path)


def _draw_node(plan: Axes, curves: Axes, run: RadioRun, name: str, colour: str) -> None:
    rows = run.names == name
    true = np.array([run.paths[name](seconds)[:2] for seconds in [0.0, *run.seconds[rows]]])
    plan.plot(*true.T, color="0.8", linewidth=4, marker="o", markevery=[-1], markersize=11)
    if (rows & run.healthy).any():
        places = run.positions[rows & run.healthy, :2]
        plan.plot(*places.T, color=colour, linewidth=1, marker="o", markevery=[-1], zorder=3)
    label(plan, name, true[-1], colour)
    curves.plot(run.seconds[rows], run.errors[rows], color=colour, linewidth=0.8)
    curves.plot(run.seconds[rows], run.sigmas[rows], color=colour, linestyle=":")


def _draw_ranges(axes: Axes, run: RadioRun, radios: Radios) -> None:
    some = random.Random(0).sample(run.exchanges, min(len(run.exchanges), MAX_DOTS))
    _, distance, measured, blocked = np.array(some, dtype=float).reshape(-1, 4).T
    for which, colour, text in (0, "0.6", "line of sight"), (1, "C3", "blocked"):
        rows = blocked == which
        axes.plot(distance[rows], (measured - distance)[rows], ".", color=colour, ms=2, label=text)
    ends = np.array([0.0, distance.max(initial=1.0)])
    for index, bias in enumerate(run.player.outcome().range_bias.values()):
        text = "" if index else "estimated bias"
        axes.plot(ends, bias["offset"] + (bias["scale"] - 1) * ends, "k", lw=0.8, label=text)
    title = f"Ranges, {radios.offset:g} m and {100 * (radios.scale - 1):g} % long"
    axes.set(xlabel="true distance (m)", ylabel="excess (m)", title=title)
    axes.margins(y=0.2)
    axes.legend(loc="upper left", ncol=3, frameon=False, markerscale=4)


def label(plan: Axes, name: str, place: np.ndarray, colour: str) -> None:
    """Write an id beside a place."""
    text = name.replace("$", r"\$")  # An id is no formula.
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}  # Paths run under it.
    plan.annotate(
        text, tuple(place[:2]), (7, 7), textcoords="offset points", color=colour, bbox=backing
    )
