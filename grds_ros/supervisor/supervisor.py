"""The supervisor, as a state machine: statuses and time in, plans out."""

import math
import secrets
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from grds_ros.agent.guards import Drops
from grds_ros.agent.messages import MAX_EPOCH, FleetStatus, Plan, Status
from grds_ros.errors import InputError, Refused
from grds_ros.frontend.clock import SteadyClock
from grds_ros.geometry.names import space_named
from grds_ros.supervisor.model import Membership, check_status, error_bound, network_of, split
from grds_ros.tuning.schemes import Tuning, tune

PERIOD = 0.25
MAX_MEMBERS = 10_000
SILENCE = 10.0
"""Seconds after which a silent node is no longer a member."""
RIVAL_SILENCE = 4.0
RESEND = 1.0
PATIENCE = 30.0
"""Seconds for which a plan is sent again, before a new epoch is tried."""
FREE_EPOCHS, MAX_BACKOFF, FORGIVE = 3, 8, 60.0
"""Exponential back-off, so that a flapping link does not make the supervisor thrash. Each epoch
adds 1 to its nodes' count, up to the maximum, and the count falls by 1 every FORGIVE seconds.
Past the free epochs, each unit doubles the wait before the next."""


@dataclass(frozen=True)
class Policy:
    """The supervisor node's parameters of the same names say more."""

    scheme: str = "auto"
    seed: int = 0
    tolerance: float = 1e-6
    settle: float = 1.0
    cold: bool = False
    rounds: int | None = None
    allowed_peers: frozenset[str] = frozenset()

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Policy":
        """Return the policy that the node's parameters describe."""
        return cls(
            rounds=None if values["rounds"] < 0 else values["rounds"],
            allowed_peers=frozenset(values["allowed_peers"]),
            **{name: values[name] for name in ("scheme", "seed", "tolerance", "settle", "cold")},
        )


class Order(NamedTuple):
    """A plan, and the node to set it on."""

    address: str
    plan: Plan


@dataclass
class _Member:
    status: Status
    heard_at: float
    backoff: float = 0.0
    last_epoch: int = 0


@dataclass
class _Component:
    """A connected component at one revision of all its nodes: any change makes a new one."""

    membership: Membership
    since: float
    tuning: Tuning | None = None
    problem: str = ""
    epoch: int = 0
    sent_at: float = -math.inf


class Supervisor:
    """Tunes each connected component once its links and weights have settled.

    It keeps nothing that it cannot learn again from the statuses, so it may restart at any time.
    Of several, the one with the lowest boot number acts.
    """

    def __init__(self, policy: Policy, boot: int | None = None) -> None:
        self.policy = policy
        self.boot = boot or 1 + secrets.randbits(62)
        self.drops = Drops()
        self._clock = SteadyClock(longest_step=1.0)
        self._members: dict[str, _Member] = {}
        self._components: dict[Hashable, _Component] = {}
        self._changed = False
        self._rival_at = -math.inf

    def set_policy(self, policy: Policy) -> None:
        """Tune every component anew."""
        self.policy, self._components, self._changed = policy, {}, True
        for member in self._members.values():
            member.backoff = 0.0

    def addresses(self) -> set[str]:
        """Return where the members are."""
        return {member.status.address for member in self._members.values()}

    def receive(self, status: Status) -> None:
        """Take a node's status. A bad one is counted, and changes nothing."""
        member = self._members.get(status.id)
        last = member.status if member else None
        if last and last.boot == status.boot and 0 <= last.sequence - status.sequence < 1000:
            return
        try:
            if self.policy.allowed_peers and status.id not in self.policy.allowed_peers:
                raise Refused("peer not allowed", "it is not in allowed_peers")
            if not member and len(self._members) >= MAX_MEMBERS:
                raise Refused("too many nodes", f"the fleet has {MAX_MEMBERS} nodes already")
            check_status(status, last)
        except InputError as error:
            self.drops.note(error, repr(status.id[:40]), self._clock.seconds)
            return
        self._changed |= not last or _signature(last) != _signature(status)
        member = self._members.setdefault(status.id, _Member(status, 0.0))
        member.status, member.heard_at = status, self._clock.seconds

    def hear(self, other: FleetStatus) -> None:
        """Take another supervisor's status."""
        if other.boot < self.boot:
            self._rival_at = self._clock.seconds

    def tick(
        self, now: float, reachable: Callable[[str], bool] = lambda address: True
    ) -> tuple[FleetStatus, list[Order]]:
        """Return the fleet's status, and the plans to set."""
        elapsed = self._clock.advance(now)
        seconds = self._clock.seconds
        for name, member in list(self._members.items()):
            member.backoff = max(member.backoff - elapsed / FORGIVE, 0.0)
            if seconds - member.heard_at > SILENCE:
                del self._members[name]
                self._changed = True
        if self._changed:
            self._find_components()
        active = seconds - self._rival_at > RIVAL_SILENCE
        orders = []
        for component in self._components.values():
            if not active:
                component.epoch = 0
            elif component.membership.complete and len(component.membership.members) > 1:
                orders += self._steer(component, reachable)
        return self._report(active), orders

    def _find_components(self) -> None:
        self._changed = False
        statuses = {name: member.status for name, member in self._members.items()}
        known, self._components = self._components, {}
        for membership in split(statuses):
            key = membership, tuple(_signature(statuses[name]) for name in membership.members)
            self._components[key] = known.get(key) or _Component(membership, self._clock.seconds)

    def _statuses(self, component: _Component) -> list[Status]:
        return [self._members[name].status for name in component.membership.members]

    def _steer(self, component: _Component, reachable: Callable[[str], bool]) -> list[Order]:
        seconds, statuses = self._clock.seconds, self._statuses(component)
        if component.epoch:
            holding = [s.epoch if s.ready or s.lockstep else 0 for s in statuses]
            if min(holding) == max(holding) >= component.epoch:
                return []  # This epoch runs, or a later one from a supervisor out of earshot.
            ended = [
                s for s in statuses if s.epoch == component.epoch and not (s.ready or s.lockstep)
            ]
            if not ended and seconds - component.since <= PATIENCE:
                return self._orders(component) if seconds - component.sent_at >= RESEND else []
            component.epoch, component.since = 0, seconds
        members = [self._members[name] for name in component.membership.members]
        backoff = max(member.backoff for member in members)
        if seconds - component.since < self.policy.settle * 2 ** max(backoff - FREE_EPOCHS + 1, 0):
            return []
        if not component.problem:
            self._tune(component, statuses)
        if component.tuning is None or (component.problem and self.policy.rounds is None):
            return []
        if not all(reachable(status.address) for status in statuses):
            return []
        last = max(max(member.status.epoch, member.last_epoch) for member in members)
        component.epoch, component.since = last % MAX_EPOCH + 1, seconds
        for member in members:
            member.backoff, member.last_epoch = min(backoff + 1, MAX_BACKOFF), component.epoch
        return self._orders(component)

    def _tune(self, component: _Component, statuses: list[Status]) -> None:
        # After a divergence `auto` no longer takes the weights for exact, and leaves a margin.
        wary = self.policy.scheme == "auto" and any(status.diverged for status in statuses)
        if component.tuning and not wary:
            return
        exact = space_named(statuses[0].space).linear and not wary
        try:
            component.tuning = tune(
                network_of(statuses), self.policy.scheme, seed=self.policy.seed, exact_weights=exact
            )
            component.problem = component.tuning.problem or ""
        except (InputError, np.linalg.LinAlgError) as error:
            component.tuning, component.problem = None, str(error)

    def _orders(self, component: _Component) -> list[Order]:
        """Return the plans of the nodes that have not taken theirs."""
        assert component.tuning
        component.sent_at = self._clock.seconds
        shared = (
            component.tuning.schedule,
            component.membership.hops,
            self.policy.cold,
            self.policy.rounds,
        )
        return [
            Order(status.address, Plan(component.epoch, status.revision, q, *shared))
            for status, q in zip(
                self._statuses(component), component.tuning.q.tolist(), strict=True
            )
            if status.epoch != component.epoch
        ]

    def _report(self, active: bool) -> FleetStatus:
        """Scheme, rate and epoch are those of the largest component."""
        components = sorted(
            self._components.values(), key=lambda component: -len(component.membership.members)
        )
        tuning = components[0].tuning if components else None
        bound = max(map(self._error_bound, components), default=math.inf)
        linked = [s for component in components for s in self._statuses(component) if s.peers]
        explanations = [
            component.problem + ". The nodes keep their safe gain."
            for component in components
            if component.problem
        ]
        if not active:
            explanations = ["Another supervisor is active: this one stands by."]
        return FleetStatus(
            boot=self.boot,
            active=active,
            nodes=len(self._members),
            parts=len(components),
            scheme=tuning.scheme if tuning else "",
            rate=tuning.rate if tuning else 1.0,
            epoch=components[0].epoch if components else 0,
            lockstep=bool(linked) and all(status.lockstep for status in linked),
            converged=bound <= self.policy.tolerance,
            error_bound=bound,
            explanation=" ".join(dict.fromkeys(explanations)),
        )

    def _error_bound(self, component: _Component) -> float:
        statuses = self._statuses(component)
        if component.tuning:
            return error_bound(statuses, component.tuning.gap)
        alone = len(statuses) == 1 and component.membership.complete
        return 0.0 if alone and statuses[0].converged else math.inf


def _signature(status: Status) -> Hashable:
    return status.boot, status.revision, status.space, tuple(status.peers)
