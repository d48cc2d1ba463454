"""When a moving node freezes its part of a `Correction`, and when it applies the answer."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from grds_ros.agent.correction import COLUMNS, Correction
from grds_ros.agent.declaration import Declaration
from grds_ros.agent.guards import Heard
from grds_ros.agent.lockstep import EpochEnded
from grds_ros.agent.messages import Plan
from grds_ros.agent.regime import Regime
from grds_ros.agent.settings import Settings
from grds_ros.geometry.checks import rounded
from grds_ros.smoother.smoother import Smoother
from grds_ros.smoother.summary import Neighbour, Tag
from grds_ros.smoother.system import Projection

PAUSE, YOUNG_PAUSE = 1.2, 0.5
"""Seconds from one correction to the next freeze. Local steps have meanwhile done a part of what
an epoch solves, and this lets them undo what was thus done twice. The shorter one leaves so much
of it that a long series of corrections can grow."""
PERIOD = 3.0
"""Seconds from one freeze to the next, at least."""
STALE = 15.0
"""Seconds after which a frozen problem is no longer solved, but frozen anew."""
WAIT = 2.0
"""Seconds for which a node that has moved its window waits for its neighbours to move theirs."""
SHORT = 20
"""Rounds. A longer schedule amplifies rounding too much to be sent in single precision."""


class Corrector:
    """A node freezes, says that it is ready, solves in lockstep beside its ticks, and applies."""

    def __init__(
        self, settings: Settings, regime: Regime, declaration: Declaration, smoother: Smoother
    ) -> None:
        self.applied = 0
        """The last epoch whose correction it has applied."""
        self._settings, self._regime = settings, regime
        self._declaration, self._smoother = declaration, smoother
        self._frozen: Correction | None = None
        self._shape: object = None
        self._frozen_at = self._ended_at = self._freeze_due = -math.inf
        self._awaited: list[str] = []
        self._was_stale = self._in_epoch = False

    @property
    def is_ready(self) -> bool:
        """Whether it holds a frozen problem, and waits for a plan."""
        return self._frozen is not None and not self._in_epoch

    def waited(self, seconds: float) -> float | None:
        """Return for how long it has been ready, if it is."""
        return seconds - self._frozen_at if self.is_ready else None

    def clear(self) -> None:
        """Drop the frozen problem."""
        self._frozen, self._in_epoch = None, False

    def freeze(
        self, neighbours: Mapping[str, Neighbour], frame: int, pulls: bool, seconds: float
    ) -> None:
        """Project the last linearisation, if due. Unless it `pulls`, its links weigh nothing."""
        smoother, system, space = self._smoother, self._smoother.system, self._smoother.space
        if system is None or seconds < self._freeze_due:
            return
        peers = smoother.linked(neighbours)
        if self._in_epoch:
            joined = set(peers).difference(self._frozen.peers) if self._frozen else set()
            if any(neighbours[peer].state.is_new for peer in joined):
                # It has placed itself by this window, and the correction would leave it behind.
                self._regime.leave(EpochEnded("a neighbour has joined"))
            return
        shape = frame, pulls, [(peer, neighbours[peer].summary.tag.jumps) for peer in peers]
        if self._frozen and shape == self._shape:
            return
        of_map, *of_links = system.project()
        nothing = Projection(np.zeros((space.dim,) * 2), np.zeros((space.dim, COLUMNS)))
        weighed = dict(zip(smoother.peers, of_links, strict=True)) if pulls else {}
        links = {peer: weighed.get(peer, nothing) for peer in peers}
        self._frozen = Correction(space, system.origin, of_map, links)
        self._shape, self._frozen_at = shape, seconds
        origin = space.about(space.identity(), -system.origin)
        self._declaration.declare(peers, *self._frozen.weights(), origin.tolist())

    def accept(self, plan: Plan, seconds: float) -> None:
        """Take the supervisor's plan, or raise InputError.

        A plan that cannot be used is taken and left. That ends it for all, which then freeze anew
        at the same time.
        """
        regime = self._regime
        if plan.epoch == regime.epoch:
            return
        is_stale = seconds - self._frozen_at > STALE and not self._was_stale
        is_usable = (
            self.is_ready
            and plan.revision == self._declaration.revision
            and plan.rounds is not None
        )
        regime.accept(plan, plan.revision)
        self._in_epoch, self._was_stale = True, is_stale
        if is_stale or not is_usable:
            regime.leave(EpochEnded("its frozen problem was outdated"))

    def advance(
        self, alive: Mapping[str, Heard], is_fixed: bool, is_young: bool, seconds: float
    ) -> bool:
        """Take a round, and return whether the window has moved. A young pose keeps no PERIOD."""
        regime, frozen, plan = self._regime, self._frozen, self._regime.plan
        if not self._in_epoch:
            return False
        is_solved = False
        if plan and frozen:
            lockstep = regime.lockstep = regime.lockstep or frozen.start(
                plan, self._settings, is_fixed, seconds
            )
            try:
                if not frozen.advance(lockstep, alive, seconds):
                    return False
                is_solved = True
                regime.leave(EpochEnded("its correction was applied"))
            except EpochEnded as reason:
                # Once a neighbour has moved, this node must too, or their link would tear.
                is_solved = any(
                    alive[p].message.applied == plan.epoch for p in frozen.peers if p in alive
                )
                regime.leave(reason)
            if is_solved:
                self.applied, self._awaited = plan.epoch, frozen.peers
                if not is_fixed:
                    self._smoother.correct(lockstep.x.reshape(-1, COLUMNS), frozen.origin)
        self._ended_at, self._freeze_due = seconds, seconds + YOUNG_PAUSE * is_solved
        if is_solved and not is_young:
            self._freeze_due = max(seconds + PAUSE, self._frozen_at + PERIOD)
        self.clear()
        return is_solved

    def waits_for(self, neighbours: Mapping[str, Neighbour], seconds: float) -> bool:
        """Return whether some neighbour's window is still known only from before the correction."""
        applied = Tag.of(0, 0, self.applied).epoch
        self._awaited = [
            peer
            for peer in self._awaited
            if peer in neighbours
            and neighbours[peer].summary.tag.epoch != applied
            and seconds - self._ended_at < WAIT
        ]
        return bool(self._awaited)

    def fields(self) -> dict[str, Any]:
        """Return its part of the broadcast."""
        lockstep = self._regime.lockstep
        if not (lockstep and self._frozen):
            return {"applied": self.applied}
        rounds = np.concatenate([lockstep.x, lockstep.previous_x])
        if (lockstep.plan.rounds or 0) <= SHORT:
            rounds = rounded(rounds, np.float32)
        return {
            "applied": self.applied,
            "correction": rounds.tolist(),
            "correction_links": self._frozen.numbers,
        }
