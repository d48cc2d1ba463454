"""Robots that own trajectories: rounds, bytes and time, beside GTSAM and the figures of dpgo."""

import os
import resource
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from grds_ros.api import Problem, read_problem, solve
from grds_ros.evaluation.score import align, score
from grds_ros.evaluation.trajectory_monitor import TrajectoryMonitor
from grds_ros.evaluation.trajectory_trials import run_trajectories
from grds_ros.sim.network import Faults
from grds_ros.sim.pose_graphs import with_false_closures
from grds_ros.sim.trajectory_runner import TrajectoryRunner
from grds_ros.trajectory.partition import into_runs
from trials.pose_graphs import city, drive, torus

DPGO = {
    "CSAIL": "1, 1",
    "INTEL": "1, 27",
    "MITb": ">1000",
    "M3500": "24, >1000",
    "kitti_00": ">1000",
    "parking-garage": "313, >1000",
    "sphere2500": "16, 89",
}
"""Iterations to 1 % and 0.1 % with five robots, from a central chordal start. They are from the
traces published with tjcunhao/distributed-pose-graph, where one robot moves an iteration."""


def graphs() -> Iterator[tuple[str, Problem]]:
    """Yield the public graphs, if they are there, and some simulated ones."""
    if folder := os.environ.get("GRDS_DATA"):
        yield from ((name, read_problem(Path(folder, "g2o", f"{name}.g2o"))) for name in DPGO)
    else:
        print("GRDS_DATA is not set, so the public graphs are left out")
    yield "city, 10000", city(10_000)[0]
    yield "torus, 5000", torus(5000)[0]


def measure(problem: Problem, robots: int) -> tuple[int, int, float, float]:
    """Return the rounds to stay within 1 % and 0.1 %, and the megabytes and CPU time of those.

    The time is that of all robots together, from a second run with no judge.
    """
    solution = solve(problem, robots=robots)
    assert solution.converged and solution.trajectories, solution.reason
    costs = np.array(solution.trajectories.costs) / solution.trajectories.optimum
    coarse, fine = (int(np.flatnonzero(costs > 1 + gap)[-1]) + 1 for gap in (1e-2, 1e-3))
    began = time.process_time()
    runner = TrajectoryRunner(into_runs(problem, robots), Faults(), 0)
    for name in runner.shares.names:
        runner.start(name)
    while runner.ticks < fine:
        runner.step()
    return coarse, fine, runner.bytes_sent / 1e6, time.process_time() - began


def gtsam_run(problem: Problem) -> tuple[float, float]:
    """Return the cost and the time of GTSAM's own start and Gauss-Newton, once it has its graph."""
    import gtsam

    planar = problem.space.dim == 3
    order = [0, 1, 2] if planar else [3, 4, 5, 0, 1, 2]  # In space it has rotation first.
    between = gtsam.BetweenFactorPose2 if planar else gtsam.BetweenFactorPose3
    prior = gtsam.PriorFactorPose2 if planar else gtsam.PriorFactorPose3
    graph, diagonal = gtsam.NonlinearFactorGraph(), gtsam.NonlinearFactorGraph()

    def pose(z: np.ndarray) -> object:
        return (
            gtsam.Pose2(*z) if planar else gtsam.Pose3(gtsam.Rot3.Quaternion(z[6], *z[3:6]), z[:3])
        )

    for (i, j), z, weight in zip(
        problem.edges.tolist(), problem.values, problem.information, strict=True
    ):
        weight = weight[np.ix_(order, order)]
        graph.add(between(i, j, pose(z), gtsam.noiseModel.Gaussian.Information(weight)))
        # Its planar start takes only diagonal noise.
        variances = np.linalg.inv(weight).diagonal()
        diagonal.add(between(i, j, pose(z), gtsam.noiseModel.Diagonal.Variances(variances)))
    for each in (graph, diagonal):
        held = gtsam.noiseModel.Diagonal.Sigmas(np.full(len(order), 1e-3))
        each.add(prior(0, pose(problem.space.identity()), held))
    began = time.process_time()
    start = gtsam.lago.initialize(diagonal) if planar else gtsam.InitializePose3.initialize(graph)
    try:
        result = gtsam.GaussNewtonOptimizer(graph, start).optimize()
    except RuntimeError:  # It found the system indeterminate.
        result = gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
    return 2 * graph.error(result), time.process_time() - began


def five_robots(problems: dict[str, Problem]) -> None:
    print(f"{'graph':15} to 1 % to 0.1 %      dpgo     MB  CPU s  GTSAM s ratio  GTSAM's cost")
    for name, problem in problems.items():
        (coarse, fine, size, ours), (cost, theirs) = measure(problem, 5), gtsam_run(problem)
        print(
            f"{name:15} {coarse:6} {fine:8} {DPGO.get(name, ''):>10} {size:5.2f} {ours:6.2f}"
            f" {theirs:8.3f} {ours / theirs:5.1f} {cost:13.6g}",
            flush=True,
        )
    print(f"Peak memory so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


def other_fleets(problems: dict[str, Problem]) -> None:
    print("\nRounds to 0.01 %, MB, and CPU s with the judge's, for 2, 10 and 20 robots")
    for name in DPGO if DPGO.keys() <= problems.keys() else problems:
        print(f"{name:15}", end="")
        for robots in 2, 10, 20:
            began, solution = time.process_time(), solve(problems[name], robots=robots)
            assert solution.converged and solution.trajectories, solution.reason
            size, seconds = solution.trajectories.bytes / 1e6, time.process_time() - began
            print(f" | {solution.rounds:4} {size:6.2f} {seconds:5.1f}", end="")
        print(flush=True)


def scaling() -> None:
    print("\nThe CPU s of `solve` with five robots, for 10,000 and 100,000 poses")
    for make in (city, drive):
        seconds = []
        for count in 10_000, 100_000:
            problem, began = make(count, 1)[0], time.process_time()
            assert solve(problem, robots=5).converged
            seconds.append(time.process_time() - began)
        print(f"{make.__name__:15}", np.round(seconds, 2), flush=True)


def bad_network(problem: Problem) -> None:
    ticks = []
    for seed in range(10):
        monitor = TrajectoryMonitor(into_runs(problem, 5))
        solution = run_trajectories(monitor, faults=Faults(0.3, 2), seed=seed)
        ticks.append(solution.rounds if solution.converged else None)
    print(f"\nTicks on CSAIL with 30 % loss and a delay of 2, by seed: {ticks}")


def false_closures() -> None:
    print("\nWith 20 % false closures: the position error over that of the clean graph, by seed")
    for make, count in (city, 1000), (drive, 4000), (torus, 500):
        ratios = []
        for seed in range(5):
            problem, truth = make(count, seed)
            robust = solve(with_false_closures(problem, 0.2, seed), robots=5, robust=True)
            ratios.append(
                _error(robust.states, truth, problem)
                / _error(solve(problem, robots=1).states, truth, problem)
            )
        print(f"{make.__name__:15}", np.round(ratios, 2), flush=True)


def _error(states: np.ndarray, truth: np.ndarray, problem: Problem) -> float:
    space = problem.space
    found, true = states[:, : space.axes], truth[:, : space.axes]
    return score(align(found, true), true).error


def main() -> None:
    problems = dict(graphs())
    five_robots(problems)
    scaling()
    if "CSAIL" in problems:
        bad_network(problems["CSAIL"])
    false_closures()
    other_fleets(problems)
