"""Messages that must be dropped, and limits."""

import math
import random

import numpy as np
import pytest
from reference_fleets import agents, converge, in_lockstep, noisy_problem, run, run_until, started

from grds_ros.agent.agent import Agent
from grds_ros.agent.settings import Settings
from grds_ros.errors import InputError
from grds_ros.frontend.averaging import AveragingFrontEnd
from grds_ros.geometry.spaces import Vector
from grds_ros.measurements.difference import to_difference

PLANE = Vector(2)


@pytest.fixture
def runner():
    runner = started(noisy_problem([(0, 1), (1, 2), (2, 0)], dim=2, fixed=[2]))
    run_until(runner, lambda: in_lockstep(runner))
    run(runner, 5)
    return runner


def next_broadcast(runner, name, **changes):
    last = runner.hosts[name].output.broadcast
    return last._replace(**{"sequence": last.sequence + 1, **changes})


@pytest.mark.parametrize(
    "changes, reason",
    [
        ({"estimate": [math.nan, 0]}, "absurd number"),
        ({"estimate": [1e300, 0]}, "absurd number"),
        ({"previous_estimate": [math.inf, 0]}, "absurd number"),
        ({"values": [math.nan] * 4}, "absurd number"),
        ({"information": [math.inf] * 8}, "absurd number"),
        ({"covariance": [math.nan] * 4}, "absurd number"),
        ({"scale": math.inf}, "absurd number"),
        ({"frame_age": math.nan}, "absurd number"),
        ({"estimate": [0]}, "wrong length"),
        ({"previous_values": []}, "wrong length"),
        ({"measured": 7}, "wrong length"),
        ({"peers": ["0"] * 1000}, "wrong length"),
        ({"motion": [0.0] * 5000}, "wrong length"),
        ({"information": [1, 0, 0, -1] * 2}, "bad matrix"),
        ({"information": [1, 0.5, 0, 1] * 2}, "bad matrix"),
        ({"round": 10**6}, "from the future"),
        ({"epoch": 2**32 - 1}, "from the future"),
        ({"sequence": 2**60}, "from the future"),
        ({"space": "vector3"}, "other dimension"),
        ({"id": "stranger"}, "not a neighbour"),
    ],
)
def test_a_bad_broadcast_is_counted_and_changes_nothing(runner, changes, reason):
    agent = agents(runner)["0"]
    agent.receive(next_broadcast(runner, "1", **changes))
    assert agent.health.drops.counts == {reason: 1}
    round_before = agent.regime.lockstep.round
    run(runner, 3)
    assert agent.regime.lockstep.round == round_before + 3
    run(runner, 17)
    assert converge(runner) == 0
    assert "dropped a message from" in runner.statuses["0"].warnings[0]


def garbled(message, rng):
    field = rng.choice(message._fields[1:])
    old = getattr(message, field)
    floats = [0.0, -1.0, 5.0, 1e200, math.nan, -math.inf]
    if isinstance(old, bool):
        new = not old
    elif isinstance(old, int):
        new = rng.choice([0, 1, old + 1, old + 5000, 2**31 - 1, 2**32 - 1])
    elif isinstance(old, float):
        new = rng.choice(floats)
    elif isinstance(old, str):
        new = rng.choice(["", "se2", "x" * 500])
    else:
        items = ["0", "1", "2", "zzz"] if field in ("peers", "warnings", "notes") else floats
        new = [rng.choice(items) for _ in range(rng.choice([0, 1, len(old), len(old)]))]
    return message._replace(**{field: new})


@pytest.mark.parametrize("seed", range(5))
def test_garbled_messages_wedge_nobody(runner, seed):
    rng = random.Random(seed)
    for _ in range(400):
        agents(runner)["0"].receive(garbled(next_broadcast(runner, "1"), rng))
        status = runner.statuses["1"]
        runner.supervisors[0].receive(garbled(status._replace(sequence=status.sequence + 1), rng))
        runner.step()
        assert max(np.abs(x).max() for x in runner.estimates().values()) < 1e3
    run(runner, 100)
    run_until(runner, lambda: in_lockstep(runner) and runner.reports[0].converged)
    converge(runner)


def test_a_namesake_is_ignored_by_neighbours_and_noticed_by_the_node(runner):
    for _ in range(30):
        twin = next_broadcast(runner, "1", boot=77, estimate=[500.0, 500.0])
        agents(runner)["0"].receive(twin)
        agents(runner)["1"].receive(twin)
        runner.step()
    assert in_lockstep(runner) and converge(runner) == 0
    assert runner.statuses["1"].warnings == ["another node also has the id '1'"]


def lone_agent(**settings):
    return Agent(Settings("me", PLANE, **settings), AveragingFrontEnd(PLANE))


def test_only_allowed_peers_are_listened_to():
    agent = lone_agent(allowed_peers=frozenset({"friend"}))
    agent.hello("friend")
    agent.hello("stranger")
    with pytest.raises(InputError, match="not in allowed_peers"):
        agent.admit("stranger")
    assert agent.peers.listening() == ["friend"]
    assert agent.health.drops.counts == {"peer not allowed": 1}


def test_neighbours_are_limited_and_the_long_silent_make_room():
    agent = lone_agent(max_neighbours=2, timeout=1.0)
    for name in "ab":
        agent.admit(name)
        agent.front_end.add(name, to_difference(PLANE, [1, 2], [], 1.0))
    with pytest.raises(InputError, match="max_neighbours is 2"):
        agent.admit("c")
    for tick in range(120):
        agent.tick(tick / 10)
    agent.admit("c")
    assert agent.peers.listening() == ["b", "c"] and agent.front_end.peers() == ["b"]


@pytest.mark.parametrize("name", ["", "me", "x" * 201])
def test_a_reading_needs_another_nodes_id(name):
    with pytest.raises(InputError):
        lone_agent().admit(name)
