"""Robots that own a pose graph, run from their fleet file."""

import json
import signal
import subprocess
import sys

import pytest
from graph_bags import FLEET, town
from numpy.testing import assert_allclose
from synthetic_bags import write_bag
from tf2_msgs.msg import TFMessage

from grds_ros.cli.main import main
from grds_ros.msg import Keyframe, PoseGraph, PoseGraphEdge

GRDS = [sys.executable, "-m", "grds_ros"]


def test_a_node_that_cannot_cross_a_gap_says_so_and_withholds_tf(bench, tmp_path):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    transforms = []
    bench.node.create_subscription(TFMessage, "/tf", transforms.append, 10)
    publisher = bench.node.create_publisher(PoseGraph, "/a/pose_graph", 10)

    def report(index, x):
        steps = [PoseGraphEdge(source=0, target=1, value=[1.0, 0.0, 0.0])] * (index == 1)
        keyframe = Keyframe(index=index, odometry=[x, 0.0, 0.0])
        publisher.publish(PoseGraph(keyframes=[keyframe], edges=steps))

    with subprocess.Popen([*GRDS, "node", tmp_path / "fleet.yaml", "a"]) as node:
        try:
            bench.until(publisher.get_subscription_count)
            report(0, 0.0)
            report(1, 1.0)
            bench.until(lambda: transforms)
            assert transforms[0].transforms[0].child_frame_id == "a/odom"
            report(5, 300.0)
            bench.until(lambda: bench.diagnostics.get("a", {}).get("keyframes") == "3")
            transforms.clear()
            status = subprocess.run([*GRDS, "status", "--json"], capture_output=True, timeout=60)
            said = json.loads(status.stdout)["nodes"]["a"]
            assert status.returncode == 1 and (said["regime"], said["healthy"]) == ("sweeps", False)
            assert "gap after keyframe 1" in said["warnings"][0]
            bench.diagnostics.clear()
            bench.until(lambda: "a" in bench.diagnostics)
            assert not transforms
        finally:
            node.send_signal(signal.SIGINT)


def test_a_replay_on_real_nodes_agrees_with_one_in_a_process(tmp_path, capsys):
    (tmp_path / "fleet.yaml").write_text(FLEET.replace(", d: ", ""))
    bag = write_bag(tmp_path / "bag", town(4.0))
    line = ["replay", str(bag), "--fleet", str(tmp_path / "fleet.yaml"), "--truth=truth", "--json"]
    assert main(line) == 0
    expected = json.loads(capsys.readouterr().out)
    done = subprocess.run([*GRDS, *line, "--ros"], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    found = json.loads(done.stdout)
    assert found["maps"] == expected["maps"] and found["keyframes"] == expected["keyframes"]
    assert found["rms_error"] == pytest.approx(expected["rms_error"], abs=0.01)
    assert_allclose([*found["estimates"].values()], [*expected["estimates"].values()], atol=0.02)
