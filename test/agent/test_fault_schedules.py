"""Random schedules of every fault. `make fuzz` runs 10,000; a failure names its seed."""

import math
import os
import random

import networkx as nx
import numpy as np
import pytest
from reference_fleets import agents, distance_from_answer, noisy_problem, run

from grds_ros.agent.block import Block
from grds_ros.agent.settings import Settings
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.graph.problem import Problem
from grds_ros.graph.readings import Anchor, Reading
from grds_ros.sim.events import remaining
from grds_ros.sim.network import Faults
from grds_ros.sim.problem_runner import ProblemRunner
from grds_ros.solver.central.answer import Central
from grds_ros.supervisor.supervisor import Policy
from grds_ros.tuning.analysis.compare import analyze
from trials.poses import Robots, random_poses

FIRST, _, LAST = os.environ.get("GRDS_SCHEDULES", "0:100").partition(":")
BOUND = 1000
"""States are about 10, and a frame's origin is one of them."""
TOLERANCE = 1e-6
DETECTION = 150
"""Ticks within which a fault has ended the epochs that it affects: the timeout, and its news."""
TUNING = 800
"""Ticks for statuses and plans to get through the worst loss, and for the longest back-off."""


def random_problem(rng, seed):
    kind = rng.choices(["small", "large", "poses"], [85, 6, 9])[0]
    n = rng.randint(7, 20) if kind == "large" else rng.randint(3, 6)
    graph = nx.Graph((i, rng.randrange(i)) for i in range(1, n))
    graph.add_edges_from(rng.sample(range(n), 2) for _ in range(rng.randint(0, n)))
    anchors = rng.sample(range(n), rng.randint(0, 2))
    if kind == "poses":
        return pose_problem(graph.edges, seed, rng.choice([PLANE, PLANE, SPACE]), anchors)
    split = rng.randint(0, len(anchors))
    return noisy_problem(
        graph.edges, seed, rng.choice([1, 1, 2]), anchors[:split], anchors[split:], 0.4, spread=10
    )


def pose_problem(edges, seed, space, fixed):
    rng, readings = np.random.default_rng(seed), []
    truth = random_poses(space, rng, 6)
    truth[:, : space.axes] /= 3
    for edge in edges:
        for a, b in [edge, edge[::-1]][: rng.integers(1, 3)]:
            noise = 0.02 * rng.normal(size=space.dim)
            value = space.retract(space.between(truth[a], truth[b]), noise)
            readings.append(Reading(str(a), str(b), value, 0.02**2))
    return Problem.of(readings, [Anchor(str(name), truth[name]) for name in fixed], space)


def random_faults(rng):
    return Faults(rng.choice([0, 0.2, 0.5]), rng.choice([0, 1, 4]), rng.choice([0, 0.2]))


def start(runner, name, rng):
    host = runner.start(name)
    host.every, host.clock_offset = rng.choice([1, 1, 1, 2]), rng.uniform(-300, 300)


def strike(runner, names, restart, rng):
    """Make one random thing go wrong, or right again."""
    name, other = rng.sample(names, 2)
    host = runner.hosts.get(name)
    match rng.randrange(11):
        case 0 | 1:
            restart(name)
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


def mend(runner, names, restart):
    runner.network.blocked.clear()
    for name in names:
        if name not in runner.hosts or runner.hosts[name].frozen:
            restart(name)


def step_bounded(runner):
    runner.step()
    for estimate in runner.estimates().values():
        assert np.abs(estimate).max() < BOUND


def judge_of(problem):
    """Return the distance of some estimates from the answer, and the network at that answer."""
    if problem.space.linear:
        return lambda estimates: distance_from_answer(problem, estimates), problem.network()
    central = Central(problem)

    def distance(estimates):
        if not set(problem.nodes) <= set(estimates):
            return math.inf
        return central.distance(np.array([estimates[name] for name in problem.nodes]))

    return distance, problem.network(central.states)


def predicted_rounds(runner, network):
    """Return the rounds that shrink BOUND to TOLERANCE: in an epoch, and at the safe gain."""
    shrink, linear = TOLERANCE / BOUND, runner.problem.space.linear
    # A stand-in uses `auto`, which for poses is `chebyshev`.
    schemes = ["auto" if linear else "chebyshev"]
    schemes += {runner.policy.scheme} - {"auto", *schemes}
    components = analyze(network, schemes, gains=Settings.q)
    tuned = max(each.rounds(shrink) for part in components for each in part.tunings.values())
    rate = max(1e-3, *(part.gains.rate for part in components))
    # Poses keep a margin for weights that move, and the prediction is only of first order.
    return tuned * (1 if linear else 2) + 2, math.log(shrink) / math.log(rate)


def check_return_to_the_answer(runner):
    """An epoch must do it in its predicted rounds, and the fleet in the ticks that those take.

    Loss goes on. Under the short timeout it would now and then cut a link, which is a new fault
    with a new answer, so the nodes get the default.
    """
    for agent in agents(runner).values():
        agent.settings.timeout = Settings.timeout
    left, faults = remaining(runner), runner.network.faults
    distance, network = judge_of(left)
    tuned, free = predicted_rounds(runner, network)
    # A round waits for the slowest node, and for the latest of its neighbours' packets.
    slowest = max(host.every for host in runner.hosts.values())
    ticks_a_round = (slowest + faults.delay) / (1 - faults.loss) ** 2
    # While some path is blocked, plans may never arrive.
    rounds = max(tuned, free) if runner.network.blocked else tuned
    deadline = DETECTION + TUNING + rounds * ticks_a_round
    ticks = 0
    while (error := distance(runner.estimates())) > TOLERANCE:
        assert ticks < deadline, f"{error:.1e} off after {ticks} ticks, for {rounds:.0f} rounds"
        epochs = [runner.hosts[name].agent.regime.lockstep for name in left.nodes]
        if ticks > DETECTION and all(epochs):
            taken = min(epoch.checked_round for epoch in epochs)
            assert taken <= tuned, f"{error:.1e} off after {taken} rounds, of {tuned} predicted"
        run(runner, 5)
        ticks += 5


def run_fixed_nodes(rng, seed):
    problem, faults = random_problem(rng, seed), random_faults(rng)
    scheme = rng.choice(["auto", "auto", "chebyshev", "optimal", "eta"])
    runner = ProblemRunner(problem, Policy(scheme, settle=0.25), faults, seed, timeout=1.5)

    def restart(name):
        start(runner, name, rng)

    for name in problem.nodes:
        if rng.random() < 0.8:
            restart(name)
    runner.start_supervisor()
    for _ in range(rng.randint(1, 6)):
        for _ in range(rng.randint(1, 60)):
            step_bounded(runner)
        strike(runner, problem.nodes, restart, rng)
    if remaining(runner) is None or rng.random() < 0.5:
        mend(runner, problem.nodes, restart)
    check_return_to_the_answer(runner)


def run_robots(rng, seed):
    """Robot 0 sees landmarks, and each other one the robot before it."""
    count = rng.randint(2, 4)
    faults = Faults(rng.choice([0, 0.2]), rng.choice([0, 1]), rng.choice([0, 0.2]))  # At 5 Hz.
    trial, names = Robots(PLANE, seed, count, faults=faults), list(map(str, range(count)))
    pairs = [(0, "a"), (0, "b"), *((k, k - 1) for k in range(1, count))]

    def drive(seconds):
        trial.sees = [pair for pair in pairs if str(pair[0]) in trial.hosts]
        return trial.run(seconds)

    for _ in range(rng.randint(1, 4)):
        drive(rng.uniform(0.2, 4))
        strike(trial, names, trial.start, rng)
    mend(trial, names, trial.start)
    # A lone witness is believed after 2.5 times `lost_after`, by one robot after the other.
    values = trial.fleet.members["0"].parameters
    drive(values["timeout"] + 2.5 * values["lost_after"] * (count - 1))
    errors = np.array([drive(0.6).errors() for _ in range(5)])
    distances, variances, _ = np.median(errors, axis=0).T
    assert distances.max() < 1.0 and (distances < 5 * np.sqrt(variances)).all()


def run_schedule(seed):
    (run_robots if seed % 25 == 24 else run_fixed_nodes)(random.Random(seed), seed)


@pytest.mark.parametrize("seed", range(int(FIRST), int(LAST)))
def test_the_fleet_stays_bounded_and_returns_to_the_answer_in_time(seed):
    run_schedule(seed)


def test_an_agent_that_takes_a_tenth_of_each_step_fails_most_schedules(monkeypatch):
    local_step = Block.local_step

    def crippled(self, x, terms):
        local = local_step(self, x, terms)
        return local._replace(step=local.step / 10)

    monkeypatch.setattr(Block, "local_step", crippled)
    late = 0
    for seed in range(24):
        try:
            run_schedule(seed)
        except AssertionError as error:
            late += " off after " in str(error)
    print(f"{late} of 24 schedules caught it")
    assert late > 12
