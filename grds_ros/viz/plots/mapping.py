"""The picture of robots that map a simulated world."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from grds_ros.config.fleet import Fleet
from grds_ros.evaluation.map_trials import MapRun
from grds_ros.io.text import PathLike
from grds_ros.sim.world import Path
from grds_ros.viz.plots.graph import save
from grds_ros.viz.plots.landmarks import draw_landmarks


def plot_mapping(path: PathLike, world: Fleet, paths: Mapping[str, Path], run: MapRun) -> None:
    """Save the map over the truth, and the robots' errors in time."""
    figure = Figure(figsize=(12, 6), layout="constrained")
    plan, curves = figure.subplots(1, 2, gridspec_kw={"width_ratios": (1.5, 1)})
    duration = world.simulation["duration"]
    for index, (name, rows) in enumerate(run.robots.items()):
        colour = f"C{2 * index}"  # The second colour is too like that of landmarks.
        true = np.array([paths[name](seconds)[:2] for seconds in np.linspace(0, duration, 500)])
        plan.plot(*true.T, color="0.85", linewidth=4, zorder=1)
        plan.plot(*rows[:, 3:].T, color=colour, linewidth=1, label=name)
        curves.plot(rows[:, 0], rows[:, 1], color=colour, linewidth=0.8)
        curves.plot(rows[:, 0], rows[:, 2], color=colour, linestyle=":")
    places = np.array([world.landmarks[name][:2] for name in run.landmarks]).reshape(-1, 2)
    plan.plot(*places.T, "kx", markersize=5, markeredgewidth=0.8, label="true place")
    draw_landmarks(plan, run.outcome.landmarks)
    plan.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncol=3, frameon=False)
    title = "The map, and healthy estimates over the true paths in grey"
    plan.set_aspect("equal", adjustable="datalim")
    plan.set(xlabel="x (m)", ylabel="y (m)", title=title)
    title = "Error of healthy robots, and own sigma (dotted)"
    curves.set(xlabel="time (s)", ylabel="m", xlim=(0, duration), ylim=(0, None), title=title)
    save(figure, path)
