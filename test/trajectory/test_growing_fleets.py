"""Robots whose graphs grow, on a bad network, while some join, leave and restart."""

import json
import random

import numpy as np
import pytest
from pose_graph_reference import cost_of, position_error

from grds_ros.evaluation.trajectory_monitor import TrajectoryMonitor
from grds_ros.evaluation.trajectory_trials import run_trajectories
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.sim.events import Event
from grds_ros.sim.front_ends import demo_drive, news_of
from grds_ros.sim.network import Faults
from grds_ros.sim.trajectory_runner import TrajectoryRunner
from grds_ros.solver.central.answer import Central
from grds_ros.trajectory.agent import TrajectoryAgent, TrajectorySettings
from grds_ros.trajectory.partition import into_runs
from trials.pose_graphs import city, drive, torus


def fleet(problem, robots, absent=(), **settings):
    runner = TrajectoryRunner(into_runs(problem, robots), Faults(), 0, timeout=1.0, **settings)
    for name in runner.shares.names:
        if name not in absent:
            runner.start(name)
    return runner


def run(runner, ticks=100):
    for _ in range(ticks):
        runner.step()
    running = [runner.agents[name] for name in runner.hosts]
    assert all(agent.at_rest and not agent.refusals for agent in running)
    return np.vstack([runner.agents[name].block.poses for name in sorted(runner.hosts)])


def test_a_graph_is_solved_while_it_grows():
    town = demo_drive(1)
    monitor, news = TrajectoryMonitor(town.partition, True), news_of(town.partition, town.times / 4)
    solution = run_trajectories(monitor, news=news, faults=Faults(0.2, 2, 0.1))
    count = len(solution.problem.edges)
    assert solution.converged and solution.rejected == list(range(count - town.false, count))
    assert position_error(SE2(), solution.states, town.truth) < 0.2


@pytest.mark.parametrize("graph", [lambda: drive(1500, 1), lambda: torus(200, ring=10)])
def test_loops_that_close_late_reach_the_batch_optimum(graph):
    problem, _ = graph()
    partition = into_runs(problem, 3)
    times = np.arange(len(problem.nodes)) % (len(problem.nodes) / 3) / len(problem.nodes) * 10
    solution = run_trajectories(TrajectoryMonitor(partition), news=news_of(partition, times))
    assert cost_of(problem, solution.states) < 1.001 * cost_of(problem, Central(problem).states)


@pytest.mark.parametrize("seed", range(12))
def test_random_faults_end_at_the_optimum(seed):
    rng = random.Random(seed)
    partition = into_runs(city(150, seed)[0], rng.randint(2, 7))
    events = [Event(200, "heal"), Event(200, "thaw", partition.names)]
    for _ in range(rng.randint(1, 5)):
        action = rng.choice(["restart", "freeze", "partition"])
        events.append(Event(rng.randrange(200), action, (rng.choice(partition.names),)))
    faults = Faults(rng.uniform(0, 0.4), rng.randint(0, 4), 0.1)
    monitor = TrajectoryMonitor(partition, robust=seed % 3 == 0)
    solution = run_trajectories(monitor, faults=faults, events=events, seed=seed, timeout=1.0)
    assert solution.converged and not solution.rejected and solution.rounds < 600


def test_a_newcomer_moves_to_the_fleets_map():
    runner = fleet(city(200)[0], 4, absent="2")
    run(runner)
    origin = runner.agents["0"].block.frame
    runner.start("2")
    run(runner)
    assert {agent.block.frame for agent in runner.agents.values()} == {origin}


def test_those_that_part_keep_what_they_learnt_of_each_other():
    problem, _ = city(200)
    runner = fleet(problem, 4)
    together = run(runner)
    runner.partition(["1", "3"])
    apart = run(runner)
    assert runner.agents["1"].linked == {"1", "3"}
    without = run(fleet(problem, 4, absent="13"))
    rows = np.r_[:50, 100:150]
    moved, forgotten = (position_error(SE2(), x, together[rows]) for x in (apart[rows], without))
    assert moved < forgotten / 2
    runner.network.blocked.clear()
    assert np.abs(SE2().local(run(runner), together)).max() < 1e-2


@pytest.mark.parametrize("name", "012")
def test_no_robot_is_needed_by_the_others(name):
    runner = fleet(city(150)[0], 3)
    for _ in range(7):
        runner.step()
    del runner.hosts[name]
    run(runner)
    assert all(runner.agents[other].linked == set(runner.hosts) for other in runner.hosts)


def test_a_robot_at_rest_sends_little_however_long_its_trajectory():
    runner = fleet(drive(3000)[0], 3)
    run(runner)
    assert max(len(host.output.broadcast) for host in runner.hosts.values()) < 200


def test_only_separators_and_the_overlap_travel():
    problem, _ = drive(3000)
    runner = fleet(problem, 5)
    run(runner)
    ends = problem.edges[np.diff(runner.shares.owner[problem.edges])[:, 0] != 0]
    separators = runner.shares.keys[ends]
    summaries = [s for agent in runner.agents.values() for s in agent.sweeps.inbox.values()]
    assert len(summaries) == 8
    assert max(len(np.setdiff1d(s.graph.keys, separators)) for s in summaries) <= 32 + 2


def test_one_closure_alone_does_not_merge_two_maps_that_test_closures():
    town = demo_drive()
    runner = TrajectoryRunner(town.partition, Faults(), 0, robust=True, timeout=1.0)
    for name in "ab":
        runner.start(name, fed=False)
    for news in news_of(town.partition):
        if news.robot in "ab":
            inner = news.edges.ends[:, 0] >> 32 == news.edges.ends[:, 1] >> 32
            with_b = (news.edges.ends[:, 1] >> 32) == town.partition.keys[200] >> 32
            inner[np.flatnonzero(with_b)[0]] = True
            runner.report(news._replace(edges=news.edges[inner]))
    run(runner)
    assert runner.agents["a"].peers.listening() == ["b"] and runner.agents["a"].linked == {"a"}


def broadcasts_to_0():
    runner, payloads = fleet(city(60)[0], 2), []
    for _ in range(12):
        runner.step()
        payloads.append(runner.hosts["1"].output.broadcast)
    return runner.shares, payloads


@pytest.mark.parametrize("seed", range(20))
def test_a_damaged_broadcast_does_not_stop_a_node(seed):
    (partition, payloads), rng = broadcasts_to_0(), random.Random(seed)
    agent = TrajectoryAgent(
        TrajectorySettings("0", SE2()), json.loads(payloads[-1].split(b"\n")[0])[7]["0"][0]
    )
    agent.add(*partition.share("0"), ["1"])
    for tick, payload in enumerate(payloads):
        damaged = bytearray(payload)
        for _ in range(3):
            damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        for message in (payload[: rng.randrange(len(payload))], bytes(damaged), payload):
            agent.receive(message)
        agent.tick(0.05 * tick)
    assert agent.refusals and np.isfinite(agent.block.poses).all()


def test_a_neighbour_of_another_kind_is_named():
    agent = TrajectoryAgent(TrajectorySettings("0", SE3()), 5)
    agent.receive(broadcasts_to_0()[1][0])
    assert list(agent.refusals) == ["'1' has se2 poses, not se3"]
