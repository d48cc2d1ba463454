"""`solve`: a node for each state, or a node for each block of a pose graph's poses."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from grds_ros.errors import InputError
from grds_ros.evaluation.trajectory_monitor import TrajectoryMonitor
from grds_ros.evaluation.trajectory_trials import run_trajectories
from grds_ros.graph.problem import Problem
from grds_ros.solver import solve as by_states
from grds_ros.solver.central.nonlinear import check_nonlinear
from grds_ros.solver.solution import TOLERANCE, Solution, asked_for
from grds_ros.trajectory.least_squares import adjacency
from grds_ros.trajectory.partition import Partition, by_symbols, into_runs

_LONG_CHAIN_POSES, _LONG_CHAIN_HOPS = 500, 40
"""A graph of so many poses, some so many edges from the first, takes thousands of rounds with a
node for each pose, if it converges at all. That is not even tried."""


def solve(
    problem: Problem,
    scheme: str = "auto",
    *,
    tolerance: float = TOLERANCE,
    cold: bool = False,
    rounds: int | None = None,
    seed: int = 0,
    robust: bool = False,
    progress: by_states.Progress | None = None,
    robots: int | None = None,
) -> Solution:
    """Iterate until every node is within `tolerance` of the least-squares answer.

    Each connected component is tuned by itself. With `cold`, free nodes start at zero. With
    `rounds`, exactly that many are taken. `seed` serves the schemes `random` and `greedy`. With
    `robust`, wrong readings are rejected.

    `robots` cuts a pose graph into so many runs of consecutive poses, with a node for each. Unless
    a `tolerance` is given, they stop near the optimal cost, and `progress` is told the cost. Ids
    that are GTSAM's symbols name their robots, and long chains are cut without being asked.
    """
    by_states.check_stopping(tolerance, rounds)
    check_nonlinear(problem, scheme, cold, robust)

    def in_blocks(partition: Partition, tolerance: float | None) -> Solution:
        monitor = TrajectoryMonitor(partition, robust, tolerance)
        tell = progress or (lambda k, cost: None)
        return run_trajectories(monitor, rounds=rounds, show=lambda k: tell(k, monitor.costs[-1]))

    if partition := partition_for(problem, robots, scheme):
        return in_blocks(partition, asked_for(tolerance))
    may_cut = not problem.space.linear and scheme == "auto" and rounds is None
    if problem.points is None and not (may_cut and _is_long_chain(problem)):
        solution = by_states.solve(
            problem,
            scheme,
            tolerance=tolerance,
            cold=cold,
            rounds=rounds,
            seed=seed,
            robust=robust,
            progress=progress,
        )
        if not (may_cut and by_states.BADLY_CONDITIONED in (solution.reason or "")):
            return solution
    solution = in_blocks(chosen_blocks(problem), tolerance)
    assert solution.trajectories is not None
    return replace(solution, trajectories=replace(solution.trajectories, chosen=True))


def partition_for(problem: Problem, robots: int | None, scheme: str) -> Partition | None:
    """Return the robots that were asked for, or else those that the ids name, if any."""
    if scheme != "auto" and (robots is not None or problem.points is not None):
        raise InputError(
            f"scheme {scheme} tunes nodes of one state, not robots that own many poses"
        )
    if robots is not None:
        return into_runs(problem, robots)
    return by_symbols(problem) if scheme == "auto" else None


def chosen_blocks(problem: Problem) -> Partition:
    """Return blocks of about 1,000 poses, but from 2 to 5 of them: more only take more rounds."""
    poses = len(problem.nodes) - (0 if problem.points is None else int(problem.points.sum()))
    return into_runs(problem, min(max(poses // 1000, 2), 5, poses))


def _is_long_chain(problem: Problem) -> bool:
    count = len(problem.nodes)
    if count < _LONG_CHAIN_POSES:
        return False
    graph = adjacency(count, problem.edges, np.ones(len(problem.edges)))
    hops = dijkstra(graph, directed=False, indices=0, unweighted=True)
    return bool(hops[np.isfinite(hops)].max() >= _LONG_CHAIN_HOPS)
