"""The launch files, run by launch_ros itself wherever it is installed."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest

from grds_ros.bootstrap.share import share_folder
from grds_ros.msg import FleetStatus

pytest.importorskip("launch_ros")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is missing")

FLEET = """\
version: 1
state: vector2
nodes:
  007: {anchor: [0, 1.5], allowed_peers: [b]}
  b: {tolerance: 5e-06}
"""


@contextmanager
def launched(file, *arguments):
    command = ["ros2", "launch", str(share_folder("launch") / file), *arguments]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "start_new_session": True}
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield
        finally:
            os.killpg(process.pid, signal.SIGINT)
            output = process.communicate(timeout=60)[0]
            print(output)
    assert "Traceback" not in output and "process has died" not in output


def until_converged(bench, nodes):
    reports = []
    bench.node.create_subscription(FleetStatus, "/grds/status", reports.append, 10)
    bench.until(lambda: reports and reports[-1].converged and reports[-1].nodes == nodes)
    return reports[-1]


def test_the_default_fleet_converges(bench):
    bench.watch("drone5")
    with launched("fleet.launch.py"):
        assert until_converged(bench, 6).scheme == "matched"
        assert list(bench.estimates["drone5"].value) == pytest.approx([16, 0, 3], abs=0.3)


def test_a_large_fleet_is_packed(bench):
    with launched("fleet.launch.py", f"fleet:={share_folder('config') / 'small_world.yaml'}"):
        assert until_converged(bench, 22).parts == 1


def test_robots_and_the_supervisor_start_separately_from_one_file(bench, tmp_path):
    file = tmp_path / "my fleet.yaml"
    file.write_text(FLEET)
    bench.watch("b")
    bench.sensor("b", "007", [-1, -1])
    with (
        launched("robot.launch.py", f"fleet:={file}", "id:=007"),
        launched("robot.launch.py", f"fleet:={file}", "id:=b"),
        launched("supervisor.launch.py", f"fleet:={file}"),
    ):
        bench.until_estimate("b", 1, 2.5)
        assert until_converged(bench, 2).parts == 1


@pytest.mark.parametrize(
    ("file", "more", "ids"), [("fleet.launch.py", [], "ab"), ("robot.launch.py", ["id:=b"], "b")]
)
def test_robots_that_own_a_pose_graph_get_trajectory_nodes(bench, tmp_path, file, more, ids):
    (tmp_path / "slam.yaml").write_text("version: 1\ntrajectory:\nnodes:\n  a:\n  b: {rate: 5}\n")
    with launched(file, f"fleet:={tmp_path / 'slam.yaml'}", *more):
        bench.until(lambda: bench.diagnostics.keys() == set(ids))
        assert bench.get("/b/trajectory", "rate") == 5
