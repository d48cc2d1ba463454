"""What the nodes rely on from the executor, and how a node's process ends."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Int32
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from grds_ros.msg import Reading
from grds_ros.ros.transient import retire, transient_publisher, transient_subscription

BEACON = [sys.executable, str(Path(__file__).parent / "sample_nodes" / "beacon.py")]


def test_generated_messages_cross_the_wire(session):
    node = session.add(Node, "probe")
    sent = {"reading": Reading(target="é", value=[1.5]), "tf": TFMessage()}
    got = {}
    for topic, message in sent.items():
        node.create_subscription(type(message), topic, lambda m, t=topic: got.update({t: m}), 1)
        node.create_publisher(type(message), topic, 1).publish(message)
    assert session.spin(30, until=lambda: got == sent)


def test_timer_follows_simulated_time_that_pauses_and_jumps(session):
    node = session.add(Node, "timed", parameter_overrides=[Parameter("use_sim_time", value=True)])
    clock = session.add(Node, "clock").create_publisher(Clock, "/clock", 10)
    ticks = []
    node.create_timer(0.1, lambda: ticks.append(node.get_clock().now()))

    def ticks_while_playing(start, steps):
        ticks.clear()
        for step in range(steps):
            now = start * 10**9 + step * 10**8
            clock.publish(Clock(clock=Time(nanoseconds=now).to_msg()))
            assert session.spin(30, until=lambda t=now: node.get_clock().now().nanoseconds == t)
            session.spin(0.02)
        return len(ticks)

    assert 8 <= ticks_while_playing(1000, 10) <= 11
    ticks.clear()
    session.spin(0.4)
    assert not ticks
    assert 8 <= ticks_while_playing(1001, 10) <= 11
    assert 8 <= ticks_while_playing(5, 10) <= 11  # The bag loops.
    assert 8 <= ticks_while_playing(9000, 10) <= 11  # No burst makes up for a leap.


def test_slow_timer_does_not_starve_subscriptions(session):
    node = session.add(Node, "slow")
    publisher = node.create_publisher(Int32, "count", 1)
    ticks, lags = [], []

    def tick():
        time.sleep(0.02)
        ticks.append(None)
        publisher.publish(Int32(data=len(ticks)))

    node.create_timer(0.002, tick)
    node.create_subscription(Int32, "count", lambda got: lags.append(len(ticks) - got.data), 100)
    assert session.spin(30, until=lambda: len(ticks) >= 50)
    assert len(lags) > 40 and max(lags) <= 3


def test_callbacks_may_create_and_retire_entities(session):
    source, node = session.add(Node, "source"), session.add(Node, "churn")
    flood = source.create_publisher(Int32, "flood", 10)
    source.create_timer(0.001, lambda: [flood.publish(Int32()) for _ in range(3)])
    source.create_service(Trigger, "ask", lambda _, response: response)
    live, generations = [], []

    def renew(_message=None):
        while live:
            retire(node, live.pop())
        subscription = transient_subscription(node, Int32, "flood", renew, 10)
        client = node.create_client(Trigger, "ask")
        client.call_async(Trigger.Request())
        live[:] = [
            subscription,
            transient_publisher(node, Int32, "out", 1),
            client,
            node.create_timer(0.001, lambda: None),
        ]
        generations.append(None)

    renew()
    assert session.spin(60, until=lambda: len(generations) >= 200)
    assert len(list(node.subscriptions)) == len(list(node.clients)) == len(list(node.timers)) == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signal_ends_a_node_quietly(session, number):
    heard = []
    session.add(Node, "probe").create_subscription(Reading, "/beacons", heard.append, 1)
    with subprocess.Popen(BEACON, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        started = session.spin(60, until=lambda: heard)
        process.send_signal(number)
        _, errors = process.communicate(timeout=30)
    assert (started, process.returncode, errors) == (True, 0, b"")


def test_bad_parameter_is_one_line_and_status_2():
    arguments = ["--ros-args", "-p", "word:=''"]
    done = subprocess.run(BEACON + arguments, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (2, "word: must not be empty\n")


@pytest.mark.parametrize("arguments", [["--params-file", "absent.yaml"], ["--absent"]])
def test_bad_ros_argument_is_named_without_a_traceback(arguments):
    command = [*BEACON, "--ros-args", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert "absent" in done.stderr and "Traceback" not in done.stderr
