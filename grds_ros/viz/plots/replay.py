"""The picture of a replay."""

import numpy as np
from matplotlib.figure import Figure

from grds_ros.evaluation.score import associate, distances
from grds_ros.io.mrclam import Recording
from grds_ros.io.replay_log import VerdictLog
from grds_ros.io.text import PathLike
from grds_ros.sim.mrclam import Paths
from grds_ros.viz.plots.bag import shade_unhealthy
from grds_ros.viz.plots.graph import save


def plot_replay(path: PathLike, recording: Recording, paths: Paths, verdicts: VerdictLog) -> None:
    """Save each robot's estimated path over its true one, and below them the errors in time."""
    figure = Figure(figsize=(max(2.6 * len(paths), 8), 8), layout="constrained")
    grid = figure.add_gridspec(2, len(paths), height_ratios=(2, 1))
    curves = figure.add_subplot(grid[1, :])
    landmarks = np.array(list(recording.landmarks.values())).reshape(-1, 2)
    first = None
    for column, (robot, rows) in enumerate(paths.items()):
        truth, colour = recording.robots[robot].truth, f"C{column}"
        plan = figure.add_subplot(grid[0, column], sharex=first, sharey=first, aspect="equal")
        first = first or plan
        plan.plot(*truth[:, 1:3].T, color="0.75", linewidth=2.5, label="true path")
        plan.plot(*rows[:, 1:3].T, color=colour, linewidth=0.8, label="estimated path")
        plan.plot(*landmarks.T, "k^", markersize=4, label="landmark")
        plan.set(title=f"robot {robot}", xlabel="x (m)", ylabel="" if column else "y (m)")
        if not column:
            curves.legend(*plan.get_legend_handles_labels(), ncol=3, frameon=False)
        errors = distances(rows[:, 1:3], associate(truth[:, :3], rows[:, 0]))
        curves.plot(rows[:, 0] - recording.start, errors, color=colour, linewidth=0.8)
    curves.set(xlabel="time (s)", ylabel="position error (m)", ylim=(0, None))
    curves.grid(alpha=0.3)
    colours = {str(robot): f"C{column}" for column, robot in enumerate(paths)}
    shade_unhealthy(curves, verdicts, colours, recording.start)
    save(figure, path)
