"""Joins, crashes and partitions at set ticks, and a simulation from start to verdict."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grds_ros.core.errors import InputError
from grds_ros.core.problem import Problem, number_nodes
from grds_ros.protocol.supervisor import Policy
from grds_ros.sim.radio import Faults
from grds_ros.sim.record import Watch
from grds_ros.sim.referee import Referee
from grds_ros.sim.world import TICK, World
from grds_ros.solver.solution import Solution

NODE_ACTIONS = ("join", "crash", "restart", "freeze", "thaw", "partition")
FLEET_ACTIONS = ("heal", "crash-supervisor", "restart-supervisor")
MAX_TICK = 1_000_000


class Event(NamedTuple):
    """A node whose first event is `join` is absent until then."""

    tick: int
    action: str
    nodes: tuple[str, ...] = ()


def parse_event(text: str, nodes: Sequence[str]) -> Event:
    """Read TICK:ACTION[:ID,ID…].

    >>> parse_event("40:partition:a,b", ["a", "b", "c"])
    Event(tick=40, action='partition', nodes=('a', 'b'))
    """
    tick, action, listed = [*text.split(":", 2), "", ""][:3]
    if not (tick.isdecimal() and len(tick) < 10 and int(tick) <= MAX_TICK):
        raise InputError(f"--event {text}: expected TICK:ACTION[:ID,ID], TICK at most {MAX_TICK}")
    if action not in NODE_ACTIONS + FLEET_ACTIONS:
        actions = ", ".join(NODE_ACTIONS + FLEET_ACTIONS)
        raise InputError(f"--event {text}: unknown action {action!r}: choose from {actions}")
    if bool(listed) != (action in NODE_ACTIONS):
        raise InputError(f"--event {text}: {action} {'takes no' if listed else 'needs'} ids")
    names = (listed,) if listed in nodes else tuple(filter(None, listed.split(",")))
    for name in names:
        if name not in nodes:
            raise InputError(f"--event {text}: no reading names {name!r}")
    return Event(int(tick), action, names)


def apply(event: Event, world: World) -> None:
    """Make an event happen."""
    if event.action == "partition":
        world.partition(event.nodes)
    elif event.action == "heal":
        world.radio.blocked.clear()
    elif event.action == "crash-supervisor":
        world.supervisors.clear()
        world.reports.clear()
    elif event.action == "restart-supervisor":
        world.start_supervisor()
    for name in event.nodes:
        if event.action in ("join", "restart"):
            world.start(name)
        elif event.action == "crash":
            world.hosts.pop(name, None)
        elif event.action in ("freeze", "thaw") and name in world.hosts:
            world.hosts[name].frozen = event.action == "freeze"


def remaining(world: World) -> Problem | None:
    """Return the problem of the readings whose ends both run and hear each other, if any."""
    problem, blocked = world.problem, world.radio.blocked
    running = {name for name, host in world.hosts.items() if not host.frozen}
    pairs = [(problem.nodes[i], problem.nodes[j]) for i, j in problem.edges.tolist()]
    kept = [
        k
        for k, (a, b) in enumerate(pairs)
        if {a, b} <= running and blocked.isdisjoint([(a, b), (b, a)])
    ]
    if not kept:
        return None
    nodes, edges = number_nodes([pairs[k][0] for k in kept], [pairs[k][1] for k in kept])
    places = np.array([problem.nodes.index(name) for name in nodes])
    by_node = {key: getattr(problem, key)[places] for key in ("fixed", "priors", "known")}
    by_reading = {key: getattr(problem, key)[kept] for key in ("values", "information")}
    return replace(problem, nodes=nodes, edges=edges, lines=None, **by_node, **by_reading)


def simulate(
    problem: Problem,
    policy: Policy,
    faults: Faults,
    events: Sequence[Event] = (),
    show: Callable[[str], None] = lambda text: None,
    watch: Watch | None = None,
    **settings: float,
) -> tuple[Solution, int]:
    """Return the answer of the network as the last event leaves it, and the ticks that it took."""
    lockstep_only = problem.space.linear and (policy.cold or policy.rounds is not None)
    world = World(problem, policy, faults, policy.seed, wait_for_epoch=lockstep_only, **settings)
    world.start_all()
    events = sorted(events, key=lambda event: event.tick)
    first = {name: event.action for event in reversed(events) for name in event.nodes}
    for name, action in first.items():
        if action == "join":
            del world.hosts[name]
    for event in events:
        while world.ticks < event.tick:
            world.step()
            show(f"tick {world.ticks}")
        apply(event, world)
    left = remaining(world)
    if left is None:
        raise InputError("the events leave no two nodes that can talk")
    referee = Referee(left, policy, lockstep_only, supervised=bool(world.supervisors))
    return settle(world, referee, show, watch), world.ticks


def settle(
    world: World,
    referee: Referee,
    show: Callable[[str], None] = lambda text: None,
    watch: Watch | None = None,
) -> Solution:
    """Run a world until the referee has its verdict."""
    started = world.ticks
    world.statuses.clear()
    while True:
        world.step()
        for name, estimate in world.estimates().items():
            regime = world.hosts[name].agent.regime
            place = (regime.epoch, regime.lockstep.checked_round) if regime.lockstep else None
            referee.see(name, estimate.tolist(), place)
            if watch:
                watch(name, world.now, estimate, world.hosts[name].agent.covariance)
        report = next((report for report in world.reports.values() if report.active), None)
        seconds = (world.ticks - started) * TICK
        if solution := referee.verdict(world.statuses, report, seconds, 1 / TICK):
            return solution
        show(f"tick {world.ticks}, {referee.progress}")
