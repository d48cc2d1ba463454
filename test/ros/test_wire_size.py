"""The size of messages, against ROS's own serialisation."""

import pytest
from rclpy.serialization import deserialize_message, serialize_message
from reference_fleets import agents, noisy_problem, run, started

from grds_ros.bootstrap.wire_size import wire_size
from grds_ros.evaluation.traffic import message_size
from grds_ros.msg import Packet
from grds_ros.ros.wire import packet_bytes, packet_data, to_ros

EDGES = [("a", "bb"), ("bb", "kamera-é"), ("kamera-é", "a"), ("a", "北京 7"), ("a", "12345")]


def assert_size(message, size):
    """rclpy returns a buffer with some room to spare: the message is as much as must be read."""
    ros = to_ros(message)
    buffer = serialize_message(ros)
    assert size <= len(buffer) and deserialize_message(buffer[:size], type(ros)) == ros
    with pytest.raises(RuntimeError):
        deserialize_message(buffer[: size - 1], type(ros))


@pytest.mark.parametrize("dim", [1, 3])
def test_every_message_of_a_run_has_the_size_that_ros_gives_it(dim):
    runner = started(noisy_problem(EDGES, dim=dim, fixed="a", one_way=0.5))
    messages = []
    for _ in range(12):
        run(runner, 5)
        messages += runner.reports.values()
        for agent in agents(runner).values():
            messages.append(agent._status(["nobody"]))
    assert {type(message).__name__ for message in messages} == {
        "Status",
        "FleetStatus",
    }
    for message in messages:
        assert_size(message, wire_size(type(to_ros(message)).__name__, message._asdict()))


@pytest.mark.parametrize("length", range(6))
def test_a_packet_is_framed_as_ros_frames_it(length):
    data = bytes(range(1, length + 1))
    assert bytes(deserialize_message(packet_bytes(data), Packet).data) == data
    assert packet_data(serialize_message(Packet(data=data))) == data
    assert len(packet_bytes(data)) == message_size(data)
