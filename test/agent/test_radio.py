"""What travels between neighbours: only what has changed, and little at rest."""

import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference_fleets import agents, converge, in_lockstep, noisy_problem, run, run_until, started

from grds_ros.agent.agent import Agent
from grds_ros.agent.packets import unpack
from grds_ros.agent.settings import Settings
from grds_ros.config.fleet import read_fleet
from grds_ros.errors import InputError
from grds_ros.evaluation.links import expected_links
from grds_ros.evaluation.traffic import HEADERS, counted_traffic, forecast_traffic, message_size
from grds_ros.frontend.averaging import AveragingFrontEnd
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Vector
from grds_ros.measurements.difference import Difference
from grds_ros.sim.fleet_problem import fleet_problem
from grds_ros.sim.network import Faults
from grds_ros.supervisor.supervisor import Policy

DATAGRAM = 1500


def clique(tmp_path, state, count, anchor):
    names = [f"robot{k}" for k in range(count)]
    nodes = {name: {"sees": [other for other in names if other != name]} for name in names}
    nodes["robot0"]["anchor"] = anchor
    document = {"version": 1, "state": state, "supervisor": {"scheme": "eta"}, "nodes": nodes}
    (tmp_path / "f.yaml").write_text(json.dumps(document))
    fleet = read_fleet(tmp_path / "f.yaml")
    runner = started(fleet_problem(fleet), policy=Policy("chebyshev"))
    run_until(runner, lambda: in_lockstep(runner))
    run(runner, 4)
    return runner, forecast_traffic(fleet, expected_links(fleet))["robot1"]


def test_a_scalar_node_sends_what_is_predicted_while_it_converges_and_at_rest(tmp_path):
    runner, predicted = clique(tmp_path, "scalar", 5, [0])
    busy = counted_traffic(runner, 10)["robot1"].bytes
    assert busy == pytest.approx(predicted.sent, rel=0.1) and busy < 20e3
    run(runner, 100)
    quiet = counted_traffic(runner, 100)["robot1"].bytes
    assert quiet == pytest.approx(predicted.sent_at_rest, rel=0.1) and quiet < 3e3


def test_a_spatial_pose_with_eight_neighbours_fits_a_datagram_though_all_readings_change(tmp_path):
    runner, predicted = clique(tmp_path, "se3", 9, SPACE.identity().tolist())
    host, problem, rng = runner.hosts["robot1"], runner.problem, np.random.default_rng(0)
    assert message_size(host.output.packet) < 2 * predicted.broadcast_bytes
    sizes = []
    for _ in range(10):
        for k in np.flatnonzero(problem.edges[:, 0] == problem.nodes.index("robot1")):
            value = SPACE.retract(problem.values[k], 1e-3 * rng.normal(size=6))
            reading = Difference(value, problem.information[k])
            host.agent.front_end.add(problem.nodes[problem.edges[k, 1]], reading)
        runner.step()
        sizes.append(message_size(host.output.packet))
    assert 8 * 7 * 8 < max(sizes) <= DATAGRAM - HEADERS


@pytest.mark.parametrize("supervised", [True, False])
def test_a_new_reading_wakes_a_quiet_fleet_on_the_next_tick(supervised):
    problem = noisy_problem(nx.cycle_graph(5).edges, fixed=[3])
    runner = started(problem, stand_in=False)
    if not supervised:
        runner.supervisors.clear()
    run(runner, 400)
    run_until(runner, lambda: not any(host.output.packet for host in runner.hosts.values()), 10)
    problem.values[0] += 1.0
    agents(runner)["0"].front_end.add(
        "1", Difference(problem.values[0].copy(), problem.information[0])
    )
    runner.step()
    assert agents(runner)["1"].peers.alive["0"].current.reading.value == problem.values[0]
    converge(runner, tolerance=1e-10)
    assert in_lockstep(runner) == supervised


def test_whatever_is_lost_a_neighbour_holds_exactly_a_broadcast_that_was_made():
    problem = noisy_problem(nx.house_graph().edges, dim=3, fixed=[0], spread=10, one_way=0.3)
    runner, made = started(problem, Faults(0.5, delay=4, repeat=0.2)), {}
    for tick in range(500):
        if tick % 150 == 100:
            runner.start("2")
        if tick % 3 == 0:  # One row of its factors changes, and the others stay.
            rng, node = np.random.default_rng(tick), agents(runner)["3"]
            weight = np.diag(rng.uniform(1, 1.1, 3))
            node.front_end.add(
                rng.choice(node.front_end.peers()), Difference(rng.normal(size=3), weight)
            )
        runner.step()
        for host in runner.hosts.values():
            broadcast = host.output.broadcast
            made[broadcast.boot, broadcast.sequence] = broadcast
        for agent in agents(runner).values():
            for heard in agent.peers.alive.values():
                held, sent = heard.message, made[heard.message.boot, heard.message.sequence]
                assert held.frame_age == pytest.approx(sent.frame_age, rel=1e-6)
                assert json.dumps(held._replace(frame_age=0)) == json.dumps(
                    sent._replace(frame_age=0)
                )


@pytest.fixture(scope="module")
def whole():
    runner = started(noisy_problem([(0, 1), (1, 2)], dim=2, fixed=[0]))
    run(runner, 30)
    agents(runner)["1"].transmitter.start_over()
    runner.step()
    return runner.hosts["1"].output.packet


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), max_size=3), st.integers(0, 500)
)
def test_a_damaged_packet_is_refused_or_read_but_never_raises(whole, damage, length):
    data = bytearray(whole)
    for place, byte in damage:
        data[place % len(data)] = byte
    agent = Agent(Settings("0", Vector(2)), AveragingFrontEnd(Vector(2)))
    agent.hello("1")
    agent.receive_packet("1", bytes(data[:length]))
    assert agent.tick(0.0).packet
    if length < len(whole) - 4 and not damage:
        assert agent.health.drops.counts == {"wrong length": 1}


def test_a_packet_of_another_release_is_named(whole):
    with pytest.raises(InputError, match="another release"):
        unpack(b"\x01" + whole[1:], None)
