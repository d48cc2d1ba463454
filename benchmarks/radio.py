"""The bytes and packets that real agents send, and what an access point must carry for them."""

import json
import statistics
import tempfile
from pathlib import Path

from benchmarks.rounds import simulated
from grds_ros.cli.table import table
from grds_ros.config.fleet import Fleet, read_fleet
from grds_ros.evaluation.links import expected_links
from grds_ros.evaluation.traffic import Counted, counted_traffic, forecast_traffic
from grds_ros.sim.network import Faults
from grds_ros.sim.problem_runner import ProblemRunner
from grds_ros.sim.scene.layout import scene_of
from grds_ros.sim.scene.runner import SceneRunner
from grds_ros.supervisor.supervisor import Policy

FLEETS = 10, 50, 200


def main() -> None:
    cases = {
        f"scalar of {size}, {state}": each for size in (10, 100) for state, each in scalars(size)
    }
    with tempfile.TemporaryDirectory() as folder:
        fleet = robots(Path(folder, "fleet.yaml"))
    cases["moving se2 robot"] = driving(fleet)
    rows = [
        [
            "node of degree 4 at 20 Hz",
            "B/s",
            "packets/s",
            *(f"{n}: Mbit/s, packets/s" for n in FLEETS),
        ]
    ]
    for name, (sent, packets) in cases.items():
        # Each packet is on the air twice: to the access point, and from it.
        loads = (f"{16e-6 * n * sent:.1f}, {2 * n * packets:,.0f}" for n in FLEETS)
        rows.append([name, f"{sent:,.0f}", f"{packets:.0f}", *loads])
    print(table(rows))
    predicted = forecast_traffic(fleet, expected_links(fleet)).values()
    mean_sent = statistics.mean(each.sent for each in predicted)
    print(f"\n`grds check` predicts {mean_sent:,.0f} B/s for the robot.")


def scalars(size: int) -> list[tuple[str, Counted]]:
    problem = simulated(f"circulant:{size},1,2")
    runner = ProblemRunner(problem, Policy("chebyshev"), Faults(), seed=0).start_all()
    while not (runner.reports and runner.reports[0].lockstep):
        runner.step()
    converging = mean(counted_traffic(runner, 10))
    while any(host.agent.regime.lockstep.busy for host in runner.hosts.values()):
        runner.step()
    counted_traffic(runner, 20)
    return [("converging", converging), ("at rest", mean(counted_traffic(runner, 100)))]


def robots(path: Path) -> Fleet:
    """Five robots that each see all the others, five times a second."""
    names = [f"robot{k}" for k in range(5)]
    nodes = {
        name: {
            "truth": [3 * k, 0, 0],
            "initial_pose": [3 * k, 0, 0],
            "sees": [n for n in names if n != name],
        }
        for k, name in enumerate(names)
    }
    document = {
        "version": 1,
        "state": "se2",
        "estimator": {"odometry_topic": "odom", "sighting_topics": ["seen/{peer}"]},
        "simulation": {"range": 50, "field_of_view": 6.3},
        "nodes": nodes,
    }
    path.write_text(json.dumps(document))
    return read_fleet(path)


def driving(fleet: Fleet) -> Counted:
    runner = SceneRunner(scene_of(fleet))
    counted_traffic(runner, 100, runner.advance)
    return mean(counted_traffic(runner, 300, runner.advance))


def mean(counts: dict[str, Counted]) -> Counted:
    return Counted(*map(statistics.mean, zip(*counts.values(), strict=True)))
