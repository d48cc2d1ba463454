"""The size of messages, against ROS's own serialisation."""

import json

import pytest
from rclpy.serialization import deserialize_message, serialize_message
from reference_fleets import agents, in_lockstep, noisy_problem, run, run_until, started

from grds_ros.bootstrap.wire_size import wire_size
from grds_ros.config.fleet import read_fleet
from grds_ros.evaluation.forecast import forecast_traffic
from grds_ros.evaluation.links import expected_links
from grds_ros.ros.wire import to_ros
from grds_ros.sim.fleet_problem import fleet_problem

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
            messages += [heard.message for heard in agent.peers.alive.values()]
            messages.append(agent._status(["nobody"]))
    assert {type(message).__name__ for message in messages} == {
        "Broadcast",
        "Status",
        "FleetStatus",
    }
    for message in messages:
        assert_size(message, wire_size(type(message).__name__, message._asdict()))


@pytest.mark.parametrize("state, anchor", [("scalar", [0]), ("se3", [0, 0, 0, 0, 0, 0, 1])])
def test_the_predicted_broadcasts_are_those_of_lockstep(state, anchor, tmp_path):
    nodes = {"a": {"anchor": anchor}, "bb": {"sees": ["a", "ccc"]}, "ccc": {"sees": ["a", "bb"]}}
    (tmp_path / "f.yaml").write_text(json.dumps({"version": 1, "state": state, "nodes": nodes}))
    fleet = read_fleet(tmp_path / "f.yaml")
    runner = started(fleet_problem(fleet))
    run_until(runner, lambda: in_lockstep(runner))
    run(runner, 5)
    predicted = forecast_traffic(fleet, expected_links(fleet))
    for listener, sender in ("a", "bb"), ("a", "ccc"), ("bb", "a"):
        heard = agents(runner)[listener].peers.alive[sender]
        assert_size(heard.message, predicted[sender].broadcast_bytes)
