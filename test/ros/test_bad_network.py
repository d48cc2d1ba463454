"""One process a machine, over UDP that loses 30 % of its packets and delays the rest.

`pytest -s` prints the time of each recovery.
"""

import json

import pytest
from namespaces import Network, skip_unless_possible, without_launch
from observer import observing
from reference_fleets import noisy_problem

from grds_ros.config.fleet import read_fleet
from grds_ros.config.nodes import fleet_nodes
from grds_ros.graph.problem import Problem

OWN_PROCESS = True
EDGES = ["ab", "bc", "cd", "da", "bd"]
LOSS = "meta l4proto udp numgen random mod 100 < 30"
DELAY = "30+20"  # Milliseconds on each machine's link, so twice between two of them.
DDS = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}


class Rig:
    """Nodes a to d, of which a is the anchor, and the supervisor s."""

    def __init__(self, network, fleet):
        self.specs = dict(zip("abcds", fleet_nodes(fleet), strict=True))
        self.machines = {
            name: network.add(f"192.0.2.{number}", DELAY)
            for number, name in enumerate(self.specs, 1)
        }
        self.split(self.specs)
        self.running = {}
        for name in self.specs:
            self.start(name)

    def start(self, name):
        self.running[name] = self.machines[name].start(without_launch(self.specs[name]), DDS)

    def split(self, *sides):
        for side in sides:
            others = [m.address for name, m in self.machines.items() if name not in side]
            for name in side:
                self.machines[name].drop(LOSS, *(f"ip saddr {other}" for other in others))


def problem_of(seed):
    return noisy_problem(EDGES, seed, dim=2, fixed="a", spread=4.0)


@pytest.fixture
def live(private_network, tmp_path):
    skip_unless_possible(private_network)
    problem = problem_of(0)
    nodes = {"a": {"anchor": problem.known[0].tolist()}, "b": {}, "c": {}, "d": {}}
    file = tmp_path / "fleet.yaml"
    file.write_text(json.dumps({"version": 1, "state": "vector2", "nodes": nodes}))
    fleet = read_fleet(file)
    with Network(tmp_path) as network:
        rig = Rig(network, fleet)
        with observing(network, fleet, problem, DDS) as observer:
            yield rig, observer


def test_the_fleet_returns_to_the_answer_and_to_lockstep_after_every_fault(live):
    """Readings contradict each other, so each fault changes the answer."""
    rig, fleet = live
    fleet.until("start", lambda: fleet.is_settled("abcd"))
    assert rig.machines["b"].counters("faults")[0]["packets"] > 20
    assert rig.machines["b"].round_trip() > 0.02

    rig.split("abs", "cd")
    fleet.until(
        "partition",
        lambda: fleet.is_settled("ab") and fleet.has_answer("cd", anchored=False, lockstep=False),
    )
    rig.split("abcds")
    fleet.until("healing", lambda: fleet.is_settled("abcd"))

    rig.running["c"].end()
    fleet.until("node killed", lambda: fleet.has_answer("abd"))
    rig.start("c")
    fleet.until("node restarted", lambda: fleet.is_settled("abcd"))

    rig.running["s"].end()
    other = problem_of(1)
    fleet.problem = Problem.of(other.readings(), fleet.problem.anchors())
    fleet.until("supervisor killed, new readings", lambda: fleet.has_answer("abcd", lockstep=False))
    rig.start("s")
    fleet.until("supervisor restarted", lambda: fleet.is_settled("abcd"))
