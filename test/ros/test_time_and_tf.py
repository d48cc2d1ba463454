"""What only real nodes show of clocks, TF topics and message types."""

import json

import numpy as np
import pytest
import synthetic_bags
from pose_rig import Rig, inv, matrix, odometry, pose_stamped, transforms
from rclpy.duration import Duration
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from grds_ros import sensors
from grds_ros.cli.main import main
from grds_ros.io.bags import Topic
from grds_ros.ros.trials.bag import on_nodes

START = matrix(3, 1, yaw=2.0)
ROBOT = {"odometry_topic": "odom", "initial_pose": [3, 1, 2]}


@pytest.fixture
def rig(session):
    return Rig(session)


def is_healthy(rig, name):
    return rig.value(name, "healthy") == "True"


def test_stamps_that_are_an_hour_off_are_shown_and_used(rig):
    def stamp():
        return (rig.now() - Duration(seconds=3600)).to_msg()

    rig.start("a", "se2", sighting_topics=["b=seen"], **ROBOT)
    rig.start("b", "se2", odometry_topic="odom")
    rig.repeat("/a/odom", lambda: odometry("a/odom", "a", np.eye(4), rig.now().to_msg()))
    rig.repeat("/b/odom", lambda: odometry("b/odom", "b", matrix(7), stamp()))
    rig.repeat("/a/seen", lambda: pose_stamped("a", matrix(2), stamp=rig.now().to_msg()))
    rig.wait_for_pose("b", START @ matrix(2), 1e-3)
    rig.wait(lambda: is_healthy(rig, "b") and rig.value("a", "clock offsets") == "b: 0.000")
    assert float(rig.value("b", "stamp offset")) == pytest.approx(-3600, abs=0.1)


def test_a_missing_a_slow_and_a_stopped_clock_make_a_node_unhealthy(rig):
    rig.start("a", "se2", anchor=[0, 0, 0], use_sim_time=True)
    rig.wait(lambda: rig.says("a", "/clock has no publisher"))
    assert not is_healthy(rig, "a")
    clock = {"now": 100.0, "step": 1.0}

    def advance():
        clock["now"] += clock["step"]
        return Clock(clock=Time(nanoseconds=round(clock["now"] * 1e9)).to_msg())

    rig.repeat("/clock", advance, period=0.04)
    rig.wait(lambda: rig.says("a", "TF expires") and not is_healthy(rig, "a"))
    clock["step"] = 0.04
    rig.wait(lambda: is_healthy(rig, "a"))
    clock["step"] = 0.0
    rig.wait(lambda: rig.says("a", "/clock stands still") and not is_healthy(rig, "a"))


def test_the_same_frames_conflict_on_one_tf_but_not_as_nav2_sets_it_up(rig):
    """None of them sees another, so they are no neighbours."""
    own = {"c": [], "d": []}
    for name in "abcd":
        rig.start(name, "se2", tf_topic="tf" if name in own else "/tf", **ROBOT)
        rig.repeat(f"/{name}/odom", odometry("odom", "base_link", matrix(ord(name) - 99)))
    for name, heard in own.items():
        rig.node.create_subscription(TFMessage, f"/{name}/tf", heard.append, 10)
    rig.repeat("/a/tf", transforms(("odom", "base_link", np.eye(4))))
    rig.wait(lambda: rig.says("a", "'odom' on /tf is also that of '/b/estimator'"))
    rig.wait(lambda: rig.says("b", "they fight") and rig.says("a", "TF is on /a/tf"))
    assert not is_healthy(rig, "a") and not is_healthy(rig, "b")
    rig.wait(lambda: all(own.values()) and is_healthy(rig, "c") and is_healthy(rig, "d"))
    places = [heard[-1].transforms[0].transform.translation.x for heard in own.values()]
    assert places == pytest.approx([3, 3 - np.cos(2)], abs=1e-3)


def test_the_transform_leads_to_an_odom_frame_whose_z_is_down(rig):
    flip = matrix(roll=np.pi)
    reading = flip @ matrix(2, 1, yaw=0.7) @ flip
    rig.latch("/tf_static", transforms(("base_link", "base_link_frd", flip)))
    rig.start("a", "se2", base_frame="base_link", **ROBOT)
    rig.repeat("/a/odom", odometry("odom_ned", "base_link_frd", reading))
    rig.wait(lambda: ("map", "odom_ned") in rig.tf)
    assert rig.transform("map", "odom_ned") @ reading @ inv(flip) == pytest.approx(START, abs=1e-3)


def test_tf_is_read_only_for_a_sensor_on_a_moving_joint(rig):
    began = rig.now()

    def pan(now):
        return matrix(z=0.5, yaw=(now - began).nanoseconds * 5e-10)

    def joint():
        message, now = transforms(("a", "eye", pan(rig.now()))), rig.now()
        message.transforms[0].header.stamp = now.to_msg()
        return message

    def sighting():
        then = rig.now() - Duration(seconds=0.4)
        return pose_stamped("eye", inv(START @ pan(then)) @ matrix(5), stamp=then.to_msg())

    common = {"landmarks": ["door=5,0,0"], "sighting_topics": ["door=seen"], "publish_tf": False}
    nodes = [rig.start(name, "se2", **common) for name in "ab"]
    rig.repeat("/tf", joint)
    rig.repeat("/a/seen", sighting)
    rig.repeat("/b/seen", pose_stamped("b", matrix(1)))
    rig.wait_for_pose("a", START, 0.02)
    rig.wait_for_pose("b", matrix(4))
    assert [any(s.topic_name == "/tf" for s in n.subscriptions) for n in nodes] == [True, False]


def test_a_type_is_loaded_when_it_is_met_and_named_if_it_is_not_installed(rig, monkeypatch):
    """std_msgs/Empty stands for a detector's message whose package this node lacks."""
    import std_msgs.msg

    row = "aruco_markers", ("detection_topics",)
    monkeypatch.setitem(sensors.ADAPTERS, "std_msgs/msg/Empty", row)
    rig.repeat("/a/markers", std_msgs.msg.Empty())
    with monkeypatch.context() as patch:
        patch.delattr(std_msgs.msg, "Empty")
        rig.start("a", "se2", detection_topics=["markers"], marker_ids=["b=1"])
        rig.wait(lambda: rig.says("a", "std_msgs/msg/Empty: install or source its package"))
    rig.wait(lambda: rig.says("a", "its std_msgs/msg/Empty is not the one we know"))


def test_a_bag_with_faults_gives_the_same_on_real_nodes(tmp_path, capfd):
    bags = synthetic_bags
    messages = bags.edit(bags.drive(duration=8.0), "/r2/", bags.shift_stamps(-40.0))
    static = bags.recorded(bags.START, "/tf_static", bags.tf(0, ("body", "base_link", [0.1, 0, 0])))
    bag = bags.write_bag(tmp_path / "ros1.bag", [static, *messages], "ros1")
    fleet = bags.write_fleet(
        tmp_path, base_frame="body", marker_frame="base_link", state_file=f"{tmp_path}/{{id}}.json"
    )
    reports = []
    for more in [], ["--ros"]:
        assert main(["replay", str(bag), "--fleet", str(fleet), "--json", *more]) == 0
        reports.append(json.loads(capfd.readouterr().out))
    for name, estimate in reports[0]["estimates"].items():
        assert reports[1]["estimates"][name] == pytest.approx(estimate, abs=0.05)
    for report in reports:
        changes = report["verdicts"]
        assert not any({each["id"]: each["healthy"] for each in reversed(changes)}.values())
        assert {each["id"]: each["healthy"] for each in changes} == report["healthy"]
        assert all(each["healthy"] != bool(each["causes"]) for each in changes)
    assert "its stamps are 40.0" in reports[1]["notes"]["r2"][0]
    assert not list(tmp_path.glob("*.json"))


def test_nodes_start_afresh_when_the_clock_and_the_bag_loop(tmp_path):
    bags = synthetic_bags
    start = {"r1": {"initial_pose": bags.truth("r1", bags.START).tolist()}}
    fleet = bags.fleet_of(tmp_path, robots=["r1", "r2"], landmarks={}, nodes=start)
    once = [
        each for each in bags.drive(duration=5.0, robots=["r1", "r2"]) if "/do" not in each.topic
    ]
    topics = {Topic(each.topic, each.type_name, 1) for each in once}
    with on_nodes(fleet, topics, []) as nodes:
        assert len(list(nodes.play(once + once))) > 95
        outcome = nodes.outcome()
    for name in fleet.members:
        assert outcome.healthy[name] and "started afresh" in str(outcome.warnings[name])
        place = bags.truth(name, bags.START + 4.95)
        assert outcome.estimates[name].state[:2] == pytest.approx(place[:2], abs=0.2)
