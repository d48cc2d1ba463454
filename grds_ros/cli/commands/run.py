"""`grds run`: one estimator node for each id in a file of readings, or a node for each robot."""

import argparse

from grds_ros.bootstrap.availability import SetupError, why_no_ros
from grds_ros.cli.live import blocks_of, failed_rehearsal, policy_of
from grds_ros.cli.options import add_problem_options, load_problem, presentation
from grds_ros.cli.progress import progress
from grds_ros.cli.reports.solution import report
from grds_ros.errors import InputError
from grds_ros.evaluation.monitor import ConvergenceMonitor
from grds_ros.graph.problem import Problem, neighbour_counts
from grds_ros.sim.fleet_problem import check_live_limits, problem_fleet
from grds_ros.sim.front_ends import news_of

MAX_NODES = 300
MESSAGES_A_SECOND = 3000
"""What one core handles with ease. The rate is chosen to stay under it."""
SETTLE_TICKS = 20
"""For how many ticks rotations must hold still before the supervisor tunes."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_options(parser)


def run(args: argparse.Namespace) -> int:
    problem = load_problem(args)
    if robots := blocks_of(problem, args):
        _need_ros()
        from grds_ros.ros.trials.trajectories import run_robots

        with progress() as show:
            solution = run_robots(robots, news_of(robots.partition), args.rounds, show)
        return report(solution, presentation(args))
    if failure := failed_rehearsal(problem, args):
        return report(failure, presentation(args))
    if len(problem.nodes) > MAX_NODES:
        raise InputError(
            f"{args.file}: {len(problem.nodes)} nodes are more than the {MAX_NODES} that one"
            " machine can run: use `grds simulate` or `grds solve`"
        )
    check_live_limits(problem, args.file)
    _need_ros()
    from grds_ros.ros.trials.readings import run_fleet

    policy, rate = policy_of(problem, args), _rate(problem)
    lockstep_only = problem.space.linear
    estimator = {"rate": rate, "timeout": max(10.0, 20 / rate), "wait_for_epoch": lockstep_only}
    supervisor = {name: getattr(policy, name) for name in ("scheme", "seed", "tolerance", "cold")}
    supervisor["rounds"] = -1 if args.rounds is None else args.rounds
    if not lockstep_only:
        estimator["robust"] = args.robust
        supervisor["settle"] = max(policy.settle, SETTLE_TICKS / rate)
    fleet = problem_fleet(problem, estimator, supervisor)
    monitor = ConvergenceMonitor(problem, policy, lockstep_only, robust=args.robust)
    with progress() as show:
        solution = run_fleet(fleet, monitor, list(problem.readings()), show)
    return report(solution, presentation(args))


def _need_ros() -> None:
    if reason := why_no_ros():
        raise SetupError(f"{reason}. `grds simulate` runs the same agents without it")


def _rate(problem: Problem) -> float:
    broadcasts = neighbour_counts(problem).total()
    return min(50.0, MESSAGES_A_SECOND / (4 * len(problem.nodes) + broadcasts))
