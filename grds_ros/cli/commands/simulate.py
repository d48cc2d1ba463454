"""`grds simulate`: the real agents and supervisor over a faulty in-process network."""

import argparse
import sys

from grds_ros.agent.settings import Settings
from grds_ros.cli.live import (
    MAX_SIMULATED,
    blocks_of,
    failed_rehearsal,
    policy_of,
)
from grds_ros.cli.main import warn
from grds_ros.cli.options import add_problem_options, load_problem, presentation
from grds_ros.cli.progress import progress
from grds_ros.cli.reports.solution import report
from grds_ros.errors import InputError
from grds_ros.evaluation.trajectory_trials import run_trajectories
from grds_ros.evaluation.trials import simulate
from grds_ros.sim.events import FLEET_ACTIONS, NODE_ACTIONS, parse_event
from grds_ros.sim.fleet_problem import check_live_limits
from grds_ros.sim.network import Faults
from grds_ros.sim.runner import TICK
from grds_ros.solver.solution import Solution

MAX_DELAY = 1000


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_options(parser)
    add = parser.add_argument
    add("--loss", metavar="P", type=float, default=0.0, help="the share of messages that are lost")
    add("--delay", metavar="TICKS", type=int, default=0, help="the most that a message is late")
    add(
        "--timeout",
        metavar="TICKS",
        type=int,
        help="the silence after which a neighbour is gone"
        f" (default: {Settings.timeout / TICK:.0f}, or 4 times the delay)",
    )
    add(
        "--event",
        metavar="TICK:ACTION[:ID,ID]",
        action="append",
        default=[],
        help=f"may be repeated. With ids: {', '.join(NODE_ACTIONS)}."
        f" Without: {', '.join(FLEET_ACTIONS)}",
    )


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.loss < 1:
        raise InputError(f"--loss must be at least 0 and below 1, not {args.loss}")
    if not 0 <= args.delay <= MAX_DELAY:
        raise InputError(f"--delay must be from 0 to {MAX_DELAY} ticks, not {args.delay}")
    if args.timeout is not None and not 3 <= args.timeout <= 10 * MAX_DELAY:
        raise InputError(f"--timeout must be from 3 to {10 * MAX_DELAY} ticks, not {args.timeout}")
    problem = load_problem(args)
    faults = Faults(args.loss, args.delay)
    timeout = TICK * (args.timeout or max(Settings.timeout / TICK, 4 * args.delay))
    if monitor := blocks_of(problem, args):
        events = [parse_event(text, monitor.partition.names) for text in args.event]
        with progress() as show:
            solution = run_trajectories(
                monitor,
                rounds=args.rounds,
                faults=faults,
                events=events,
                seed=args.seed,
                timeout=timeout,
                show=lambda tick: show(f"tick {tick}, {monitor.progress}"),
            )
        return _report(solution, solution.rounds, args)
    if len(problem.nodes) > MAX_SIMULATED:
        raise InputError(
            f"{args.file}: more than the limit of {MAX_SIMULATED} nodes: use `grds solve`,"
            " or for poses --robots"
        )
    check_live_limits(problem, args.file)
    events = [parse_event(text, problem.nodes) for text in args.event]
    if failure := failed_rehearsal(problem, args):
        return report(failure, presentation(args), ticks=0)
    with progress() as show:
        solution, ticks = simulate(
            problem,
            policy_of(problem, args),
            faults,
            events,
            show,
            robust=args.robust,
            timeout=timeout,
        )
    if gone := sorted(set(problem.nodes) - set(solution.problem.nodes)):
        warn(f"left out, since they end stopped or cut off: {', '.join(gone)}")
    return _report(solution, ticks, args)


def _report(solution: Solution, ticks: int, args: argparse.Namespace) -> int:
    status = report(solution, presentation(args), ticks=ticks)
    print(f"It took {ticks} ticks, start-up included.", file=sys.stderr if args.json else None)
    return status
