"""Which estimator stands in for a supervisor that is missing."""

import math
import re

from grds_ros.agent.agent import Agent
from grds_ros.agent.messages import RIVAL_SILENCE, SUPERVISOR_PERIOD, FleetStatus
from grds_ros.frontend.clock import SteadyClock

STAND_INS = 2**63
"""Added to a stand-in's boot number. The lowest acts, so any real supervisor comes first."""

LISTEN = 2.5 * SUPERVISOR_PERIOD
"""Seconds for which a node that needs tuning listens for a supervisor: two of its statuses."""

CLAIM = 0.25
"""Seconds for which it then announces itself on every tick, for a lower claimant to object."""

BETWEEN_EPOCHS = 6.0
"""Seconds for which a moving node trusts that its last correction will have a successor."""


def stand_in_name(agent: Agent) -> str:
    """Return the ROS name of the supervisor that an agent runs. It tells that its boot number."""
    return f"stand_in_{STAND_INS + agent.boot}"


def stand_in_boot(node_name: str) -> int | None:
    """Undo `stand_in_name`, or return None for a real supervisor."""
    found = re.fullmatch(r"stand_in_(\d{19,20})", node_name)
    return int(found[1]) if found else None


class Election:
    """Follows one agent. Its shell passes on the fleet's statuses while `listening`, publishes
    what `tick` returns, and runs a supervisor while `acting`.

    Only a node that has work for a supervisor listens, and of neighbours only the one with the
    lowest boot number. So a tuned fleet spends nothing on this. No claim is made in the first
    `start` seconds, and one lasts for `claim`.
    """

    def __init__(self, agent: Agent, claim: float = CLAIM, start: float = 0.0) -> None:
        self.listening = self.acting = False
        self._agent = agent
        self._boot = STAND_INS + agent.boot
        self._clock = SteadyClock(longest_step=LISTEN)
        self._claim, self._claim_at = claim, start
        self._idle_until = 0.0

    def hear(self, report: FleetStatus) -> None:
        """Take the status of a supervisor, or the claim of another node."""
        # A claim has no nodes. A stand-in that runs already keeps its place against those.
        is_running_stand_in = report.boot >= STAND_INS and report.nodes > 0
        if self.acting:
            yields = report.boot < STAND_INS or (
                is_running_stand_in and report.active and report.boot < self._boot
            )
        else:
            yields = report.boot < self._boot or is_running_stand_in
        if yields:
            self.acting, self._claim_at = False, self._clock.seconds + RIVAL_SILENCE

    def tick(self, now: float) -> FleetStatus | None:
        """Return a claim to publish, if any."""
        self._clock.advance(now)
        seconds, was_listening = self._clock.seconds, self.listening
        self.listening = self.acting or self._has_work()
        if self.listening and not was_listening:
            self._claim_at = max(self._claim_at, seconds + LISTEN)
        if self.acting or not self.listening or seconds < self._claim_at:
            return None
        self.acting = seconds >= self._claim_at + self._claim
        return FleetStatus(self._boot, False, 0, 0, "", 1.0, 0, False, False, math.inf, "")

    def _has_work(self) -> bool:
        agent, settings = self._agent, self._agent.settings
        if agent.regime.plan and agent.regime.plan.rounds is not None:  # The next will follow soon.
            self._idle_until = self._clock.seconds + BETWEEN_EPOCHS
        is_tuned = agent.regime.plan or self._clock.seconds < self._idle_until
        if not settings.stand_in or settings.wait_for_epoch or is_tuned:
            return False
        peers = [heard.message for heard in agent.peers.alive.values() if heard.place is not None]
        return bool(peers) and all(agent.boot < peer.boot for peer in peers)
