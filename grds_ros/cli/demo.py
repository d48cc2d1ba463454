"""`grds demo`: a small fleet of processes, with simulated sensors and a supervisor."""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable

from grds_ros.cli.report import report
from grds_ros.cli.scene_report import report_scene
from grds_ros.core.errors import InputError
from grds_ros.environment.availability import why_no_ros
from grds_ros.environment.share import share_folder
from grds_ros.files.fleet import Fleet, read_fleet
from grds_ros.files.parameters import window_of
from grds_ros.protocol.supervisor import Policy
from grds_ros.sim.fleet_problem import fleet_problem
from grds_ros.sim.radio import Faults
from grds_ros.sim.record import Record
from grds_ros.sim.recorder import Recorder
from grds_ros.sim.referee import Referee
from grds_ros.sim.scene import scene_of
from grds_ros.sim.scene_run import run_in_process
from grds_ros.sim.script import simulate
from grds_ros.solver.solution import Solution

EXAMPLES = ("positions", "clocks", "small_world", "cameras", "robots")
PROGRESS_PERIOD = 0.5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "fleet",
        metavar="FLEET",
        nargs="?",
        default=EXAMPLES[0],
        help=f"a fleet file, or an example: {', '.join(EXAMPLES)} (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--plot", metavar="FILE", help="save a picture (.png, .svg, .pdf) or an animation (.gif)"
    )


def run(args: argparse.Namespace) -> int:
    fleet = read_fleet(_find(args.fleet))
    if args.plot:
        from grds_ros.cli import demo_plot, plot

        plot.check_plot_path(args.plot, demo_plot.FORMATS)
    play = _play_scene if fleet.uses_detections else _play_readings
    record, status = play(fleet, args.json)
    if args.plot:
        demo_plot.plot_run(args.plot, record)
    return status


def _play_scene(fleet: Fleet, as_json: bool) -> tuple[Record, int]:
    """Run robots and cameras for a set time, and compare them with the truth."""
    scene = scene_of(fleet)
    if _has_ros():
        from grds_ros.nodes.scene_trial import run_as_processes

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
        from grds_ros.nodes.trial import run_fleet

        referee = Referee(problem, policy, lockstep_only=False)
        solution = run_fleet(fleet, referee, None, _progress_lines(), recorder.hear)
    else:
        solution, _ = simulate(problem, policy, Faults(), (), _progress_lines(), recorder.hear)
    for name, member in fleet.members.items():
        recorder.record.note(name, member.sees, anchored=bool(problem.anchored.any()))
    return recorder.record, _report_solution(solution, policy, as_json)


def _report_solution(solution: Solution, policy: Policy, as_json: bool) -> int:
    if not as_json:
        shown = {
            "json": False,
            "output": None,
            "tolerance": policy.tolerance,
            "scheme": policy.scheme,
        }
        return report(solution, argparse.Namespace(**shown))
    document = {
        "estimates": solution.estimates,
        "rounds": solution.rounds,
        "converged": solution.converged,
        "rate": solution.rate if solution.rate <= 1 else None,
        "error": solution.distance,
    }
    print(json.dumps(document))
    return 0 if solution.converged else 1


def _find(name: str) -> str:
    if name in EXAMPLES:
        return str(share_folder("config") / f"{name}.yaml")
    if not os.path.exists(name):
        raise InputError(f"{name}: no such file, and not one of {', '.join(EXAMPLES)}")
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
