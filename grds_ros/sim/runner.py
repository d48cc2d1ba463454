"""The one runner: real agents and supervisors, stepped over the in-process network."""

import random
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from grds_ros.agent.agent import Agent, Output
from grds_ros.agent.channel import Channel, deliver
from grds_ros.agent.election import STAND_INS, Election
from grds_ros.agent.messages import SUPERVISOR_PERIOD, FleetStatus, Status
from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array
from grds_ros.sim.network import Faults, FaultyNetwork
from grds_ros.supervisor.supervisor import Policy, Supervisor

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
    election: Election | None = None
    stand_in: Supervisor | None = None
    """The supervisor that it runs while it has won that election."""
    output: Output | None = None
    listening: list[str] = field(default_factory=list)
    channels: Mapping[str, Channel] = field(default_factory=dict)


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
        self.reports: dict[int | str, FleetStatus] = {}
        """By the number of a supervisor, or the id of a node that stands in for one."""
        self._stand_ins: dict[str, Supervisor] = {}
        self._elections: dict[str, Election] = {}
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
        # Only the agents that a supervisor tunes can stand in for one.
        election = Election(agent) if isinstance(agent, Agent) else None
        name = self._names[agent.settings.address] = agent.settings.id
        self.hosts[name] = Host(agent, tick or agent.tick, election=election)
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
        self._elect(outputs)
        for name, output in outputs.items():
            self._publish(name, output, listeners[name])
            self._share(name)
        if self.ticks % max(round(SUPERVISOR_PERIOD / self.period), 1) == 0:
            for key, supervisor in self._supervising().items():
                self.reports[key], orders = supervisor.tick(self.now)
                self._announce(key, self.reports[key])
                for address, plan in orders:
                    name = self._names.get(address, address)
                    self._send(self._place_of(key), name, "accept", plan)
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

    def _broadcast(self, name: str, output: Output, listeners: list[str]) -> None:
        for listener in listeners if output.broadcast and output.packet else ():
            self._send(name, listener, "receive_packet", name, output.packet)

    def _publish(self, name: str, output: Output, listeners: list[str]) -> None:
        self._broadcast(name, output, listeners)
        for peer in output.calls:
            self._send(name, peer, "hello", name)
        if output.status:
            self.statuses[name] = output.status
            for key, supervisor in self._supervising().items():
                self.network.send(name, self._place_of(key), supervisor.receive, output.status)

    def _share(self, sender: str) -> None:
        """Send what a node's channels have to say."""
        for name, channel in self.hosts[sender].channels.items():
            for data in channel.outgoing(self.hosts[sender].agent.seconds):
                for receiver, host in self.hosts.items():
                    if receiver != sender and name in host.channels:
                        self.network.send(
                            sender, receiver, partial(self._hear, receiver, name), data
                        )

    def _hear(self, receiver: str, name: str, data: bytes) -> None:
        host = self.hosts.get(receiver)
        if host and not host.frozen and name in host.channels:
            deliver(host.agent, name, host.channels[name], data)

    def _elect(self, ticked: Collection[str]) -> None:
        """Start and stop the stand-ins, as estimator nodes do."""
        running = {n: h for n, h in self.hosts.items() if h.election and not h.frozen}
        claims = {}
        for name, host in running.items():
            assert host.election
            if name in ticked and (claim := host.election.tick(self.now)):
                claims[name] = claim
            if not host.election.acting:
                host.stand_in = None
            elif host.stand_in is None:
                host.stand_in = Supervisor(Policy(), STAND_INS + host.agent.boot)
        stand_ins = {name: host.stand_in for name, host in running.items() if host.stand_in}
        for name in self._stand_ins.keys() - stand_ins.keys():
            self.reports.pop(name, None)
        self._stand_ins = stand_ins
        self._elections = {
            name: host.election
            for name, host in running.items()
            if host.election and host.election.listening
        }
        for name, claim in claims.items():
            self._announce(name, claim)

    def _supervising(self) -> dict[int | str, Supervisor]:
        return dict(chain(self.supervisors.items(), self._stand_ins.items()))

    def _place_of(self, key: int | str) -> str:
        return self.base(key) if isinstance(key, int) else key

    def _announce(self, key: int | str, report: FleetStatus) -> None:
        hearing: Iterable[tuple[int | str, Supervisor | Election]] = chain(
            self._supervising().items(), self._elections.items()
        )
        for other, listener in hearing:
            if other != key:
                self.network.send(self._place_of(key), self._place_of(other), listener.hear, report)

    def _send(self, sender: str, receiver: str, method: str, *arguments: object) -> None:
        self.network.send(sender, receiver, partial(self._deliver, receiver, method), arguments)

    def _deliver(self, receiver: str, method: str, arguments: Sequence[object]) -> None:
        host = self.hosts.get(receiver)
        if host and not host.frozen:
            try:
                getattr(host.agent, method)(*arguments)
            except InputError:
                if method != "accept":  # The supervisor learns of a refused plan by status.
                    raise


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
