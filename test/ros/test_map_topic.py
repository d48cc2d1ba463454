"""The map on real nodes: its topic, its picture, and the command that saves it."""

import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from test_visualizer_node import Viewer

from grds_ros.bootstrap.processes import start_host
from grds_ros.config.fleet import read_fleet
from grds_ros.config.nodes import fleet_nodes
from grds_ros.msg import Landmark, LandmarkMap

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
FLEET = """version: 1
state: se2
landmarks: {door: [2, 0, 0], "007": }
estimator: {rate: 10, stand_in: false}
nodes:
  a: {sighting_topics: [door=door, 007=tag]}
  b: {sighting_topics: [door=door]}
"""


def camera(bench, name, seen):
    """Publish what a still camera sees: each landmark at (x, y), and facing as it does."""
    for target, (x, y) in seen.items():
        publisher = bench.node.create_publisher(PoseStamped, f"/{name}/{target}", 10)

        def look(publisher=publisher, x=x, y=y):
            message, now = PoseStamped(), bench.node.get_clock().now()
            message.header.stamp, message.header.frame_id = now.to_msg(), name
            message.pose.position.x, message.pose.position.y = x, y
            publisher.publish(message)

        bench.node.create_timer(0.1, look)


@pytest.fixture
def end_a(bench, tmp_path):
    """Run the fleet's two nodes as processes, and return a function that ends the first."""
    (tmp_path / "fleet.yaml").write_text(FLEET)
    specs = {spec.namespace: spec for spec in fleet_nodes(read_fleet(tmp_path / "fleet.yaml"))}
    camera(bench, "a", {"door": (2.0, 0.0), "tag": (1.0, 3.0)})
    camera(bench, "b", {"door": (1.0, 1.0)})
    # Leaving a block closes the host's standard input, and so ends it.
    with ExitStack() as first, start_host([specs["/b"]], "warn", None):
        first.enter_context(start_host([specs["/a"]], "warn", None))
        yield first.close


def save(bench, folder, *options):
    command = [sys.executable, "-m", "grds_ros", "save", str(folder / "fleet.yaml"), *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        bench.until(lambda: child.poll() is not None)
        return child.returncode, child.stderr.read()


def test_the_whole_map_is_published_drawn_and_saved_after_its_author_has_left(
    bench, end_a, tmp_path
):
    maps = {}

    def keep(message):
        maps[message.id] = {each.id: each for each in message.landmarks}

    bench.node.create_subscription(LandmarkMap, "/grds/map", keep, LATCHED)
    bench.until(lambda: "007" in maps.get("b", ()))  # Only a sees it.
    given, mapped = maps["b"]["door"], maps["b"]["007"]
    assert list(given.place) == [2, 0, 0, 0, 0, 0, 1] and not any(given.covariance)
    assert list(mapped.place) == pytest.approx([1, 3, 0, 0, 0, 0, 1], abs=0.01)
    assert np.linalg.eigvalsh(np.reshape(mapped.covariance, (3, 3)))[0] > 0

    bad = LandmarkMap(id="a", landmarks=[Landmark(id=n, place=[np.nan, 0.0]) for n in "xyz"])
    stranger = bench.node.create_publisher(LandmarkMap, "/grds/map", LATCHED)
    stranger.publish(bad)
    bench.start("visualizer", "/grds", fleet_file=str(tmp_path / "fleet.yaml"))
    viewer = Viewer(bench)
    bench.until(lambda: viewer.layer("landmark ellipses"))
    assert {"door", "007"} <= viewer.texts() and len(viewer.places("landmarks")) == 2
    ring = np.array(viewer.ends("landmark ellipses"))
    assert ring.mean(axis=0) == pytest.approx([1, 3, 0], abs=0.01) and np.ptp(ring[:, 0]) > 0.01

    end_a()
    files = tmp_path / "tags.yaml", tmp_path / "anchors.yaml"
    status, said = save(bench, tmp_path, f"--landmarks={files[0]}", f"--anchors={files[1]}")
    assert status == 0 and "a: it is not healthy" in said, said
    saved, anchors = (yaml.safe_load(file.read_text()) for file in files)
    assert saved["landmarks"]["007"] == pytest.approx([1, 3, 0], abs=0.01)
    assert list(saved["landmark_covariances"]) == ["007"] and "b" not in saved["landmarks"]
    assert anchors["nodes"]["b"]["anchor"] == pytest.approx([1, -1, 0], abs=0.01)


def test_with_no_fleet_an_older_map_is_kept(bench, tmp_path):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    (tmp_path / "tags.yaml").write_text("older")
    status, said = save(bench, tmp_path, f"--landmarks={tmp_path / 'tags.yaml'}", "--wait=0.1")
    assert status == 1 and "nothing is saved" in said
    assert (tmp_path / "tags.yaml").read_text() == "older"
