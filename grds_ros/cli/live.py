"""What `run` and `simulate` share: both put a problem's readings into a fleet of agents."""

import argparse

from grds_ros.cli.main import warn
from grds_ros.cli.options import add_problem_options, load_problem
from grds_ros.cli.progress import progress
from grds_ros.errors import InputError
from grds_ros.graph.problem import Problem
from grds_ros.solver.solution import Solution
from grds_ros.solver.solve import solve
from grds_ros.supervisor.supervisor import Policy

MAX_SIMULATED = 2000


def add_live_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of a problem."""
    add_problem_options(parser)
    parser.add_argument("--robust", action="store_true", help=argparse.SUPPRESS)


def load_live_problem(args: argparse.Namespace) -> Problem:
    """Return the problem that the options describe."""
    if args.robust:
        raise InputError(
            "--robust: a fleet is judged against the least-squares answer here: use `grds solve`"
        )
    return load_problem(args)


def policy_of(args: argparse.Namespace) -> Policy:
    """Return the supervisor's policy for the shared options."""
    return Policy(args.scheme, args.seed, args.tolerance, cold=args.cold, rounds=args.rounds)


def failed_rehearsal(problem: Problem, args: argparse.Namespace) -> Solution | None:
    """Take a pose graph's rounds in one process, and return the outcome if it does not converge.

    That takes seconds, where a fleet would creep on for hours before it was given up.
    """
    if problem.space.linear or args.rounds is not None or len(problem.nodes) > MAX_SIMULATED:
        return None
    with progress("trying the rounds in one process"):
        solution = solve(problem, args.scheme, tolerance=args.tolerance, seed=args.seed)
    if solution.converged:
        return None
    warn("no fleet was started, since its rounds do not converge even in one process")
    return solution
