"""The real agents and supervisors of a problem, over a faulty in-process network."""

import contextlib
import random
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from grds_ros.core.errors import InputError
from grds_ros.core.poses import PoseSpace
from grds_ros.core.problem import Problem
from grds_ros.core.readings import Factor
from grds_ros.core.spaces import Array
from grds_ros.protocol.agent import Agent, Output
from grds_ros.protocol.held_readings import HeldReadings
from grds_ros.protocol.messages import MAX_NEIGHBOURS, FleetStatus, Plan, Status
from grds_ros.protocol.poses.sensing import PoseSensing
from grds_ros.protocol.poses.settings import PoseSettings
from grds_ros.protocol.sensing import Sensing
from grds_ros.protocol.settings import Settings
from grds_ros.protocol.supervisor import PERIOD, Policy, Supervisor
from grds_ros.sim.radio import Faults, Radio

TICK = 0.05
SUPERVISOR_TICKS = round(PERIOD / TICK)


@dataclass
class Host:
    """The computer on which one agent runs."""

    agent: Agent
    every: int = 1
    """It ticks once in so many of the world's ticks."""
    clock_offset: float = 0.0
    frozen: bool = False
    output: Output | None = None
    listening: set[str] = field(default_factory=set)


class World:
    """Everything follows from the seed, so any fault can be reproduced.

    Nothing runs until it is started. Supervisors are named by number, and use the same radio.
    `settings` go to every agent's `Settings`.
    """

    def __init__(
        self, problem: Problem, policy: Policy, faults: Faults, seed: int, **settings: Any
    ) -> None:
        self.problem = problem
        self.policy = policy
        self.radio = Radio(faults, seed)
        self.hosts: dict[str, Host] = {}
        self.supervisors: dict[int, Supervisor] = {}
        self.reports: dict[int, FleetStatus] = {}
        self.ticks = 0
        self.now = 0.0
        self.statuses: dict[str, Status] = {}
        self._settings = {"max_neighbours": MAX_NEIGHBOURS, **settings}
        self._window = max(Counter(map(tuple, problem.edges.tolist())).values())
        self._boots = random.Random(seed)
        self._place = {name: index for index, name in enumerate(problem.nodes)}

    @staticmethod
    def base(number: int) -> str:
        """Return a supervisor's name on the radio, which no node can have."""
        return f"\0{number}"

    def start_all(self) -> "World":
        """Start every node, and one supervisor."""
        for name in self.problem.nodes:
            self.start(name)
        self.start_supervisor()
        return self

    def start(self, name: str) -> Host:
        """Start a node with no memory. Its sensors give it its readings at once."""
        problem, i = self.problem, self._place[name]
        prior = Factor(problem.known[i], problem.priors[i]) if problem.priors[i].any() else None
        fixed = problem.known[i] if problem.fixed[i] else None
        settings = Settings(name, problem.space, fixed, address=name, **self._settings)
        sensing, add = self._sensing(prior)
        agent = Agent(settings, sensing, boot=2 + self._boots.getrandbits(62))
        for k in (problem.edges[:, 0] == i).nonzero()[0]:
            target = problem.nodes[problem.edges[k, 1]]
            agent.admit(target)
            add(target, Factor(problem.values[k].copy(), problem.information[k].copy()))
        self.hosts[name] = Host(agent)
        return self.hosts[name]

    def start_supervisor(self, number: int = 0) -> None:
        """Start a supervisor with no memory."""
        self.supervisors[number] = Supervisor(self.policy, boot=1 + self._boots.getrandbits(62))

    def partition(self, side: Iterable[str]) -> None:
        """Cut some nodes off from the others and from the first supervisor."""
        inside = set(side)
        for outside in {*self.problem.nodes, self.base(0)} - inside:
            for name in inside:
                self.radio.blocked |= {(name, outside), (outside, name)}

    def estimates(self) -> dict[str, Array]:
        """Return the estimates of the running nodes that have one."""
        agents = ((name, host.agent) for name, host in self.hosts.items())
        return {name: agent.estimate for name, agent in agents if agent.estimate is not None}

    def step(self) -> None:
        """Run one tick."""
        for name, host in self.hosts.items():
            if not host.frozen and self.ticks % host.every == 0:
                self._tick_node(name, host)
        if self.ticks % SUPERVISOR_TICKS == 0:
            for number, supervisor in self.supervisors.items():
                self._tick_supervisor(number, supervisor)
        self.radio.end_tick()
        self.ticks += 1
        self.now += TICK

    def _sensing(self, prior: Factor | None) -> tuple[Sensing, Callable[[str, Factor], None]]:
        """Return the sensing that the estimator node would have, and the way to feed it."""
        space = self.problem.space
        if not isinstance(space, PoseSpace):
            held = HeldReadings(space, self._window, prior=prior)
            return held, held.add
        sensing = PoseSensing(space, PoseSettings(robust=False, window=self._window))
        if prior:
            sensing.set_anchor(prior)
        return sensing, sensing.add_factor

    def _tick_node(self, name: str, host: Host) -> None:
        output = host.output = host.agent.tick(self.now + host.clock_offset)
        host.listening = set(host.agent.peers.listening())
        for listener, other in self.hosts.items():
            if name in other.listening:
                self._send(name, listener, "receive", output.broadcast)
        for peer in output.calls:
            self._send(name, peer, "hello", name)
        if output.status:
            self.statuses[name] = output.status
            for number, supervisor in self.supervisors.items():
                self.radio.send(name, self.base(number), supervisor.receive, output.status)

    def _tick_supervisor(self, number: int, supervisor: Supervisor) -> None:
        self.reports[number], orders = supervisor.tick(self.now)
        for other, rival in self.supervisors.items():
            if other != number:
                self.radio.send(
                    self.base(number), self.base(other), rival.hear, self.reports[number]
                )
        for address, plan in orders:
            self.radio.send(self.base(number), address, partial(self._set_plan, address), plan)

    def _send(self, sender: str, receiver: str, method: str, message: object) -> None:
        self.radio.send(sender, receiver, partial(self._deliver, receiver, method), message)

    def _deliver(self, receiver: str, method: str, message: object) -> None:
        host = self.hosts.get(receiver)
        if host and not host.frozen:
            getattr(host.agent, method)(message)

    def _set_plan(self, receiver: str, plan: Plan) -> None:
        with contextlib.suppress(InputError):  # The supervisor learns of a refusal by status.
            self._deliver(receiver, "accept", plan)
