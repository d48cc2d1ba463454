"""CPU and memory of an estimator at 20 Hz and degree 4, beside a bare rclpy node.

Five estimators and five bare nodes run at once, a process each, and each five are fully linked.
Both kinds get a reading of every neighbour five times a second: a new one, or the same again.
"""

import json
import os
import statistics
import tempfile
from pathlib import Path

from grds_ros.bootstrap.availability import why_no_ros
from grds_ros.bootstrap.processes import run_nodes
from grds_ros.cli.table import table
from grds_ros.config.fleet import Fleet, read_fleet
from grds_ros.config.node_spec import NodeSpec
from grds_ros.config.nodes import fleet_nodes
from grds_ros.sim.fleet_problem import fleet_problem
from grds_ros.sim.network import Faults
from grds_ros.sim.problem_runner import ProblemRunner
from grds_ros.supervisor.supervisor import Policy

SECONDS = 15.0
SETTLING = 35.0
"""Seconds. Poses take that long to come to rest, since their robust weights settle first."""
NAMES = "abcde"


def main() -> None:
    if reason := why_no_ros():
        print(f"Skipped: {reason}")
        return
    rows = [["state", "regime", "estimator CPU", "bare CPU", "ratio", "estimator MB", "bare MB"]]
    for state, rest in ("scalar", []), ("vector3", [1, 2]), ("se3", [1, 2, 0, 0, 0, 1]):
        for samples, readings in (0, "changing"), (1, "at rest"):
            with tempfile.TemporaryDirectory() as folder:
                fleet = clique(Path(folder, "fleet.yaml"), state, rest, samples)
                rows.append([f"{state}, {readings}", *measure(fleet, bool(samples))])
    print(table(rows))


def clique(path: Path, state: str, rest: list[int], samples: int) -> Fleet:
    nodes = {
        name: {"truth": [place, *rest], "sees": [other for other in NAMES if other != name]}
        for place, name in enumerate(NAMES)
    }
    nodes["a"] |= {"anchor": nodes["a"]["truth"], "anchor_sigma": [0.01]}
    simulation = {"samples": samples, "sigma": 0.01}
    path.write_text(
        json.dumps({"version": 1, "state": state, "simulation": simulation, "nodes": nodes})
    )
    return read_fleet(path)


def bare_nodes(fleet: Fleet) -> list[NodeSpec]:
    runner = ProblemRunner(fleet_problem(fleet), Policy(), Faults(), seed=0).start_all()
    while not all(host.agent.regime.lockstep for host in runner.hosts.values()):
        runner.step()
    for _ in range(3):
        runner.step()
    return [
        NodeSpec(
            "benchmarks.bare_node",
            "bare",
            f"/bare/{name}",
            {
                "broadcast": json.dumps(host.output.broadcast._asdict()),
                "packet": host.output.packet.hex(),
                "status": json.dumps(runner.statuses[name]._asdict()),
            },
        )
        for name, host in runner.hosts.items()
    ]


def measure(fleet: Fleet, rests: bool) -> list[str]:
    from grds_ros.ros.process.session import ros_session
    from grds_ros.ros.trials.watcher import Watcher

    specs = fleet_nodes(fleet, sensors=True) + bare_nodes(fleet)
    with run_nodes(specs, log_level="error") as processes, ros_session() as session:
        ours, bare = session.add(Watcher, fleet.name), session.add(Watcher, "bare")

        def linked() -> bool:
            links = [len(status.peers) for status in ours.statuses.values()]
            links += [status.readings for status in bare.statuses.values()]
            return ours.report is not None and links == [4] * 10

        if not session.spin(120, until=linked):
            raise RuntimeError("the nodes did not find each other")
        session.spin(10, until=lambda: ours.report.lockstep)
        session.spin(SETTLING if rests else 3)
        pids = [
            [child.process.pid for child in processes.children if child.specs[0].name == kind]
            for kind in ("estimator", "bare")
        ]
        before = [sum(map(cpu_seconds, group)) for group in pids]
        session.spin(SECONDS)
        shares = [
            (sum(map(cpu_seconds, group)) - start) / SECONDS / len(group)
            for group, start in zip(pids, before, strict=True)
        ]
        memory = [statistics.mean(map(megabytes, group)) for group in pids]
        regime = "lockstep" if ours.report.lockstep else "free-running"
    cells = [f"{share:.1%}" for share in shares]
    return [regime, *cells, f"{shares[0] / shares[1]:.2f}", *(f"{size:.0f}" for size in memory)]


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(pid: int) -> float:
    """Return the resident set."""
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
