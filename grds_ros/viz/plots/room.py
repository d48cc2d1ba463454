"""The picture of cameras that are calibrated from carried targets."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from grds_ros.evaluation.room_trials import RoomRun
from grds_ros.geometry.names import SPACE
from grds_ros.io.text import PathLike
from grds_ros.sim.scene.layout import Scene
from grds_ros.sim.world import Path
from grds_ros.viz.plots.graph import save
from grds_ros.viz.plots.radios import label

SIGHT = 0.8
"""Metres of each camera's axis that are drawn."""


def plot_room(path: PathLike, scene: Scene, paths: Mapping[str, Path], run: RoomRun) -> None:
    """Save the room from above, and the cameras' errors in time."""
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    plan, curves = figure.subplots(1, 2, gridspec_kw={"width_ratios": (1.5, 1)})
    duration = scene.fleet.simulation["duration"]
    for name, rows in run.targets.items():
        true = np.array([paths[name](seconds)[:2] for seconds in np.linspace(0, duration, 500)])
        plan.plot(*true.T, color="0.85", linewidth=5)
        plan.plot(*rows[:, 1:3].T, "k.", markersize=2.5)
        label(plan, name, true[-1], "k")
    for index, (name, device) in enumerate(scene.devices.items()):
        colour, rows = f"C{index}", run.cameras[name]
        plan.plot(*device.start[:2], "o", color="0.85", markersize=14)
        label(plan, name, device.start, colour)
        if name in run.outcome.estimates:
            base = scene.space.to_ros(run.outcome.estimates[name].state)
            ends = np.outer([0, SIGHT], np.eye(3)[device.view_axis])
            line = SPACE.transform(SPACE.compose(base, device.mount), ends)[:, :2]
            plan.plot(*line.T, color=colour, marker="o", markevery=[0])
        if rows[:, 2].any():
            curves.plot(rows[:, 0], 1e3 * rows[:, 1], color=colour, linewidth=1)
            curves.plot(rows[:, 0], 1e3 * rows[:, 2], color=colour, linestyle=":")
    plan.margins(0.08)
    title = "Cameras and published targets, over the truth in grey"
    plan.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title=title)
    title = "Error of healthy cameras, and own sigma (dotted)"
    curves.set(xlabel="time (s)", ylabel="mm", yscale="log", xlim=(0, duration), title=title)
    curves.set_ylim(bottom=1)
    save(figure, path)
