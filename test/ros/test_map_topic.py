"""The map on real nodes: its topic, and its picture."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from test_visualizer_node import Viewer

from grds_ros.msg import Landmark, LandmarkMap

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
FLEET = """version: 1
state: se2
landmarks: {door: [2, 0, 0], "007": }
nodes: {a: , b: }
"""


def camera(bench, name, seen):
    """Start a still camera that looks along x, and sees each landmark at (x, y)."""
    landmarks, topics = ["door=2,0,0", "007"], [f"{n}=seen{k}" for k, n in enumerate(seen)]
    node = bench.estimator(
        name, state="se2", rate=10, stand_in=False, landmarks=landmarks, sighting_topics=topics
    )
    for k, (x, y) in enumerate(seen.values()):
        publisher = bench.node.create_publisher(PoseStamped, f"/{name}/seen{k}", 10)

        def look(publisher=publisher, x=x, y=y):
            message = PoseStamped()
            message.header.stamp, message.header.frame_id = node.get_clock().now().to_msg(), name
            message.pose.position.x, message.pose.position.y = x, y
            publisher.publish(message)

        bench.node.create_timer(0.1, look)


def test_each_node_publishes_the_whole_map_and_rviz_gets_its_ellipses(bench, tmp_path):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    camera(bench, "a", {"door": (2.0, 0.0), "007": (1.0, 3.0)})
    camera(bench, "b", {"door": (1.0, 1.0)})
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
