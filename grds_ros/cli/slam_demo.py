"""`grds demo slam`: four robots map a town, and their graph is solved while it grows."""

from collections.abc import Callable

import numpy as np

from grds_ros.cli.main import warn
from grds_ros.cli.reports.solution import Presentation, report
from grds_ros.cli.table import table
from grds_ros.evaluation.score import align, distances, rms
from grds_ros.evaluation.trajectory_monitor import TrajectoryMonitor
from grds_ros.evaluation.trajectory_trials import run_trajectories
from grds_ros.geometry.spaces import Array
from grds_ros.sim.front_ends import Drive, demo_drive, news_of
from grds_ros.solver.solution import TOLERANCE, Solution


def play(on_ros: bool, as_json: bool, plot: str | None, show: Callable[[str], None]) -> int:
    """Run the demo, and return the exit status."""
    drive = demo_drive()
    monitor, news = TrajectoryMonitor(drive.partition, True), news_of(drive.partition, drive.times)
    if on_ros:
        from grds_ros.ros.trials.trajectories import run_robots

        solution = run_robots(monitor, news, show=show)
    else:
        solution = run_trajectories(monitor, news=news, show=lambda tick: show(f"round {tick}"))
    if plot:
        from grds_ros.viz.plots.trajectories import plot_trajectories

        plot_trajectories(plot, solution)
    true = drive.truth[:, :2]
    errors = distances(align(solution.states[:, :2], true), true)
    if as_json:
        how = Presentation(True, TOLERANCE, "auto", "slam")
        return report(solution, how, error=rms(errors))
    print(_summary(drive, solution, errors))
    if not solution.converged:
        warn(f"not converged: {solution.reason}")
    return 0 if solution.converged else 1


def _summary(drive: Drive, solution: Solution, errors: Array) -> str:
    assert solution.trajectories is not None
    rows = [["robot", "keyframes", "starts at", "RMS error"]]
    for number, name in enumerate(drive.partition.names):
        own = drive.partition.owner == number
        error = rms(errors[own])
        rows.append([name, str(own.sum()), f"{drive.times[own][0]:.0f} s", f"{error:.3f} m"])
    rejected, blocks = np.array(solution.rejected), solution.trajectories
    false = int((rejected >= len(solution.problem.edges) - drive.false).sum())
    return (
        f"{table(rows, '<>>>')}\n\n"
        f"Rejected {false} of the {drive.false} false closures, and {len(rejected) - false} true.\n"
        f"The cost is {blocks.cost:.6g}, against {blocks.optimum:.6g} at the central optimum.\n"
        f"The robots broadcast {blocks.bytes:,} bytes in {solution.rounds} rounds."
    )
