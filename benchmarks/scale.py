"""Time and memory on small worlds of 2,000 to 200,000 nodes, beside scipy's sparse solvers.

Times are CPU seconds, the best of three for the quick ones.
Memory is the peak of what the work allocates.
"""

import inspect
import resource
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, eigsh, splu

from benchmarks.optimal import timed
from benchmarks.rounds import simulated
from grds_ros.cli.table import table
from grds_ros.graph.problem import Problem
from grds_ros.solver.equations import Equations
from grds_ros.solver.rounds import iterate
from grds_ros.solver.solve import solve
from grds_ros.solver.start import cold_start
from grds_ros.tuning.schemes import tune

SIZES = (2_000, 20_000, 200_000)
LARGEST_FACTORED = 20_000
"""The factors of a small world fill in, and past this size need gigabytes."""


def main() -> None:
    problems = [simulated(f"watts-strogatz:{size}") for size in SIZES]
    columns = [ours(problem) for problem in problems]
    unit = 1 if sys.platform == "darwin" else 1024
    resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    for column, problem in zip(columns, problems, strict=True):
        column.update(scipys(problem))
    rows = [["nodes", *(f"{size:,}" for size in SIZES), "growth"]]
    for name in columns[0]:
        values = [column[name] for column in columns if name in column]
        cells = [f"{value:.3g}" for value in values] + ["-"] * (len(SIZES) - len(values))
        growth = ", ".join(f"{ratio:.1f}" for ratio in np.divide(values[1:], values[:-1]))
        rows.append([name, *cells, growth])
    print(table(rows, "<" + ">" * (len(SIZES) + 1)))
    print(f"Peak resident memory before scipy's turn, of the whole process: {resident:.0f} MB")


def ours(problem: Problem) -> dict[str, float]:
    network = problem.network()

    def tune_and_iterate() -> None:
        rounds = iterate(network, Equations(problem), tune(network), cold_start(problem))
        next(islice(rounds, solution.rounds, None))

    seconds, solution = timed(lambda: solve(problem, cold=True), 3)
    if not solution.converged:
        raise SystemExit(f"{len(problem.nodes)} nodes: {solution.reason}")
    return {
        "rounds to 1e-6": solution.rounds,
        "tuning, s": timed(lambda: tune(network), 3)[0],
        "tuning and rounds, s": timed(tune_and_iterate, 3)[0],
        "solve, with its central check, s": seconds,
        "grds solve, from a file, s": command_seconds(problem),
        "tuning, MB": peak_megabytes(lambda: tune(network)),
        "solve, MB": peak_megabytes(lambda: solve(problem, cold=True)),
    }


def command_seconds(problem: Problem) -> float:
    """Time one run of the whole command: start-up, reading, solving and printing."""
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        rows = np.hstack([problem.edges, problem.values])
        np.savetxt(file, rows, "%d,%d,%.6f", header="from,to,value", comments="")
        file.flush()
        command = [sys.executable, "-m", "grds_ros", "solve", file.name, "--cold", "--json"]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command, check=True, capture_output=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def scipys(problem: Problem) -> dict[str, float]:
    """Time scipy on the ready-made, diagonally scaled normal equations."""
    equations = Equations(problem)
    scale = sparse.diags(1 / np.sqrt(equations.normal.diagonal()))
    matrix = (scale @ equations.normal @ scale).tocsr()
    right = scale @ equations.pull(np.zeros(len(problem.nodes)))
    start = np.random.default_rng(0).standard_normal(len(right))
    relative = "tol" if "rtol" not in inspect.signature(cg).parameters else "rtol"

    def factor_and_solve() -> None:
        grounded = matrix[1:, 1:].tocsc()
        splu(grounded, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(right[1:])

    times = {
        "scipy eigsh, both ends, s": timed(
            lambda: eigsh(matrix, 4, which="BE", tol=0.05, v0=start)
        )[0],
        "scipy cg, s": timed(lambda: cg(matrix, right, atol=0.0, **{relative: 1e-8}), 3)[0],
    }
    if len(right) <= LARGEST_FACTORED:
        times["scipy splu, s"] = timed(factor_and_solve)[0]
    return times


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
