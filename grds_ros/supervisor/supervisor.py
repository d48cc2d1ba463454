"""The supervisor, as a state machine: statuses and time in, plans out."""

import math
import secrets
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from grds_ros.agent.guards import Drops
from grds_ros.agent.messages import (
    MAX_EPOCH,
    RIVAL_SILENCE,
    STATUS_PERIOD,
    FleetStatus,
    Plan,
    Status,
)
from grds_ros.errors import InputError, Refused
from grds_ros.frontend.clock import SteadyClock
from grds_ros.geometry.names import space_named
from grds_ros.graph.ids import some
from grds_ros.supervisor.model import Membership, check_status, error_bound, network_of, split
from grds_ros.tuning.schemes import Tuning, tune

MAX_MEMBERS = 10_000
SILENCE = 10.0
"""Seconds after which a silent node is no longer a member."""
STALE = 4 * STATUS_PERIOD
"""Seconds after which its last word on its links no longer outweighs that of its neighbours."""
RESEND = STATUS_PERIOD
"""Seconds after which a plan that a node's status does not show is sent again."""
REPEAT_COST = 20
"""Ticks that the statuses and the plans of a repeated schedule take."""
PATIENCE = 30.0
"""Seconds for which a plan is sent again, before a new epoch is tried."""
FREE_EPOCHS, MAX_BACKOFF, FORGIVE = 3, 8, 60.0
"""Exponential back-off, so that a flapping link does not make the supervisor thrash. Each epoch
adds 1 to its nodes' count, up to the maximum, and the count falls by 1 every FORGIVE seconds.
Each unit doubles the wait before the next epoch, which is `settle` for the last free one."""
CORRECTED = 0.01
"""The share of a moving fleet's rigid error that one epoch leaves. The next soon follows."""
MAX_CORRECTION = 600
"""Rounds. A correction that took longer would be outdated."""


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
    tuning: Tuning | None = None
    """That of its last correction."""


@dataclass
class _Component:
    """A connected component at one revision of all its nodes: any change makes a new one."""

    membership: Membership
    since: float
    tuning: Tuning | None = None
    problem: str = ""
    epoch: int = 0
    sent_at: float = -math.inf
    judged: int = 0
    """The last epoch whose schedule has been seen to end,"""
    left: float = math.inf
    """and the error bound that it left."""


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
        self._stale: set[str] = set()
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
        stale = {name for name, each in self._members.items() if seconds - each.heard_at > STALE}
        if self._changed or stale != self._stale:
            self._stale = stale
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
        for membership in split(statuses, self._stale):
            key = membership, tuple(_signature(statuses[name]) for name in membership.members)
            self._components[key] = known.get(key) or _Component(membership, self._clock.seconds)

    def _statuses(self, component: _Component) -> list[Status]:
        return [self._members[name].status for name in component.membership.members]

    def _steer(self, component: _Component, reachable: Callable[[str], bool]) -> list[Order]:
        seconds, statuses = self._clock.seconds, self._statuses(component)
        if any(status.moving for status in statuses):
            return self._correct(component, statuses, reachable)
        if component.epoch:
            holding = [s.epoch if s.ready or s.lockstep else 0 for s in statuses]
            if min(holding) == max(holding) >= component.epoch:
                # This epoch runs, or a later one from a supervisor out of earshot.
                return self._begin(component) if self._falls_short(component, statuses) else []
            ended = [
                s for s in statuses if s.epoch == component.epoch and not (s.ready or s.lockstep)
            ]
            if not ended and seconds - component.since <= PATIENCE:
                return self._orders(component) if seconds - component.sent_at >= RESEND else []
            component.epoch, component.since = 0, seconds
        members = [self._members[name] for name in component.membership.members]
        backoff = max(member.backoff for member in members)
        if seconds - component.since < self.policy.settle * 2 ** (backoff - FREE_EPOCHS + 1):
            return []
        if any(status.manual for status in statuses):
            return []
        if not component.problem:
            self._tune(component, statuses)
        if component.tuning is None or (component.problem and self.policy.rounds is None):
            return []
        if not all(reachable(status.address) for status in statuses):
            return []
        for member in members:
            member.backoff = min(backoff + 1, MAX_BACKOFF)
        component.left = math.inf
        return self._begin(component)

    def _correct(
        self, component: _Component, statuses: list[Status], reachable: Callable[[str], bool]
    ) -> list[Order]:
        """Have moving nodes solve what they have frozen, as soon as all are ready."""
        if component.epoch:  # Those that have the plan wait for the others, so it goes out at once.
            return self._orders(component)
        if not all(
            s.moving and s.ready and not s.manual and reachable(s.address) for s in statuses
        ):
            return []
        if not component.problem:
            self._tune(component, statuses)
        if component.tuning is None or component.problem:
            return []
        for name in component.membership.members:
            self._members[name].tuning = component.tuning
        return self._begin(component)

    def _begin(self, component: _Component) -> list[Order]:
        """Begin an epoch with the component's tuning."""
        members = [self._members[name] for name in component.membership.members]
        last = max(max(member.status.epoch, member.last_epoch) for member in members)
        component.epoch, component.since = last % MAX_EPOCH + 1, self._clock.seconds
        for member in members:
            member.last_epoch = component.epoch
        return self._orders(component)

    def _falls_short(self, component: _Component, statuses: list[Status]) -> bool:
        """Return whether a matched schedule has ended, and is worth running again.

        Very unequal weights blur the eigenvalues, so one pass may leave an error that the steady
        pair would take far longer over. Noisy readings leave one too, but no pass shrinks it.
        """
        tuning = component.tuning
        if not tuning or tuning.scheme != "matched" or self.policy.rounds is not None:
            return False
        length, omega = len(tuning.schedule.a), tuning.schedule.omega
        if component.judged == component.epoch or min(s.round for s in statuses) < length:
            return False
        before, bound = component.left, error_bound(statuses, tuning.gap)
        component.judged, component.left = component.epoch, bound
        # The steady pair shrinks the error by √(ω − 1) a round. A pass also costs its start.
        rounds = length + component.membership.hops + REPEAT_COST
        return bound < before / 10 and bound * (omega - 1) ** (rounds / 2) > self.policy.tolerance

    def _tune(self, component: _Component, statuses: list[Status]) -> None:
        # After a divergence `auto` no longer takes the weights for exact, and leaves a margin.
        wary = self.policy.scheme == "auto" and any(status.diverged for status in statuses)
        if component.tuning and not wary:
            return
        moving = statuses[0].moving
        exact = (moving or space_named(statuses[0].space).linear) and not wary
        try:
            component.tuning = tune(
                network_of(statuses),
                self.policy.scheme,
                seed=self.policy.seed,
                exact_weights=exact,
                depth=CORRECTED if moving else None,
            )
            component.problem = component.tuning.problem or ""
        except (InputError, np.linalg.LinAlgError) as error:
            component.tuning, component.problem = None, str(error)

    def _orders(self, component: _Component) -> list[Order]:
        """Return the plans of the nodes that have not taken theirs."""
        assert component.tuning
        component.sent_at = self._clock.seconds
        cold = self.policy.cold and component.left == math.inf  # A repeat keeps what was won.
        shared = component.tuning.schedule, component.membership.hops, cold, self.policy.rounds
        if self._is_on_the_move(component):
            # Their ticks go on beside the rounds, so none waits until all have the plan.
            rounds = min(component.tuning.rounds(CORRECTED) or MAX_CORRECTION, MAX_CORRECTION)
            shared = component.tuning.schedule.first(rounds), 0, False, rounds
        return [
            Order(status.address, Plan(component.epoch, status.revision, q, *shared))
            for status, q in zip(
                self._statuses(component), component.tuning.q.tolist(), strict=True
            )
            if status.epoch != component.epoch
        ]

    def _report(self, active: bool) -> FleetStatus:
        """Scheme, rate and epoch are those of the largest component."""
        components = [
            each
            for each in self._components.values()
            if each.membership.complete or not self._stale.issuperset(each.membership.members)
        ]  # The others are dead or cut off, and only wait to be forgotten.
        components.sort(key=lambda component: -len(component.membership.members))
        tuning, epoch = (components[0].tuning, components[0].epoch) if components else (None, 0)
        if components and not epoch and self._is_on_the_move(components[0]):  # Between two epochs.
            member = self._members[components[0].membership.members[0]]
            tuning, epoch = member.tuning, member.last_epoch
        bound = max(map(self._error_bound, components), default=math.inf)
        linked = [s for component in components for s in self._statuses(component) if s.peers]
        explanations = list(filter(None, map(self._explain, components)))
        if not active:
            explanations = ["Another supervisor is active: this one stands by."]
        return FleetStatus(
            boot=self.boot,
            active=active,
            nodes=len(self._members),
            parts=len(components),
            scheme=tuning.scheme if tuning else "",
            rate=tuning.rate if tuning else 1.0,
            epoch=epoch,
            lockstep=bool(linked) and all(status.lockstep for status in linked),
            converged=bool(components) and all(map(self._has_converged, components)),
            error_bound=bound,
            explanation=" ".join(dict.fromkeys(explanations)),
        )

    def _is_on_the_move(self, component: _Component) -> bool:
        return any(status.moving for status in self._statuses(component))

    def _explain(self, component: _Component) -> str:
        if manual := [status.id for status in self._statuses(component) if status.manual]:
            return f"q was set by hand on {some(manual)}. The nodes keep their own gains."
        if component.problem:
            return f"{component.problem}. The nodes keep their safe gain."
        return ""

    def _has_converged(self, component: _Component) -> bool:
        """No bound holds under weights that change, so moving robots are taken at their word."""
        if self._is_on_the_move(component):
            return all(status.converged and status.healthy for status in self._statuses(component))
        return self._error_bound(component) <= self.policy.tolerance

    def _error_bound(self, component: _Component) -> float:
        statuses = self._statuses(component)
        if self._is_on_the_move(component):
            return math.inf
        if component.tuning:
            return error_bound(statuses, component.tuning.gap)
        alone = len(statuses) == 1 and component.membership.complete
        return 0.0 if alone and statuses[0].converged else math.inf


def _signature(status: Status) -> Hashable:
    return status.boot, status.revision, status.space, tuple(status.peers)
