"""`grds demo`: a small fleet of processes, with simulated sensors and a supervisor."""

import argparse
import os
import sys
import time
from collections.abc import Callable

from grds_ros.bootstrap.availability import why_no_ros
from grds_ros.bootstrap.share import share_folder
from grds_ros.cli.reports.scene import report_scene
from grds_ros.cli.reports.solution import Presentation, report
from grds_ros.config.fleet import Fleet, read_fleet
from grds_ros.config.parameters import window_of
from grds_ros.errors import InputError
from grds_ros.evaluation.monitor import ConvergenceMonitor
from grds_ros.evaluation.record import Record, Recorder
from grds_ros.evaluation.trials import run_in_process, simulate
from grds_ros.sim.fleet_problem import fleet_problem
from grds_ros.sim.network import Faults
from grds_ros.sim.scene.layout import scene_of
from grds_ros.supervisor.supervisor import Policy

EXAMPLES = ("positions", "clocks", "small_world", "cameras", "board", "robots", "map", "uwb")
SLAM = "slam"
"""The one example that is no fleet file."""
PROGRESS_PERIOD = 0.5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "fleet",
        metavar="FLEET",
        nargs="?",
        default=EXAMPLES[0],
        help=f"a fleet file, or an example: {', '.join(EXAMPLES)}, {SLAM} (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--plot", metavar="FILE", help="save a picture (.png, .svg, .pdf) or an animation (.gif)"
    )


def run(args: argparse.Namespace) -> int:
    if args.fleet == SLAM:
        return _play_slam(args)
    fleet = read_fleet(_find(args.fleet))
    if args.fleet == "map":
        return _play_map(fleet, args)
    if fleet.targets:
        return _play_board(fleet, args)
    if any(member.parameters["range_topics"] for member in fleet.members.values()):
        return _play_radios(fleet, args)
    if args.plot:
        from grds_ros.viz.plots import demo as demo_plot
        from grds_ros.viz.plots import graph as plot

        plot.check_plot_path(args.plot, demo_plot.FORMATS)
    play = _play_scene if fleet.uses_detections else _play_readings
    record, status = play(fleet, args.json)
    if args.plot:
        demo_plot.plot_run(args.plot, record)
    return status


def _play_slam(args: argparse.Namespace) -> int:
    from grds_ros.cli import slam_demo

    _check_still_picture(args.plot)
    return slam_demo.play(_has_ros(), args.json, args.plot, _progress_lines())


def _play_board(fleet: Fleet, args: argparse.Namespace) -> int:
    from grds_ros.cli import board_demo

    _check_still_picture(args.plot)
    return board_demo.play(fleet, _has_ros(), args.json, args.plot, _progress_lines())


def _play_map(world: Fleet, args: argparse.Namespace) -> int:
    from grds_ros.cli import map_demo

    _check_still_picture(args.plot)
    return map_demo.play(world, _has_ros(), args.json, args.plot, _progress_lines())


def _check_still_picture(path: str | None) -> None:
    if path:
        from grds_ros.viz.plots.graph import check_plot_path

        check_plot_path(path)


def _play_radios(fleet: Fleet, args: argparse.Namespace) -> int:
    from grds_ros.cli import uwb_demo

    _check_still_picture(args.plot)
    return uwb_demo.play(fleet, args.json, args.plot, _progress_lines())


def _play_scene(fleet: Fleet, as_json: bool) -> tuple[Record, int]:
    """Run robots and cameras for a set time, and compare them with the truth."""
    scene = scene_of(fleet)
    if _has_ros():
        from grds_ros.ros.trials.scene import run_as_processes

        record = run_as_processes(scene, _progress_lines())
    else:
        record = run_in_process(scene, _progress_lines())
    return record, report_scene(record, as_json)


def _play_readings(fleet: Fleet, as_json: bool) -> tuple[Record, int]:
    """Run a fleet until it has the least-squares answer of its simulated readings."""
    policy, recorder = Policy.of(fleet.supervisor), Recorder(fleet)
    problem = fleet_problem(fleet)
    _check_samples(fleet)
    if _has_ros():
        from grds_ros.ros.trials.readings import run_fleet

        monitor = ConvergenceMonitor(problem, policy, lockstep_only=False)
        solution = run_fleet(fleet, monitor, None, _progress_lines(), recorder.hear)
    else:
        solution, _ = simulate(problem, policy, Faults(), (), _progress_lines(), recorder.hear)
    for name, member in fleet.members.items():
        recorder.record.note(name, member.sees, anchored=bool(problem.anchored.any()))
    how = Presentation(as_json, policy.tolerance, policy.scheme)
    return recorder.record, report(solution, how, error=solution.distance)


def _find(name: str) -> str:
    if name in EXAMPLES:
        return str(share_folder("config") / f"{name}.yaml")
    if not os.path.exists(name):
        raise InputError(f"{name}: no such file, and not one of {', '.join(EXAMPLES)}, {SLAM}")
    return name


def _check_samples(fleet: Fleet) -> None:
    samples = fleet.simulation["samples"]
    for member in fleet.members.values():
        if not 0 < samples <= window_of(member.parameters):
            raise InputError(
                f"{fleet.path}: samples: the answer of {member.id!r} would never stand still:"
                " set it to 1, or average at least that many readings"
            )


def _has_ros() -> bool:
    """Return whether nodes can run here, and say so if they cannot."""
    if reason := why_no_ros():
        print(f"{reason}. Running the same agents in one process.", file=sys.stderr)
    return not reason


def _progress_lines() -> Callable[[str], None]:
    """Return a function that prints news on standard error, but not too often."""
    last, last_at = "", 0.0

    def show(text: str) -> None:
        nonlocal last, last_at
        if text != last and time.monotonic() - last_at >= PROGRESS_PERIOD:
            last, last_at = text, time.monotonic()
            print(text, file=sys.stderr, flush=True)

    return show
