"""A carried board between real nodes."""

import math

import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from tf2_msgs.msg import TFMessage


def test_two_cameras_are_linked_by_a_board_and_publish_its_pose(bench):
    common = {"state": "se3", "rate": 20, "stand_in": False, "position_sigma": 0.01}
    common |= {"targets": ["board"], "sighting_topics": ["seen/{peer}"]}
    bench.estimator("a", anchor=[0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0], **common)
    bench.estimator("b", **common)
    node, poses, links = bench.node, [], {}

    def sway(stamp):
        return 0.5 * math.sin(stamp.sec + 1e-9 * stamp.nanosec)

    def camera(name, x, period):
        publisher = node.create_publisher(PoseStamped, f"/{name}/seen/board", 10)

        def look():
            seen = PoseStamped()
            seen.header.stamp, seen.header.frame_id = node.get_clock().now().to_msg(), name
            seen.pose.position.x, seen.pose.position.y = 2.0 - x, sway(seen.header.stamp)
            publisher.publish(seen)

        node.create_timer(period, look)

    camera("a", 0.0, 0.07)
    camera("b", 3.0, 0.11)
    node.create_subscription(
        PoseWithCovarianceStamped, "/grds/targets/board/pose", poses.append, 10
    )
    node.create_subscription(
        TFMessage, "/tf", lambda m: links.update({t.child_frame_id: t for t in m.transforms}), 10
    )
    bench.until(
        lambda: {"b", "board"} <= links.keys() and len(poses) > 20 and "b" in bench.estimates
    )
    assert list(bench.estimates["b"].value) == pytest.approx([3, 0, 1, 0, 0, 0, 1], abs=0.01)
    place = poses[-1].pose.pose.position
    expected = [2, sway(poses[-1].header.stamp), 1]
    assert [place.x, place.y, place.z] == pytest.approx(expected, abs=0.01)
    assert links["board"].header.frame_id == poses[-1].header.frame_id == "map"
