"""An epoch on one node: exact rounds, however messages are lost or late."""

import math
from collections.abc import Mapping

import numpy as np

from grds_ros.agent.block import Block, LocalStep, Own, Rest, Terms, gather
from grds_ros.agent.guards import Heard, Round
from grds_ros.agent.messages import Plan
from grds_ros.agent.settings import Settings
from grds_ros.geometry.checks import MAX_STATE
from grds_ros.geometry.spaces import Array
from grds_ros.graph.update import update
from grds_ros.measurements.difference import Difference

GROWTH = 30.0
"""A residual this many times the largest that started the epoch means divergence."""


class EpochEnded(Exception):
    """The epoch's assumptions have failed."""


class Diverged(EpochEnded):
    """The schedule does not fit the network."""


class Lockstep:
    """Takes round k + 1 once it holds round k of every neighbour.

    Readings belong to a round just as estimates do, so both ends of a link always use the same,
    and a fleet with no anchor does not drift. Their weights are the epoch's throughout, and
    their values follow the sensors once the finite schedule is over.

    `scale` is the largest energy that entered the epoch anywhere, from its start or from a
    change of readings. It spreads one hop a round, as fast as the error that it stands for.
    A round's estimate is `checked` against it before anything outside the epoch sees it.

    Rounds pause while no node moves. `busy` tells: a node that moves sets it above the diameter,
    and each hop takes one off. A pause skips nothing, so the recursion stays exact.
    """

    def __init__(
        self, plan: Plan, settings: Settings, block: Block, x: Array, own: Own, seconds: float
    ) -> None:
        self.plan = plan
        self.round = self.checked_round = 0
        self.x = self.previous_x = self.checked = x
        self.own = self.previous_own = own
        self.scale = 0.0
        self.busy = plan.hops + 1
        self.local: LocalStep | None = None
        self._settings = settings
        self._space = settings.space
        self._block = block
        self._rest = Rest()
        self._moved_at = seconds
        self._finished = self._paused = False
        # Momentum omega is tuned to a slowest mode λ, and no sound step exceeds residual / λ.
        omega = plan.schedule.omega
        self._reach = 1 / max(1 - 2 * math.sqrt(omega - 1) / omega, 1e-15)

    def advance(self, linked: Mapping[str, Heard], latest: Own, seconds: float) -> None:
        """Take one round if the neighbours allow it. Raise EpochEnded if they never will."""
        rounds = self._collect(linked)
        if self._finished:
            return
        if len(rounds) < len(linked):
            if seconds - self._moved_at > self._settings.timeout:
                late = next(peer for peer in linked if peer not in rounds)
                raise EpochEnded(f"waited too long for round {self.round} of {late!r}")
            return
        self._moved_at = seconds
        moves = not self._paused and self._check(rounds)
        messages = [heard.message for heard in linked.values()]
        if moves or self._has_news(latest):
            self.busy = self.plan.hops + 1
        else:
            self.busy = min(max([1, *(message.busy for message in messages)]) - 1, self.plan.hops)
        self._finished = self.round == self.plan.rounds
        self._paused = not self.busy and all(message.round <= self.round for message in messages)
        if not (self._finished or self._paused):
            self._take_round(latest)

    def _check(self, rounds: Mapping[str, Round]) -> bool:
        """Compute this round's step, and check it. Return whether the node is to go on moving."""
        moves = self.round <= len(self.plan.schedule.a) or self.plan.rounds is not None
        terms = gather(self._space, self.own, rounds)
        if terms and self._settings.fixed is None:
            self.local = self._block.local_step(self.x, terms)
            self._check_residual(self.local, terms)
            tolerance = self._settings.tolerance
            moves |= not self._rest.is_reached(self.x, terms, self.local, tolerance)
        self.checked, self.checked_round = self.x, self.round
        return moves

    def _has_news(self, latest: Own) -> bool:
        """Return whether a sensor has given a value that the rounds do not use yet."""
        pairs = [(held, latest.links[peer]) for peer, held in self.own.links.items()]
        if self.own.prior and latest.prior:
            pairs.append((self.own.prior, latest.prior))
        return any(
            a.value is not b.value and a.value.tolist() != b.value.tolist() for a, b in pairs
        )

    def _collect(self, linked: Mapping[str, Heard]) -> dict[str, Round]:
        rounds = {}
        for peer, heard in linked.items():
            message = heard.message
            if message.epoch != self.plan.epoch or message.ready:
                continue
            if not message.lockstep:
                raise EpochEnded(f"{peer!r} left it")
            self.scale = max(self.scale, message.scale)
            if message.round == self.round and heard.current:
                rounds[peer] = heard.current
            elif message.round == self.round + 1 and heard.previous:
                rounds[peer] = heard.previous
        return rounds

    def _check_residual(self, local: LocalStep, terms: Terms) -> None:
        if self.round == 0:
            size = max(np.abs(self.x).max(), np.abs(terms.factors.value).max())
            harmless = max(1e-13 * size, self._settings.tolerance / GROWTH)
            self.scale = max(self.scale, local.energy, float(harmless**2 * local.hessian.trace()))
        if not local.energy <= GROWTH**2 * self.scale:
            raise Diverged(f"the residual grew in round {self.round}")

    def _take_round(self, latest: Own) -> None:
        x = self.x
        if self.local:
            pair = self.plan.schedule.at(self.round)
            x = update(self._block.space, x, self.previous_x, self.local.step, self.plan.q, pair)
            move = self._block.space.local(self.x, x)
            too_long = (
                move.dot(self.local.hessian).dot(move) > (GROWTH * self._reach) ** 2 * self.scale
            )
            if too_long or not move.dot(move) < MAX_STATE**2:
                raise Diverged(f"the step of round {self.round} is too long")
        self.previous_x, self.x = self.x, x
        self.previous_own = self.own
        self.round += 1
        if self.round >= len(self.plan.schedule.a):
            links = {
                peer: self._follow(held, latest.links[peer])
                for peer, held in self.own.links.items()
            }
            prior = self.own.prior and latest.prior and self._follow(self.own.prior, latest.prior)
            self.own = Own(links, prior)

    def _follow(self, held: Difference, latest: Difference) -> Difference:
        if latest.value is held.value:
            return held
        change = self._space.local(held.value, latest.value)
        self.scale = max(self.scale, float(change.dot(held.information).dot(change)))
        return Difference(latest.value, held.information)
