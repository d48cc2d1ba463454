"""The estimator, through its topics, parameters and services."""

import json
import math
import subprocess
import sys

import pytest
from builtin_interfaces.msg import Time
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from std_srvs.srv import Trigger

from grds_ros.config.parameters import EPOCH, ESTIMATOR
from grds_ros.errors import InputError
from grds_ros.msg import Estimate, Packet
from grds_ros.ros.estimator import peer_topics
from grds_ros.ros.process.session import ros_session
from grds_ros.ros.transient import retire


def test_one_way_readings_of_either_reliability_reach_the_answer_with_no_supervisor(bench):
    bench.estimator("a", state="vector2", anchor=[4e6, -1.0])
    b = bench.estimator("b", state="vector2")
    c = bench.estimator("c", state="vector2")
    bench.sensor("a", "b", [1, 2], qos=qos_profile_sensor_data)
    bench.sensor("b", "c", [3, 4])
    bench.until_estimate("c", 4e6 + 4, 5)
    bench.until(lambda: bench.diagnostics.get("b", {}).get("converged") == "True")
    expected = {"regime": "free-running", "anchored": "True", "neighbours alive": "2"}
    assert bench.diagnostics["b"].items() >= expected.items()
    assert list(bench.estimates["c"].covariance) == pytest.approx([2, 0, 0, 2])
    for node, neighbours in (b, {"a", "c"}), (c, {"b"}):
        topics = [s.topic_name for s in node.subscriptions if s.msg_type is Packet]
        assert set(topics) == {f"/grds/nodes/{name}/broadcast" for name in neighbours}


def test_soft_anchors_default_sigmas_and_ignored_readings(bench):
    bench.estimator("a", anchor=0, anchor_sigma=1)
    bench.estimator("b", anchor=10, anchor_covariance=[1.0], default_sigma=math.sqrt(2))
    bench.sensor("b", "a", [-6], [0])
    bench.sensor("a", "b", [1000], [1e308])
    bench.until_estimate("a", 1)
    bench.until_estimate("b", 9)


def test_bad_readings_are_dropped_and_counted_and_the_node_goes_on(bench):
    bench.estimator("a", anchor=0)
    bench.estimator("b")
    bench.sensor("b", "a", [math.nan])
    bench.sensor("b", "a", [1, 2])
    bench.sensor("b", "a", [1], [math.nan])
    bench.sensor("b", "b", [1])
    reasons = {
        f"dropped: {r}" for r in ("absurd number", "wrong length", "invalid value", "own id")
    }
    bench.until(lambda: reasons <= bench.diagnostics.get("b", {}).keys())
    assert "/b/readings" in bench.diagnostics["b"]["warning"]
    bench.sensor("b", "a", [-2])
    bench.until_estimate("b", 2)


@pytest.mark.parametrize(
    "change, reason",
    [
        ({"q": 1.0}, "below 1"),
        ({"q": -0.3}, "can diverge"),
        ({"q": math.nan}, "finite"),
        ({"q": "fast"}, "expected a number"),
        ({"rate": 0}, "from 0.01 to 1000"),
        ({"rate": 0.1}, "under 3 ticks"),
        ({"epoch": 4}, "one atomic call"),
        ({"state": "vector3"}, "read-only"),
    ],
)
def test_an_invalid_value_is_refused_with_the_reason(bench, change, reason):
    bench.estimator("a")
    (name,) = change
    before = bench.get("/a/estimator", name)
    result = bench.set("/a/estimator", **change)
    assert not result.successful and reason in result.reason
    assert bench.get("/a/estimator", name) == before


def test_every_parameter_is_declared_with_a_description_and_live_ones_take_effect(bench):
    node = bench.estimator("a", anchor=1)
    assert all(node.describe_parameter(name).description for name in {**ESTIMATOR, **EPOCH})
    assert bench.set("/a/estimator", q=0.5, rate=20).successful
    bench.until(lambda: bench.diagnostics.get("a", {}).get("q") == "0.5")
    assert [timer.timer_period_ns for timer in node.timers] == [50_000_000]


def test_a_bad_parameter_at_the_start_names_the_node_and_the_parameter(bench):
    with pytest.raises(InputError, match="/a/estimator: parameter anchor: it has 1 numbers"):
        bench.estimator("a", state="vector3", anchor=1)


def test_silence_is_explained(bench):
    bench.estimator("a", timeout=0.2)
    bench.estimator("b", timeout=0.2)
    bench.until_warned("a", "no readings on /a/readings, which has no publisher")
    bench.until_warned("a", "no neighbours: listening on /grds/nodes/a/hello")
    with ros_session() as elsewhere:
        elsewhere.add(Node, "sensor").create_publisher(String, "/b/readings", 1)
        bench.until_warned("b", "/b/readings, which carries std_msgs/msg/String instead of Reading")


def test_a_subscription_that_brings_nothing_is_made_anew(bench, monkeypatch):
    monkeypatch.setattr(peer_topics, "RENEW", 1.0)
    b = bench.estimator("b")
    bench.sensor("b", "a", [-2])
    bench.until(lambda: any(s.msg_type is Packet for s in b.subscriptions))
    retire(b, next(s for s in b.subscriptions if s.msg_type is Packet))
    bench.estimator("a", anchor=0)
    bench.until_estimate("b", 2)


def test_a_publisher_that_a_peer_does_not_hear_is_made_anew(bench, monkeypatch):
    monkeypatch.setattr(peer_topics, "RENEW", 1.0)
    a = bench.estimator("a", anchor=0)
    monkeypatch.setattr(next(p for p in a.publishers if p.msg_type is Packet), "publish", id)
    bench.estimator("b")
    bench.sensor("b", "a", [-2])
    bench.until_estimate("b", 2)


def test_a_qos_mismatch_is_reported(bench):
    bench.estimator("a")
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    bench.node.create_subscription(Estimate, "/a/estimate", print, latched)
    bench.until_warned("a", "QoS mismatch (DURABILITY): a subscriber of /a/estimate")


def test_two_nodes_of_one_id_are_reported(bench):
    bench.estimator("a")
    bench.estimator("b", id="a")
    bench.until_warned("a", "another node also has the id 'a'")


def test_a_neighbour_of_another_dimension_is_reported_at_both_ends(bench):
    bench.estimator("a", state="vector2")
    bench.estimator("b", state="vector3")
    bench.sensor("a", "b", [1, 2])
    bench.until_warned("a", "its state is 'vector3', and ours 'vector2'")
    bench.until_warned("b", "its state is 'vector2', and ours 'vector3'")


def test_an_estimate_is_saved_resumed_and_reset(bench, tmp_path):
    file = tmp_path / "b.json"
    bench.estimator("a", anchor=5)
    bench.estimator("b", state_file=str(file))
    sensor = bench.sensor("b", "a", [-2])
    bench.until(file.exists)
    assert json.loads(file.read_text())["estimate"] == [7]
    bench.estimator("later", id="b", fleet="other", state_file=str(file))
    bench.until_estimate("later", 7)
    assert not bench.estimates["later"].anchored
    sensor.cancel()
    assert bench.call(Trigger, "/later/estimator/reset", Trigger.Request()).success
    assert not file.exists()


def test_a_damaged_state_is_set_aside_with_a_warning(bench, tmp_path):
    file = tmp_path / "a.json"
    file.write_text('{"version": 1, "id": "a", "st')
    bench.estimator("a", anchor=5, state_file=str(file))
    bench.until_warned("a", "set aside as")
    assert (tmp_path / "a.json.damaged-1").read_text() == '{"version": 1, "id": "a", "st'
    bench.until_estimate("a", 5)


def test_simulated_time_may_pause_and_loop(bench):
    bench.estimator("a", anchor=0, use_sim_time=True)
    bench.estimator("b", use_sim_time=True)
    publisher, now = bench.node.create_publisher(Clock, "/clock", 1), [1000 * 10**9]

    def advance():
        now[0] += 20_000_000
        publisher.publish(Clock(clock=Time(sec=now[0] // 10**9, nanosec=now[0] % 10**9)))

    clock = bench.node.create_timer(0.01, advance)
    sensor = bench.sensor("b", "a", [-1])
    bench.until_estimate("b", 1)
    clock.cancel()
    sensor.cancel()
    bench.session.spin(0.5)
    now[0] = 5 * 10**9
    clock.reset()
    bench.sensor("b", "a", [-3])
    bench.until_estimate("b", 3)
    assert bench.estimates["b"].header.stamp.sec < 1000 and bench.estimates["b"].anchored


def test_the_estimator_loads_none_of_the_heavy_libraries():
    code = "import sys, grds_ros.ros.nodes.estimator; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded and not {"scipy", "networkx", "matplotlib"} & set(loaded)


OLD_RELEASE = """
from rclpy.node import Node
from std_msgs.msg import String
from grds_ros.ros.process.session import ros_session
with ros_session() as session:
    session.add(Node, "old").create_publisher(String, "/grds/nodes/old/broadcast", 1)
    session.spin()
"""


def test_a_neighbour_of_another_release_is_named(bench):
    bench.estimator("a", anchor=[0.0])
    bench.sensor("a", "old", [1])
    bench.sensor("a", "new", [1])
    with subprocess.Popen([sys.executable, "-c", OLD_RELEASE]) as process:
        try:
            bench.until_warned("a", "'old': it runs another release")
        finally:
            process.kill()
    publisher = bench.node.create_publisher(Packet, "/grds/nodes/new/broadcast", 1)
    bench.node.create_timer(0.02, lambda: publisher.publish(Packet(data=[200, 0, 0])))
    bench.until_warned("a", "'new': it runs another release")
