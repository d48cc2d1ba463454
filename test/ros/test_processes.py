"""Fleets of child processes: who hears whom, and that nothing outlives its parent."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from rclpy.node import Node

from grds_ros.bootstrap.isolation import DISCOVERY_LIMIT
from grds_ros.bootstrap.processes import NodeDiedError, run_nodes
from grds_ros.config.node_spec import NodeSpec
from grds_ros.msg import Reading
from grds_ros.ros.process.session import ros_session

HERE = Path(__file__).parent

PARENT = """
import sys
from rclpy.node import Node
from grds_ros.bootstrap.processes import run_nodes
from grds_ros.ros.process.session import ros_session
from test_processes import beacons, listen

try:
    with run_nodes(beacons(2, word=sys.argv[2])) as processes, ros_session() as session:
        heard = listen(session)
        if sys.argv[1] == "running":
            assert session.spin(60, until=lambda: len(heard) == 2 and all(heard.values()))
        print(*(child.process.pid for child in processes.children), flush=True)
        session.spin(120)
except KeyboardInterrupt:
    sys.exit(130)
"""


def beacons(count, **parameters):
    return [NodeSpec("sample_nodes.beacon", "b", f"/n{i}", parameters) for i in range(count)]


def listen(session):
    """Return a live map from each beacon to the number of beacons that it has heard."""
    heard = {}
    node = session.add(Node, "listener")
    node.create_subscription(
        Reading, "/beacons", lambda m: heard.update({m.target: m.value[0]}), 99
    )
    return heard


def all_hear_all(session, heard, count):
    return session.spin(120, until=lambda: list(heard.values()) == [count] * count)


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def shared_memory_of(pid):
    paths = re.findall(r"/dev/shm/fast\S+", Path(f"/proc/{pid}/maps").read_text())
    return {path for path in paths if os.path.exists(path)}


def test_small_fleet_has_a_process_each_and_keeps_off_stdout(capfd):
    with run_nodes(beacons(2, word="é: [1]")) as processes, ros_session() as session:
        heard = listen(session)
        assert all_hear_all(session, heard, 2)
        processes.check()
    assert set(heard) == {"/n0/b é: [1]", "/n1/b é: [1]"}
    assert [child.process.returncode for child in processes.children] == [0, 0]
    assert capfd.readouterr() == ("", "a beacon's print\n" * 2)


def test_fleet_past_the_discovery_limit_misses_no_link():
    count = DISCOVERY_LIMIT + 4
    with run_nodes(beacons(count, period=2.0)) as processes, ros_session() as session:
        assert all_hear_all(session, listen(session), count)
    assert len(processes.children) < DISCOVERY_LIMIT


def test_two_fleets_do_not_meet_whatever_the_environment_says(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "7")
    monkeypatch.setenv("ROS_DISCOVERY_SERVER", "127.0.0.1:11811")
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_absent_cpp")
    with run_nodes(beacons(1, word="first")) as first, ros_session() as outer:
        heard_outside = listen(outer)
        with run_nodes(beacons(1, word="second")) as second, ros_session() as inner:
            heard_inside = listen(inner)
            assert all_hear_all(inner, heard_inside, 1) and all_hear_all(outer, heard_outside, 1)
    assert len({7, first.domain, second.domain}) == 3
    assert (list(heard_outside), list(heard_inside)) == (["/n0/b first"], ["/n0/b second"])


def test_dead_child_is_noticed_and_says_why(tmp_path):
    with (tmp_path / "log").open("w") as log, run_nodes(beacons(1, word=""), log=log) as processes:
        processes.children[0].process.wait(60)
        with pytest.raises(NodeDiedError, match="the process of /n0/b exited with status 2"):
            processes.check()
    assert (tmp_path / "log").read_text() == "word: must not be empty\n"


def test_fleet_works_when_a_fifth_of_the_packets_are_lost(private_network):
    if not private_network or not shutil.which("nft"):
        pytest.skip("needs root and nftables")
    rules = """table inet loss { chain input { type filter hook input priority 0;
        meta l4proto udp numgen random mod 5 == 0 counter drop; }; }"""
    subprocess.run(["nft", "-f", "-"], input=rules, text=True, check=True)
    try:
        with run_nodes(beacons(3)), ros_session() as session:
            assert all_hear_all(session, listen(session), 3)
        assert "packets 0 " not in subprocess.check_output(["nft", "list", "ruleset"], text=True)
    finally:
        subprocess.run(["nft", "delete", "table", "inet", "loss"], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("number", "moment", "word", "status"),
    [
        (signal.SIGINT, "starting", "hello", 130),
        (signal.SIGINT, "running", "hello", 130),
        (signal.SIGTERM, "running", "hang", 143),
        (signal.SIGKILL, "starting", "hello", -9),
        (signal.SIGKILL, "running", "hang", -9),
    ],
)
def test_nothing_outlives_the_parent(number, moment, word, status):
    with subprocess.Popen(
        [sys.executable, "-c", PARENT, moment, word],
        cwd=HERE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as parent:
        children = [int(pid) for pid in parent.stdout.readline().split()]
        watched = [parent.pid, *children] if moment == "running" else [parent.pid]
        files = set().union(*map(shared_memory_of, watched))
        os.killpg(parent.pid, number)  # As a terminal does.
        _, errors = parent.communicate(timeout=60)
    assert (len(children), parent.returncode) == (2, status)
    assert errors.replace("a beacon's print\n", "") == ""
    deadline = time.monotonic() + 30
    while any(map(alive, children)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not any(map(alive, children))
    assert not any(map(os.path.exists, files))
