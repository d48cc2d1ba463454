"""gazebo.launch.py under the real `ros2 launch`. Gazebo and its bridge are played by scripts."""

import math
import os
import subprocess
from pathlib import Path

import pytest
import yaml
from test_launch_files import launched, pytestmark  # noqa: F401 - It skips these tests too.
from visualization_msgs.msg import MarkerArray

from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import read_fleet
from grds_ros.sim.scene.bridge import bridge_yaml
from grds_ros.sim.scene.gazebo import world_sdf
from grds_ros.sim.scene.layout import scene_of

FLEET = """\
version: 1
state: se2
landmarks: {door: [4, 0, 3]}
estimator: {sighting_topics: ["seen/{peer}"]}
nodes:
  rover: {odometry_topic: odom, truth: [0, 0, 0], route: [[1, 0]]}
"""
# Like ros_gz_sim's, it passes gz_args through a shell.
GZ_SIM = """\
from launch import LaunchDescription
from launch.actions import ExecuteProcess
from launch.substitutions import LaunchConfiguration

def generate_launch_description():
    command = [r"printf '%s\\n'", LaunchConfiguration("gz_args"), '>"$HEARD/gz"']
    return LaunchDescription([ExecuteProcess(cmd=command, shell=True)])
"""
BRIDGE = '#!/bin/sh\nfor last; do :; done\ncp "$last" "$HEARD/bridge"\n'


@pytest.fixture
def fleet_file(tmp_path):
    (tmp_path / "my fleet.yaml").write_text(FLEET)
    return tmp_path / "my fleet.yaml"


def install(prefix, package, path, text):
    for file, content in (f"share/ament_index/resource_index/packages/{package}", ""), (path, text):
        (prefix / file).parent.mkdir(parents=True, exist_ok=True)
        (prefix / file).write_text(content)
        (prefix / file).chmod(0o755)


def test_on_the_builtin_simulator_a_robot_drives_and_is_drawn(bench, fleet_file):
    pictures = []
    bench.watch("rover")
    bench.node.create_subscription(MarkerArray, "/grds/markers", pictures.append, 1)
    with launched("gazebo.launch.py", f"fleet:={fleet_file}", "simulator:=builtin", "rviz:=false"):
        bench.until(lambda: "rover" in bench.estimates)
        bench.until(lambda: math.dist(bench.estimates["rover"].value[:2], (1, 0)) < 0.4)
        bench.until(lambda: pictures and any("rover" in m.text for m in pictures[-1].markers))
    assert bench.estimates["rover"].header.stamp.sec < 1000, "the time is not simulated"


def test_gazebo_and_the_bridge_get_the_files_of_the_fleet(bench, fleet_file, tmp_path, monkeypatch):
    install(tmp_path, "ros_gz_sim", "share/ros_gz_sim/launch/gz_sim.launch.py", GZ_SIM)
    install(tmp_path, "ros_gz_bridge", "lib/ros_gz_bridge/parameter_bridge", BRIDGE)
    (tmp_path / "it's temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "it's temporary"))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("HEARD", str(tmp_path))
    scene, gz, bridge = scene_of(read_fleet(fleet_file)), tmp_path / "gz", tmp_path / "bridge"
    with launched("gazebo.launch.py", f"fleet:={fleet_file}", "headless:=true", "rviz:=false"):
        bench.until(lambda: all(file.exists() and file.read_text() for file in (gz, bridge)))
        *flags, world = gz.read_text().splitlines()
        assert flags == ["-r", "-s"] and Path(world).read_text() == world_sdf(scene)
        (node,) = yaml.safe_load(bridge.read_text()).values()
        assert Path(node["ros__parameters"]["config_file"]).read_text() == bridge_yaml(scene)
        names = {"estimator", "supervisor", "detector", "driver", "visualizer"}
        bench.until(lambda: names <= set(bench.node.get_node_names()))
        assert "simulator" not in bench.node.get_node_names()
    assert not Path(world).exists()


def test_a_fleet_without_poses_is_refused():
    file, fleet = (
        share_folder("launch") / "gazebo.launch.py",
        share_folder("config") / "clocks.yaml",
    )
    command = ["ros2", "launch", str(file), f"fleet:={fleet}"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode and "need se2 or se3, not scalar" in result.stdout + result.stderr
