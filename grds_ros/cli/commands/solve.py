"""`grds solve`: the nodes' iteration in one process, with no ROS."""

import argparse

from grds_ros.cli.main import warn
from grds_ros.cli.options import add_problem_options, check_output, load_problem, presentation
from grds_ros.cli.progress import progress
from grds_ros.cli.reports.solution import report
from grds_ros.errors import InputError
from grds_ros.evaluation.solving import solve
from grds_ros.solver.quality import CRITICAL, Blunder, assess, check_assessable
from grds_ros.solver.solution import Solution

_BLUNDERS_NAMED = 50


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument(
        "--sigmas", action="store_true", help="add standard deviations, and name likely blunders"
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw the graph and the error by round (.png, .svg, .pdf)"
    )


def run(args: argparse.Namespace) -> int:
    problem = load_problem(args)
    if args.sigmas and args.robust:
        raise InputError("--sigmas describes the least-squares answer, so not that of --robust")
    if args.sigmas:
        check_assessable(problem)
    if args.plot:
        from grds_ros.viz.plots import graph as plot  # matplotlib is slow to import.

        plot.check_plot_path(args.plot)
        check_output(args.plot, args.file, args.anchors, args.output)
    with progress("tuning") as show:
        solution = solve(
            problem,
            args.scheme,
            tolerance=args.tolerance,
            cold=args.cold,
            rounds=args.rounds,
            seed=args.seed,
            robust=args.robust,
            progress=lambda k, error: show(f"round {k}, error {error:.1e}"),
            robots=args.robots,
        )
        show("sigmas")
        quality = assess(problem, solution.states) if args.sigmas else None
        if args.plot:
            show("drawing")
            _plot(args.plot, solution)
    if quality is None:
        return report(solution, presentation(args))
    status = report(solution, presentation(args), quality.sigmas)
    for blunder in quality.blunders[:_BLUNDERS_NAMED]:
        warn(_describe(blunder, args))
    if (more := len(quality.blunders) - _BLUNDERS_NAMED) > 0:
        warn(f"{more} more readings misfit too: are the stated sigmas too small?")
    return status


def _plot(path: str, solution: Solution) -> None:
    from grds_ros.viz.plots.graph import plot_errors
    from grds_ros.viz.plots.trajectories import plot_trajectories

    if solution.trajectories:
        plot_trajectories(path, solution)
    else:
        network = solution.problem.network(solution.states)
        plot_errors(path, network, {solution.scheme: solution.errors})


def _describe(blunder: Blunder, args: argparse.Namespace) -> str:
    if blunder.source is None:
        place, what = args.anchors, f"the soft anchor {blunder.target}"
    else:
        place, what = f"{args.file}:{blunder.line}", f"{blunder.source} -> {blunder.target}"
    return (
        f"{place}: likely blunder: {what} has a standardised residual"
        f" of {blunder.residual:.2f}, above {CRITICAL}"
    )
