"""The real agents on a faulty network: ticks against loss, recovery and memory."""

import gc
import statistics
import sys

import numpy as np

from benchmarks.rounds import simulated
from grds_ros.cli.table import table
from grds_ros.evaluation.monitor import ConvergenceMonitor
from grds_ros.evaluation.trials import settle, simulate
from grds_ros.measurements.difference import Difference
from grds_ros.sim.events import Event, apply, remaining
from grds_ros.sim.network import Faults
from grds_ros.sim.problem_runner import ProblemRunner
from grds_ros.supervisor.supervisor import Policy

GRAPHS = ("small-world", "circulant:36,1,2", "grid:8x8", "ring:20")
LOSSES = (0.0, 0.1, 0.3, 0.5)
SEEDS = range(3)
PAUSE = 400
"""Ticks between a recovery and the next fault. The supervisor keeps its back-off meanwhile."""
AGENT_TICKS = 1_000_000


def main() -> None:
    print(f"Ticks from power-on to an error of 1e-6, median of {len(SEEDS)} seeds:")
    print(table([["graph", *(f"{p:.0%} loss" for p in LOSSES), "30% / 0%"], *map(loss, GRAPHS)]))
    print("\nTicks from a fault to the new answer, on the small world at 10% loss:")
    print(table([["fault", "ticks"], *recovery()]))
    print(f"\nBlocks that Python holds, as an agent makes {AGENT_TICKS:,} ticks:")
    print(table([["ticks", "blocks", "epochs"], *memory()]))


def loss(graph: str) -> list[str]:
    problem, medians = simulated(graph), {}
    for share in LOSSES:
        runs = [simulate(problem, Policy(seed=seed), Faults(share)) for seed in SEEDS]
        if not all(solution.converged for solution, _ in runs):
            raise RuntimeError(f"{graph} did not converge at a loss of {share}")
        medians[share] = statistics.median(ticks for _, ticks in runs)
    return [graph, *(f"{n:.0f}" for n in medians.values()), f"{medians[0.3] / medians[0.0]:.1f}"]


def recovery() -> list[list[str]]:
    """Each fault strikes the same fleet, some time after it has recovered from the last."""
    runner = ProblemRunner(simulated("small-world"), Policy(), Faults(0.1), seed=0).start_all()
    clique = tuple(map(str, range(6)))
    faults = {
        "a node is killed": [Event(0, "crash", ("0",))],
        "it starts with no memory": [Event(0, "restart", ("0",))],
        "a node freezes": [Event(0, "freeze", ("6",))],
        "it thaws": [Event(0, "thaw", ("6",))],
        "a partition": [Event(0, "partition", clique)],
        "it heals": [Event(0, "heal")],
        "the supervisor and a node restart": [
            Event(0, "restart-supervisor"),
            Event(0, "restart", ("1",)),
        ],
        "the supervisor and a node are killed": [
            Event(0, "crash-supervisor"),
            Event(0, "crash", ("1",)),
        ],
    }
    rows = []
    for name, events in faults.items():
        for _ in range(PAUSE):
            runner.step()
        started = runner.ticks
        for event in events:
            apply(event, runner)
        solution = settle(
            runner, ConvergenceMonitor(remaining(runner), runner.policy, False, supervised=False)
        )
        rows.append([name, str(runner.ticks - started) if solution.converged else "never"])
    return rows


def memory() -> list[list[str]]:
    """Two nodes, with readings that keep coming, loss, delay, and a restart now and then."""
    runner = ProblemRunner(simulated("line:2"), Policy(), Faults(0.2, 2), seed=0).start_all()
    steady, other = runner.problem.nodes
    front_end, rng, rows = runner.hosts[steady].agent.front_end, np.random.default_rng(0), []
    for tick in range(1, AGENT_TICKS + 1):
        if tick % 10 == 0:
            front_end.add(other, Difference(rng.normal(size=1), np.eye(1)), stamp=tick)
        if tick % 5000 == 2500:
            runner.start(other)
        runner.step()
        if tick % (AGENT_TICKS // 5) == 0:
            gc.collect()
            epochs = runner.hosts[steady].agent.regime.epoch
            rows.append([f"{tick:,}", f"{sys.getallocatedblocks():,}", str(epochs)])
    return rows
