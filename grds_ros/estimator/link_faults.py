"""The causes of ill health that lie in the links of a vector."""

import math
from collections.abc import Callable

import numpy as np

from grds_ros.agent.agent import Agent
from grds_ros.agent.block import Terms
from grds_ros.agent.health import Lasting
from grds_ros.agent.uncertainty import path_widths
from grds_ros.graph.ids import some

NEARLY = 1.5
"""A healthy source vouches for a node if by itself it gives at most this many times the sigma."""
LINGER = 1.5
"""Seconds for which doubt stays, since who is more certain can change from moment to moment."""
MISFIT = 5.0
"""Sigmas by which a reading of vectors may miss the least-squares answer, on top of √dim."""
ONSET = 1.0
"""Seconds for which it must. One draw in millions does by chance, until the next replaces it."""


class LinkFaults:
    """Finds that a node hangs on an unhealthy neighbour, or that its vectors do not add up."""

    def __init__(self, agent: Agent, clock: Callable[[], float]) -> None:
        self._agent = agent
        self._clock = clock
        self._misfits = Lasting(ONSET)
        self._hung_on: list[str] = []
        self._until = -math.inf

    def find(self) -> list[str]:
        """Return the causes."""
        agent, found = self._agent, []
        if agent.estimate is None or agent.settings.fixed is not None:
            self._hung_on = []
            return []
        if agent.terms is not None:
            if hung_on := self._doubted_sources(agent.terms):
                self._hung_on, self._until = hung_on, self._clock() + LINGER
            elif self._clock() > self._until:
                self._hung_on = []
            found += self._contradictions(agent.terms)
        if self._hung_on:
            found.append(f"its estimate rests on unhealthy nodes: {some(self._hung_on)}")
        return found

    def _doubted_sources(self, terms: Terms) -> list[str]:
        """Only neighbours that are more certain count, so that doubt cannot go round in a loop."""
        agent, x = self._agent, self._agent.estimate
        heard = {peer: agent.peers.alive.get(peer) for peer in terms.peers if peer is not None}
        theirs = {p: h.covariance for p, h in heard.items() if h and h.covariance is not None}
        doubted = {peer for peer, each in heard.items() if each and each.message.doubted}
        if not (doubted and agent.covariance.any()) or x is None or len(theirs) < len(heard):
            return []
        ours = np.linalg.det(agent.covariance)
        widths = {
            peer: width
            for peer, width in path_widths(agent.settings.space, x, terms, theirs).items()
            if peer is None or np.linalg.det(theirs[peer]) < ours
        }
        if not widths:  # Its links to all that is certain have been rejected.
            return sorted(doubted)
        sound = min((w for peer, w in widths.items() if peer not in doubted), default=math.inf)
        return sorted(p for p, w in widths.items() if p in doubted and NEARLY * w < sound and p)

    def _contradictions(self, terms: Terms) -> list[str]:
        """Vectors have no robust loss, so one reading that does not fit moves the answer."""
        agent, names = self._agent, []
        if agent.health.converged and agent.estimate is not None:
            signs = np.where(terms.outgoing, -1.0, 1.0)[:, None]
            misfits = signs * (agent.estimate - terms.others) - terms.factors.value
            squares = np.einsum("ki,kij,kj->k", misfits, terms.factors.information, misfits)
            limit = (MISFIT + math.sqrt(agent.settings.space.dim)) ** 2
            names = [terms.peers[k] or "its anchor" for k in np.flatnonzero(squares > limit)]
        if not (names := self._misfits.lasting(names, self._clock())):
            return []
        return [
            f"the readings between it and {some(names)} contradict the others:"
            " check their signs, units and sigmas"
        ]
