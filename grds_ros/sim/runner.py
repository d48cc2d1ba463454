"""The one runner: real agents and supervisors, stepped over the in-process network."""

import random
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from grds_ros.agent.agent import Agent, Output
from grds_ros.agent.messages import FleetStatus, Plan, Status
from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array
from grds_ros.sim.network import Faults, FaultyNetwork
from grds_ros.supervisor.supervisor import PERIOD, Policy, Supervisor

TICK = 0.05
"""Seconds: a node's default rate of 20 Hz."""

Timed = TypeVar("Timed", bound=Sequence[Any])
"""A tuple that begins with its time."""


@dataclass
class Host:
    """The computer on which one agent runs."""

    agent: Agent
    tick: Callable[[float], Output]
    """The agent's, or that of the estimator around it."""
    every: int = 1
    """It ticks once in so many of the runner's ticks."""
    clock_offset: float = 0.0
    frozen: bool = False
    output: Output | None = None
    listening: list[str] = field(default_factory=list)


class Runner:
    """Everything follows from the seed, so any fault can be reproduced.

    Nothing runs until it is added. Supervisors are named by number, and use the same network.
    The caller plays the sensors between two steps, or hands their messages to `play`.
    """

    def __init__(
        self,
        policy: Policy | None = None,
        faults: Faults | None = None,
        seed: int = 0,
        period: float = TICK,
    ) -> None:
        self.policy = policy or Policy()
        self.network = FaultyNetwork(faults or Faults(), seed)
        self.period = period
        self.hosts: dict[str, Host] = {}
        self.supervisors: dict[int, Supervisor] = {}
        self.statuses: dict[str, Status] = {}
        self.reports: dict[int, FleetStatus] = {}
        self.ticks = 0
        self.now = 0.0
        self._boots = random.Random(seed)
        self._names: dict[str, str] = {}
        """Each node that has ever run, by its address."""

    @staticmethod
    def base(number: int) -> str:
        """Return a supervisor's name on the network, which no node can have."""
        return f"\0{number}"

    def boot(self) -> int:
        """Return the boot number for a new agent. 0 and 1 name special frames."""
        return 2 + self._boots.getrandbits(62)

    def add(self, agent: Agent, tick: Callable[[float], Output] | None = None) -> Host:
        """Run an agent, in place of any that has its id."""
        name = self._names[agent.settings.address] = agent.settings.id
        self.hosts[name] = Host(agent, tick or agent.tick)
        return self.hosts[name]

    def start_supervisor(self, number: int = 0) -> None:
        """Start a supervisor with no memory."""
        self.supervisors[number] = Supervisor(self.policy, boot=1 + self._boots.getrandbits(62))

    def partition(self, side: Iterable[str]) -> None:
        """Cut some nodes off from the others and from the first supervisor."""
        inside = set(side)
        for outside in {*self._names.values(), self.base(0)} - inside:
            for name in inside:
                self.network.blocked |= {(name, outside), (outside, name)}

    def estimates(self) -> dict[str, Array]:
        """Return the estimates of the running agents that have one."""
        agents = ((name, host.agent) for name, host in self.hosts.items())
        return {name: agent.estimate for name, agent in agents if agent.estimate is not None}

    def step(self, now: float | None = None) -> None:
        """Run one tick: at `now`, or else one period after the last."""
        if now is not None:
            self.now = now
        outputs: dict[str, Output] = {}
        listeners: defaultdict[str, list[str]] = defaultdict(list)
        for name, host in self.hosts.items():
            if not host.frozen and self.ticks % host.every == 0:
                outputs[name] = host.output = host.tick(self.now + host.clock_offset)
                host.listening = host.agent.peers.listening()
            for peer in host.listening:
                listeners[peer].append(name)
        for name, output in outputs.items():
            self._publish(name, output, listeners[name])
        if self.ticks % max(round(PERIOD / self.period), 1) == 0:
            for number, supervisor in self.supervisors.items():
                self._tick_supervisor(number, supervisor)
        self.network.end_tick()
        self.ticks += 1
        self.now += self.period

    def play(
        self, events: Iterable[Timed], deliver: Callable[[Timed], None], start: float
    ) -> Iterator[float]:
        """Deliver events, which are in order of time, between ticks. Yield each tick's time."""
        for now, due in by_tick(events, start, self.period):
            for event in due:
                deliver(event)
            self.step(now)
            yield now

    def _publish(self, name: str, output: Output, listeners: list[str]) -> None:
        for listener in listeners if output.broadcast else ():
            self._send(name, listener, "receive", output.broadcast)
        for peer in output.calls:
            self._send(name, peer, "hello", name)
        if output.status:
            self.statuses[name] = output.status
            for number, supervisor in self.supervisors.items():
                self.network.send(name, self.base(number), supervisor.receive, output.status)

    def _tick_supervisor(self, number: int, supervisor: Supervisor) -> None:
        self.reports[number], orders = supervisor.tick(self.now)
        for other, rival in self.supervisors.items():
            if other != number:
                self.network.send(
                    self.base(number), self.base(other), rival.hear, self.reports[number]
                )
        for address, plan in orders:
            name = self._names.get(address, address)
            self.network.send(self.base(number), name, partial(self._set_plan, name), plan)

    def _send(self, sender: str, receiver: str, method: str, message: object) -> None:
        self.network.send(sender, receiver, partial(self._deliver, receiver, method), message)

    def _deliver(self, receiver: str, method: str, message: object) -> None:
        host = self.hosts.get(receiver)
        if host and not host.frozen:
            getattr(host.agent, method)(message)

    def _set_plan(self, receiver: str, plan: Plan) -> None:
        with suppress(InputError):  # The supervisor learns of a refusal by status.
            self._deliver(receiver, "accept", plan)


def by_tick(
    events: Iterable[Timed], start: float, period: float
) -> Iterator[tuple[float, list[Timed]]]:
    """Yield the time of each tick from `start` on, with the events since the one before."""
    ticks = 0
    due: list[Timed] = []
    for event in events:
        while event[0] > start + ticks * period:
            yield start + ticks * period, due
            ticks, due = ticks + 1, []
        due.append(event)
    yield start + ticks * period, due
