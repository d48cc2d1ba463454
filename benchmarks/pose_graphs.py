"""A node a pose in `solve`: the small public graphs, and the error that outliers leave."""

import os
import runpy
import time
from pathlib import Path

import numpy as np

from grds_ros.geometry.names import space_named
from grds_ros.io.readings import read_problem
from grds_ros.solver.central.answer import Central
from grds_ros.solver.linearization import Linearization
from grds_ros.solver.solve import solve

SEEDS = 30
NETWORKS = runpy.run_path(str(Path(__file__).parents[1] / "test/solver/camera_networks.py"))


def public_graphs(folder: Path) -> None:
    """Solve the graphs that are small enough for a node a pose."""
    print(f"{'graph':12} {'converged':>9} {'rounds':>6} {'cost':>10} {'central':>10} {'CPU s':>6}")
    for path in sorted(folder.glob("*Grid3D.g2o")):
        problem, began = read_problem(path), time.process_time()
        solution = solve(problem)
        seconds = time.process_time() - began
        cost, best = (
            Linearization(problem, x).cost for x in (solution.states, Central(problem).states)
        )
        print(
            f"{path.stem:12} {solution.converged!s:>9} {solution.rounds:6}"
            f" {cost:10.6g} {best:10.6g} {seconds:6.1f}"
        )


def outliers(name: str, sees: int) -> None:
    """Print the robust error with 20 % outliers, over that of least squares with none."""
    space, ratios, converged = space_named(name), [], 0
    for seed in range(SEEDS):
        clean, truth = NETWORKS["camera_network"](space, seed, count=24, sees=sees)
        solution = solve(NETWORKS["with_outliers"](clean, seed)[0], robust=True)
        robust, plain = (
            NETWORKS["position_error"](space, states, truth)
            for states in (solution.states, Central(clean).states)
        )
        ratios.append(robust / plain)
        converged += solution.converged
    above = sum(ratio > 2 for ratio in ratios)
    print(
        f"{name:8} {sees:4} {converged:9} {np.median(ratios):6.2f} {max(ratios):6.2f} {above:7}",
        flush=True,
    )


def main() -> None:
    if folder := os.environ.get("GRDS_DATA"):
        public_graphs(Path(folder) / "g2o")
    else:
        print("GRDS_DATA is not set, so the public graphs are left out")
    print(f"\nError with 20 % outliers over the error with none: 24 devices, {SEEDS} seeds")
    print(f"{'state':8} sees converged median  worst above 2")
    for name, sees in [("se3", 8), ("se3", 6), ("se3", 4), ("se2", 6), ("vector3", 6)]:
        outliers(name, sees)
