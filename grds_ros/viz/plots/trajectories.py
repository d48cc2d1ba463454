"""The picture of a pose graph that robots have solved. Needs no display."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from grds_ros.geometry.spaces import Array
from grds_ros.io.text import PathLike
from grds_ros.solver.solution import Solution, Trajectories
from grds_ros.viz.plots.graph import save

_MOST_IN_LEGEND = 10


def plot_trajectories(path: PathLike, solution: Solution) -> None:
    """Save the trajectories by robot, seen from above, beside the cost by round."""
    assert solution.trajectories is not None
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    paths, costs = figure.subplots(1, 2, gridspec_kw={"width_ratios": (1.3, 1)})
    _draw_paths(paths, solution, solution.trajectories)
    _draw_costs(costs, solution.trajectories, solution.rounds)
    save(figure, path)


def plot_maps(path: PathLike, robots: Mapping[str, tuple[int, Array]]) -> None:
    """Save each robot's poses, seen from above, with a panel for each origin that some share."""
    origins = list(dict.fromkeys(origin for origin, poses in robots.values() if len(poses)))
    columns = min(max(len(origins), 1), 3)
    rows = max(-(-len(origins) // columns), 1)
    figure = Figure(figsize=(6 * columns + 1, 5.5 * rows), layout="constrained")
    panels = {o: figure.add_subplot(rows, columns, k + 1) for k, o in enumerate(origins)}
    for number, (name, (origin, poses)) in enumerate(robots.items()):
        if len(poses):
            label = "robot " + name.replace("$", r"\$")
            panels[origin].plot(*poses[:, :2].T, color=colormaps["tab10"](number % 10), label=label)
    for axes in panels.values():
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", adjustable="datalim")
        if len(axes.lines) <= _MOST_IN_LEGEND:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    save(figure, path)


def _draw_paths(axes: Axes, solution: Solution, details: Trajectories) -> None:
    problem, places = solution.problem, solution.states[:, :2]
    row = {node: index for index, node in enumerate(problem.nodes)}
    points = np.zeros(len(row), dtype=bool) if problem.points is None else problem.points
    rejected = np.isin(np.arange(len(problem.edges)), solution.rejected or ())
    lines = list(places[problem.edges[~rejected]])
    axes.add_collection(LineCollection(lines, colors="0.7", linewidths=0.5, label="loop closures"))
    if rejected.any():
        lines = list(places[problem.edges[rejected]])
        axes.add_collection(
            LineCollection(lines, colors="red", label="rejected", linewidths=0.4, alpha=0.2)
        )
    named = len(details.robots) <= _MOST_IN_LEGEND
    for number, (name, ids) in enumerate(details.robots.items()):
        rows = np.array([row[node] for node in ids])
        colour, label = colormaps["tab10"](number % 10), f"robot {name}" if named else None
        axes.plot(*places[rows[~points[rows]]].T, color=colour, linewidth=1.2, label=label)
    if points.any():
        axes.scatter(
            places[points, 0], places[points, 1], s=12, marker="+", color="black", label="landmarks"
        )
    axes.set(xlabel="x (m)", ylabel="y (m)", title=f"{len(row) - points.sum():,} poses")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_costs(axes: Axes, details: Trajectories, rounds: int) -> None:
    steps = [*range(len(details.costs)), rounds]
    # A graph that is still growing has no cost at first, which a log scale cannot show.
    costs = np.maximum([*details.costs, details.cost], details.optimum / 1000)
    axes.plot(steps, costs, color="black", marker=".", label="robots")
    axes.axhline(details.optimum, color="tab:green", linestyle="--", label="central optimum")
    if details.optimum > 0:
        axes.set_yscale("log")
    axes.set(xlabel="round", ylabel="cost")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
