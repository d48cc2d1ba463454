"""What `run` and `simulate` share: both put a problem's readings into a fleet of agents."""

import argparse

import numpy as np

from grds_ros.cli.main import warn
from grds_ros.cli.progress import progress
from grds_ros.errors import InputError
from grds_ros.evaluation.solving import chosen_blocks, partition_for
from grds_ros.evaluation.trajectory_monitor import TrajectoryMonitor
from grds_ros.graph.problem import Problem
from grds_ros.solver.solution import Solution, asked_for
from grds_ros.solver.solve import BADLY_CONDITIONED, solve
from grds_ros.supervisor.supervisor import Policy

MAX_SIMULATED = 2000

_ROBUST_TOLERANCE = 0.05
"""In sigmas of a typical reading. A node keeps its robust weights while they are nearly right, so
a fleet comes to rest up to 0.01 sigma from the exact minimum."""


def blocks_of(problem: Problem, args: argparse.Namespace) -> TrajectoryMonitor | None:
    """Return the judge of the robots, if each node is to own a block of poses."""
    if args.robust and problem.space.linear:
        raise InputError("--robust: live nodes reject only wrong poses: use `grds solve`")
    partition = partition_for(problem, args.robots, args.scheme)
    if partition is None and problem.points is not None:
        partition = chosen_blocks(problem)
    if partition is None:
        return None
    return TrajectoryMonitor(partition, args.robust, asked_for(args.tolerance))


def policy_of(problem: Problem, args: argparse.Namespace) -> Policy:
    """Return the supervisor's policy for the shared options."""
    tolerance = args.tolerance
    if args.robust and asked_for(tolerance) is None:
        weights = np.einsum("kii->ki", problem.information)
        tolerance = _ROBUST_TOLERANCE / float(np.median(weights[weights > 0])) ** 0.5
    return Policy(args.scheme, args.seed, tolerance, cold=args.cold, rounds=args.rounds)


def failed_rehearsal(problem: Problem, args: argparse.Namespace) -> Solution | None:
    """Take a pose graph's rounds in one process, and return the outcome if it does not converge.

    That takes seconds, where a fleet would creep on for hours before it was given up.
    """
    if problem.space.linear or args.rounds is not None or len(problem.nodes) > MAX_SIMULATED:
        return None
    with progress("trying the rounds in one process"):
        solution = solve(
            problem, args.scheme, tolerance=args.tolerance, seed=args.seed, robust=args.robust
        )
    if solution.converged:
        return None
    warn("no fleet was started, since its rounds do not converge even in one process")
    if BADLY_CONDITIONED in (solution.reason or ""):
        warn("for a long chain of poses, give each node a block of them: --robots N")
    return solution
