"""`grds solve`: the nodes' iteration in one process, with no ROS."""

import argparse

from grds_ros.cli.main import warn
from grds_ros.cli.options import add_problem_options, load_problem
from grds_ros.cli.report import report
from grds_ros.solver.quality import CRITICAL, Blunder, assess, check_assessable
from grds_ros.solver.solve import solve


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument(
        "--sigmas", action="store_true", help="add standard deviations, and name likely blunders"
    )


def run(args: argparse.Namespace) -> int:
    problem = load_problem(args)
    if args.sigmas:
        check_assessable(problem)
    solution = solve(
        problem,
        args.scheme,
        tolerance=args.tolerance,
        cold=args.cold,
        rounds=args.rounds,
        seed=args.seed,
    )
    if not args.sigmas:
        return report(solution, args)
    quality = assess(problem)
    status = report(solution, args, quality.sigmas)
    for blunder in quality.blunders:
        warn(_describe(blunder, args))
    return status


def _describe(blunder: Blunder, args: argparse.Namespace) -> str:
    if blunder.source is None:
        place, what = args.anchors, f"the soft anchor {blunder.target}"
    else:
        place, what = f"{args.file}:{blunder.line}", f"{blunder.source} -> {blunder.target}"
    return (
        f"{place}: likely blunder: {what} has a standardised residual"
        f" of {blunder.residual:.2f}, above {CRITICAL}"
    )
