"""Joins, crashes and partitions at set ticks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from grds_ros.errors import InputError
from grds_ros.graph.problem import Problem, number_nodes
from grds_ros.sim.problem_runner import ProblemRunner

if TYPE_CHECKING:
    from grds_ros.sim.trajectory_runner import TrajectoryRunner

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


def apply(event: Event, runner: "ProblemRunner | TrajectoryRunner") -> None:
    """Make an event happen."""
    if event.action == "partition":
        runner.partition(event.nodes)
    elif event.action == "heal":
        runner.network.blocked.clear()
    elif event.action == "crash-supervisor":
        runner.supervisors.clear()
        runner.reports.clear()
    elif event.action == "restart-supervisor":
        runner.start_supervisor()
    for name in event.nodes:
        if event.action in ("join", "restart"):
            runner.start(name)
        elif event.action == "crash":
            runner.hosts.pop(name, None)
        elif event.action in ("freeze", "thaw") and name in runner.hosts:
            runner.hosts[name].frozen = event.action == "freeze"


def remaining(runner: ProblemRunner) -> Problem | None:
    """Return the problem of the readings whose ends both run and hear each other, if any."""
    problem, blocked = runner.problem, runner.network.blocked
    running = {name for name, host in runner.hosts.items() if not host.frozen}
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
    lines = None if problem.lines is None else problem.lines[kept]
    return replace(problem, nodes=nodes, edges=edges, lines=lines, **by_node, **by_reading)
