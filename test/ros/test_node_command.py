"""`grds node`, and what keeps the simulation's nodes away from real robots."""

import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node

from grds_ros.cli.main import main
from grds_ros.config.fleet import read_fleet
from grds_ros.config.nodes import launched_nodes
from grds_ros.ros.transient import retire, transient_publisher

FLEET = """
version: 1
state: vector2
estimator: {rate: 30}
nodes:
  "007": {anchor: [1, 2.5]}
  b: {namespace: robots/b}
"""
ROBOT = "version: 1\nstate: se2\nnodes:\n  r1: {odometry_topic: odom, initial_pose: [0, 0, 0]%s}\n"


def test_a_fleet_runs_from_its_file_and_takes_ros_arguments(bench, tmp_path):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    command = [sys.executable, "-m", "grds_ros", "node", str(tmp_path / "fleet.yaml")]
    own = ["--ros-args", "-p", "rate:=40", "-r", "readings:=/other/readings"]
    bench.watch("robots/b")
    bench.sensor("other", "007", [1, 1])
    with ExitStack() as stack:
        processes = []
        for arguments in ["007"], ["b", *own], ["--supervisor"]:
            processes.append(stack.enter_context(subprocess.Popen([*command, *arguments])))
            stack.callback(processes[-1].kill)
        bench.until_estimate("robots/b", 0, 1.5)
        bench.until(lambda: bench.estimates["robots/b"].lockstep)
        assert bench.get("/id_007/estimator", "rate") == 30
        assert bench.get("/robots/b/estimator", "rate") == 40
        for process in processes:
            process.send_signal(signal.SIGINT)
        assert [process.wait(60) for process in processes] == [0, 0, 0]


@pytest.mark.parametrize(
    "arguments, cause",
    [([], "either an ID or"), (["b", "--supervisor"], "either an ID or"), (["c"], "no node 'c'")],
)
def test_a_wrong_choice_of_node_is_refused(tmp_path, capsys, arguments, cause):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    assert main(["node", str(tmp_path / "fleet.yaml"), *arguments]) == 2
    assert cause in capsys.readouterr().err


def test_a_file_with_no_truth_gets_no_simulation_and_is_not_asked_for_any(tmp_path, capsys):
    file = tmp_path / "fleet.yaml"
    file.write_text(ROBOT % "" + "  r2: {odometry_topic: odom}\n")
    specs = launched_nodes(read_fleet(file), supervisor=True, sensors=True)
    assert {spec.executable for spec in specs} == {"estimator", "supervisor"}
    assert not any("use_sim_time" in spec.parameters for spec in specs)
    assert main(["check", str(file)]) == 0
    assert "truth" not in "".join(capsys.readouterr()).replace(str(file), "")


@pytest.mark.parametrize("beside_simulator", [False, True])
def test_a_real_robot_is_not_driven_though_its_file_has_truth(bench, tmp_path, beside_simulator):
    file, commands = tmp_path / "fleet.yaml", []
    file.write_text(ROBOT % ", truth: [0, 0, 0]")
    base = bench.session.add(Node, "base", namespace="r1")
    base.create_subscription(Twist, "cmd_vel", commands.append, 10)
    wheels = transient_publisher(base, Odometry, "odom", 10)
    bench.node.create_publisher(Odometry, "/r1/ground_truth", 10)  # As motion capture would.
    if beside_simulator:
        bench.start("simulator", "/grds", fleet_file=str(file))
    bench.start("driver", "/grds", fleet_file=str(file))
    assert not bench.session.spin(1.5, until=lambda: commands)
    if beside_simulator:
        retire(base, wheels)
        bench.until(lambda: commands)
