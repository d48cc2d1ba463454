"""Random schedules of every fault. `make fuzz` runs 10,000; a failure names its seed."""

import os
import random

import networkx as nx
import numpy as np
import pytest
from reference_fleets import converge, distance_from_answer, noisy_problem, run_until

from grds_ros.agent.settings import Settings
from grds_ros.sim.events import remaining
from grds_ros.sim.network import Faults
from grds_ros.sim.problem_runner import ProblemRunner
from grds_ros.supervisor.supervisor import Policy

FIRST, _, LAST = os.environ.get("GRDS_SCHEDULES", "0:300").partition(":")
BOUND = 1000
"""States are about 10, and a frame's origin is one of them."""


def random_runner(rng, seed):
    n = rng.randint(3, 6)
    graph = nx.Graph((i, rng.randrange(i)) for i in range(1, n))
    graph.add_edges_from(rng.sample(range(n), 2) for _ in range(rng.randint(0, n)))
    anchors = rng.sample(range(n), rng.randint(0, 2))
    split = rng.randint(0, len(anchors))
    problem = noisy_problem(
        graph.edges, seed, rng.choice([1, 1, 2]), anchors[:split], anchors[split:], 0.4, spread=10
    )
    scheme = rng.choice(["auto", "auto", "chebyshev", "optimal", "eta"])
    faults = Faults(rng.choice([0, 0.2, 0.5]), rng.choice([0, 1, 4]), rng.choice([0, 0.2]))
    return ProblemRunner(problem, Policy(scheme, settle=0.25), faults, seed, timeout=1.5)


def start(runner, name, rng):
    host = runner.start(name)
    host.every, host.clock_offset = rng.choice([1, 1, 1, 2]), rng.uniform(-300, 300)


def strike(runner, rng):
    """Make one random thing go wrong, or right again."""
    names = runner.problem.nodes
    name, other = rng.sample(names, 2)
    host = runner.hosts.get(name)
    match rng.randrange(11):
        case 0 | 1:
            start(runner, name, rng)
        case 2:
            runner.hosts.pop(name, None)
        case 3 if host:
            host.frozen = not host.frozen
        case 4:
            runner.partition(rng.sample(names, rng.randint(1, len(names) - 1)))
        case 5:
            runner.network.blocked.add((name, other))
        case 6:
            runner.network.blocked.clear()
        case 7:
            runner.supervisors.pop(rng.randrange(2), None)
        case 8:
            runner.start_supervisor(rng.randrange(2))
        case 9:
            runner.now -= rng.uniform(0, 100)
        case 10:  # Plans reach only some nodes.
            runner.network.blocked |= {(runner.base(number), name) for number in range(2)}


def step_bounded(runner):
    runner.step()
    for estimate in runner.estimates().values():
        assert np.abs(estimate).max() < BOUND


def keep_converging(runner):
    """Slow schemes take long on some graphs, but the error must fall tenfold time after time.

    Loss goes on. Under the short timeout it would now and then cut a link, which is a new fault
    with a new answer, so the nodes get the default.
    """
    for host in runner.hosts.values():
        host.agent.settings.timeout = Settings.timeout
    left = remaining(runner)
    while (distance := distance_from_answer(left, runner.estimates())) > 1e-6:
        converge(runner, tolerance=max(min(distance, BOUND) / 10, 1e-6))


@pytest.mark.parametrize("seed", range(int(FIRST), int(LAST)))
def test_the_fleet_stays_bounded_and_returns_to_the_answer(seed):
    rng = random.Random(seed)
    runner = random_runner(rng, seed)
    for name in runner.problem.nodes:
        if rng.random() < 0.8:
            start(runner, name, rng)
    runner.start_supervisor()
    for _ in range(rng.randint(1, 6)):
        for _ in range(rng.randint(1, 60)):
            step_bounded(runner)
        strike(runner, rng)
    if remaining(runner) and rng.random() < 0.5:
        keep_converging(runner)
        return
    runner.network.blocked.clear()
    for name in runner.problem.nodes:
        if name not in runner.hosts or runner.hosts[name].frozen:
            start(runner, name, rng)
    if not runner.supervisors:
        runner.start_supervisor()

    def rounds_advance():
        step_bounded(runner)
        lockstep = (host.agent.regime.lockstep for host in runner.hosts.values())
        return all(epoch and epoch.round > 3 for epoch in lockstep)

    run_until(runner, rounds_advance)
    keep_converging(runner)
