"""Decide when a running fleet has its answer. Live nodes and simulated ones are judged alike."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from grds_ros.agent.declaration import QUIET
from grds_ros.agent.messages import STATUS_PERIOD, FleetStatus, Status
from grds_ros.graph.problem import Problem, neighbour_counts
from grds_ros.solver.central.answer import Central
from grds_ros.solver.central.nonlinear import reconsider
from grds_ros.solver.solution import Solution, judge
from grds_ros.supervisor.supervisor import Policy

PATIENCE_SECONDS = 60.0
PATIENCE_TICKS = 3000
"""A fleet is given up when it has made no headway for both of these."""

Place = tuple[int, int] | None
"""The epoch and the round of an estimate, or None while free-running."""


class ConvergenceMonitor:
    """Compares estimates with the central answer, which no node ever sees.

    With `lockstep_only`, nodes update only in an epoch, and rounds are those of the last epoch.
    Otherwise they are the updates of the busiest node.
    """

    def __init__(
        self,
        problem: Problem,
        policy: Policy,
        lockstep_only: bool,
        supervised: bool = True,
        robust: bool = False,
    ) -> None:
        self.progress = "starting"
        self._central = Central(problem, robust)
        self._policy = policy
        self._supervised = supervised
        self._lockstep_only = lockstep_only
        self._index = {name: index for index, name in enumerate(problem.nodes)}
        self._states = np.tile(problem.space.identity(), (len(problem.nodes), 1))
        self._places: dict[str, Place] = {}
        self._updates: Counter[str] = Counter()
        self._readings = Counter(problem.nodes[i] for i in problem.edges[:, 0].tolist())
        self._degrees = neighbour_counts(problem)
        self._linked_since = math.inf
        self._best = (0, 0, math.inf)
        self._best_at = 0.0

    def see(self, name: str, value: Sequence[float], place: Place) -> None:
        """Take a node's latest estimate."""
        if name in self._index:
            row = self._states[self._index[name]]
            self._updates[name] += name in self._places and row.tolist() != list(value)
            row[:], self._places[name] = value, place

    def is_fed(self, status: Status) -> bool:
        """Return whether a node holds all of its readings."""
        return status.readings >= self._readings[status.id]

    def verdict(
        self,
        statuses: Mapping[str, Status],
        report: FleetStatus | None,
        seconds: float,
        rate: float,
    ) -> Solution | None:
        """Return the solution once there is no more to wait for. `rate` is ticks a second."""
        linked = sum(self._is_linked(statuses.get(name)) for name in self._index)
        if linked < len(self._index):
            self._linked_since = math.inf
            self.progress = f"{linked} of {len(self._index)} nodes have their readings and links"
            if self._is_stuck((linked, 0, math.inf), seconds, 0.0):
                warnings = [
                    f"{status.id}: {warning}"
                    for status in statuses.values()
                    if not self._is_linked(status)
                    for warning in status.warnings
                ]
                return self._solution(report, "; ".join([f"only {self.progress}", *warnings[:4]]))
            return None
        self._linked_since = min(self._linked_since, seconds)
        policy, distance = self._policy, self._central.distance(self._states)
        rounds = self._rounds()
        self.progress = f"round {rounds}: {distance:.1e} from the central answer"
        # An epoch that began before the last reading came has ended by now.
        steady = seconds - self._linked_since > QUIET + 2 * STATUS_PERIOD
        if report and report.explanation and steady and policy.rounds is None:
            return self._solution(report, report.explanation)
        if policy.rounds is not None:
            places = ((self._places[name], statuses[name]) for name in self._index)
            done = steady and all(s.lockstep and p == (s.epoch, policy.rounds) for p, s in places)
        else:
            started = all(self._places.values()) or not policy.cold
            tuned = bool(report and report.scheme) or not self._supervised
            done = (
                started and tuned and distance <= max(policy.tolerance, self._central.error_bound)
            )
        if done:
            return self._solution(report, report.explanation if report else None)
        headway = (linked, 0, distance) if policy.rounds is None else (linked, rounds, math.inf)
        if self._is_stuck(headway, seconds, PATIENCE_TICKS / rate):
            reason = self._reconsider() or f"the fleet makes no headway at {self.progress}"
            return self._solution(report, reason)
        return None

    def _is_linked(self, status: Status | None) -> bool:
        return (
            status is not None
            and status.id in self._places
            and self.is_fed(status)
            and len(status.peers) == self._degrees[status.id]
        )

    def _is_stuck(self, headway: tuple[int, int, float], seconds: float, patience: float) -> bool:
        """Headway is more nodes linked, a later round, or half the distance."""
        if headway[:2] > self._best[:2] or headway[2] < self._best[2] / 2:
            self._best, self._best_at = headway, seconds
        return seconds - self._best_at > max(PATIENCE_SECONDS, patience)

    def _reconsider(self) -> str | None:
        """Poses may have come to rest in another minimum. Return the reason if it is worse."""
        central = self._central
        if central.quadratic:
            return None
        central.states, reason = reconsider(
            central.problem, central.states, self._states, central.robust
        )
        return reason

    def _rounds(self) -> int:
        if self._lockstep_only or self._policy.rounds is not None:
            return max((place[1] for place in self._places.values() if place), default=0)
        return max(self._updates.values(), default=0)

    def _solution(self, report: FleetStatus | None, reason: str | None) -> Solution:
        return judge(
            self._central,
            self._states.copy(),
            rounds=self._rounds(),
            rate=report.rate if report and report.scheme else math.nan,
            scheme=report.scheme if report and report.scheme else "free-running",
            tolerance=self._policy.tolerance,
            reason=reason,
        )
