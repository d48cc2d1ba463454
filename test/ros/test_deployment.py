"""docs/deployment.md, followed with the shipped files on a network with no multicast."""

import re
import shlex
import shutil
import signal
import subprocess
from functools import partial
from importlib.util import find_spec

import pytest
from namespaces import Network, children, skip_unless_possible, without_launch
from observer import observing

from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import read_fleet
from grds_ros.config.nodes import fleet_nodes
from grds_ros.evaluation.links import expected_links
from grds_ros.evaluation.traffic import forecast_traffic
from grds_ros.io.saved_state import read_state
from grds_ros.sim.fleet_problem import fleet_problem

OWN_PROCESS = True
CONFIG = share_folder("config")
HAS_LAUNCH = bool(find_spec("launch_ros") and shutil.which("ros2"))
MULTICAST = "ip daddr 224.0.0.0/4"
FLEET = """\
version: 1
state: vector3
estimator: {state_file: "FOLDER/{id}.json"}
nodes:
  base: {anchor: [0, 0, 0], sees: [robot1]}
  robot1: {truth: [1, 2, 3], sees: [base, robot2]}
  robot2: {truth: [4, 5, 6], sees: [base]}
"""
RATE = 20
IDS = ["base", "robot1", "robot2"]


def assignments(file):
    return dict(re.findall(r'^(\w+)="?(.*?)"?$', (CONFIG / file).read_text(), re.MULTILINE))


UNIT, SETTINGS = assignments("grds@.service"), assignments("grds.env")


class Site:
    """A machine for each static peer. The first runs the supervisor too."""

    def __init__(self, network, fleet):
        self.fleet = fleet
        self.network = network
        addresses = SETTINGS["ROS_STATIC_PEERS"].split(";")
        self.machines = dict(zip(IDS, map(network.add, addresses), strict=True))
        for machine in self.machines.values():
            machine.drop(MULTICAST)

    def start(self, instance, host, settings=SETTINGS):
        """Do what `systemctl start grds@INSTANCE` does on a machine."""
        ids = [host] if instance == "robot" else []
        (spec,) = fleet_nodes(self.fleet, ids, supervisor=not ids)
        folder = self.network.folder
        specifiers = {"%i": instance, "%l": host, "%t": str(folder), "$$": "$"}

        def words(key):
            return shlex.split(re.sub(r"%\w|\$\$", lambda found: specifiers[found[0]], UNIT[key]))

        environment = dict(word.split("=") for word in words("Environment")) | settings
        environment |= {"GRDS_SETUP": "/dev/null", "GRDS_FLEET": self.fleet.path}
        command = words("ExecStart") if HAS_LAUNCH else without_launch(spec)
        return self.machines[host].start(command, environment)

    def observed(self):
        """The observer knows every machine, though none lists it: so may an operator's laptop."""
        return observing(self.network, self.fleet, fleet_problem(self.fleet), SETTINGS)


@pytest.fixture
def site(private_network, tmp_path):
    skip_unless_possible(private_network)
    file = tmp_path / "my fleet.yaml"
    file.write_text(FLEET.replace("FOLDER", str(tmp_path)))
    with Network(tmp_path) as network:
        yield Site(network, read_fleet(file))


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is missing")
@pytest.mark.parametrize("instance", ["robot", "supervisor"])
def test_systemd_accepts_the_unit(instance, tmp_path):
    unit = shutil.copy(CONFIG / "grds@.service", tmp_path / f"grds@{instance}.service")
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verdict.returncode == 0 and "grds" not in verdict.stderr, verdict.stderr
    assert (share_folder("launch") / f"{instance}.launch.py").is_file()


def test_without_static_peers_the_nodes_stay_apart(site):
    pair = IDS[:2]
    for host in pair:
        site.start("robot", host, settings={})
    with site.observed() as fleet:
        statuses = fleet.watcher.statuses

        def has_tried_for_long(host):
            return host in statuses and statuses[host].readings and statuses[host].sequence > 160

        fleet.until("160 ticks", lambda: all(map(has_tried_for_long, pair)))
    for host in pair:
        assert site.machines[host].counters("faults")[0]["packets"] > 0
        assert not statuses[host].peers
        assert "no neighbours" in " ".join(statuses[host].warnings)


def test_a_deployed_fleet_converges_within_its_bandwidth_restarts_and_stops(site):
    services = {host: site.start("robot", host) for host in IDS}
    supervisor = site.start("supervisor", "base")
    with site.observed() as fleet:
        fleet.until("start", lambda: fleet.is_settled(IDS))
        predicted = forecast_traffic(site.fleet, expected_links(site.fleet))["robot1"].sent_at_rest
        fleet.until("rest", partial(is_at_rest, fleet, {}))
        print(f"predicted for robot1: {predicted} B/s")
        sent = bytes_a_second(site.machines["robot1"], fleet, "robot1")
        assert sent == pytest.approx(predicted, rel=0.1)

        dying = services["robot2"]
        status = dying.end(pid=children(dying.pid)[0] if HAS_LAUNCH else None)
        assert UNIT["Restart"] in (["always", "on-failure"] if status else ["always"])
        print(f"when its node is killed, the service ends with status {status}")
        services["robot2"] = site.start("robot", "robot2")
        epoch = fleet.watcher.report.epoch
        fleet.until("restart", lambda: fleet.is_settled(IDS) and fleet.watcher.report.epoch > epoch)
        estimate = list(fleet.estimates["robot2"].value)

    # robot2 stops first, since its answer changes when a neighbour leaves.
    for service in services.pop("robot2"), *services.values(), supervisor:
        assert service.end(getattr(signal, UNIT["KillSignal"])) == 0
    assert "Traceback" not in site.network.logs()
    saved = read_state(site.network.folder / "robot2.json", "robot2", site.fleet.space)
    assert saved.estimate == pytest.approx(estimate, abs=1e-5)


def is_at_rest(fleet, seen):
    """Rounds pause once no node moves."""
    if not (status := fleet.watcher.statuses.get("robot1")):
        return False
    return status.sequence - seen.setdefault((status.epoch, status.round), status.sequence) > 20


def bytes_a_second(machine, fleet, host):
    """Count the IP bytes for DDS's odd ports, which take data. The even ones serve discovery.

    Seconds are counted in the node's ticks, of which a busy machine misses some.
    """

    def tick():
        return fleet.watcher.statuses[host].sequence if host in fleet.watcher.statuses else 0

    fleet.until("a status", tick)
    first = tick()
    machine.count("udp dport & 1 == 1", "udp dport & 1 == 0")
    fleet.until("200 ticks", lambda: tick() >= first + 200)
    data, discovery = (
        each["bytes"] * RATE / (tick() - first) for each in machine.counters("tally")
    )
    print(f"{host} sends {data:.0f} B/s of data and {discovery:.0f} B/s for discovery")
    return data
