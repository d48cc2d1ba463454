"""What an operator should know of one node."""

import math
from collections.abc import Iterable

import numpy as np

from grds_ros.agent.block import LocalStep
from grds_ros.agent.guards import Drops
from grds_ros.agent.peers import Peers
from grds_ros.agent.settings import Settings
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import some
from grds_ros.measurements.difference import Difference

NO_READINGS = "no readings"
NO_NEIGHBOURS = "no neighbours"
NAMESAKE = "another node also has the id"
RECENT = 10.0
"""Seconds for which a dropped message stays a warning."""
NOISE = 3.0
"""A step of at most so many sigmas an axis is no more than new readings explain."""
ROUNDING = 16 * float(np.finfo(float).eps)


class Lasting:
    """Tells which findings have held without a break for some seconds."""

    def __init__(self, duration: float) -> None:
        self._duration = duration
        self._since: dict[str, float] = {}

    def lasting(self, findings: Iterable[str], seconds: float) -> list[str]:
        """Take all that hold now, and return those that have held long enough."""
        self._since = {each: self._since.get(each, seconds) for each in findings}
        return [each for each, since in self._since.items() if seconds - since >= self._duration]


class Health:
    """Times are the agent's steady seconds."""

    def __init__(self, settings: Settings) -> None:
        self.drops = Drops()
        self.converged = False
        """Whether the estimate has come to rest, or keeps up with readings that change.

        This is a local view. Only a supervisor can bound the error.
        """
        self.reading_at = -math.inf
        self.namesake_at = -math.inf
        self._settings = settings
        self._silent, self._deaf = Lasting(settings.timeout), Lasting(settings.timeout)
        self._last_estimate: Array | None = None
        self._last_values: list[bytes] = []
        self._values_changed_at = -math.inf

    def reading_age(self, seconds: float) -> float:
        """Return the age of the newest reading, or -1 if there has been none."""
        return seconds - self.reading_at if self.reading_at > -math.inf else -1.0

    def watch(
        self,
        estimate: Array | None,
        local: LocalStep | None,
        readings: Iterable[Difference | None],
        seconds: float,
    ) -> tuple[float, float]:
        """Judge convergence. Return the residual's H-norm, and H's least non-zero eigenvalue.

        A residual that is only rounding counts as zero.
        """
        last, self._last_estimate = self._last_estimate, estimate
        values = [reading.value.tobytes() for reading in readings if reading]
        if len(values) == len(self._last_values) and values != self._last_values:
            self._values_changed_at = seconds
        self._last_values = values
        self.converged = self._settings.fixed is not None
        if estimate is None or local is None:
            return 0.0, 0.0
        rounding = ROUNDING * np.abs(estimate).max()
        step = np.abs(local.step).max()
        if last is not None:
            moved = np.abs(self._settings.space.local(last, estimate)).max()
            self.converged = bool(max(moved, step) <= max(self._settings.tolerance, rounding))
            if seconds - self._values_changed_at <= self._settings.timeout:
                self.converged |= local.energy <= NOISE**2 * self._settings.space.dim
        eigenvalues = np.linalg.eigvalsh(local.hessian)
        stiffness = eigenvalues[eigenvalues >= 1e-13 * eigenvalues[-1]].min(initial=eigenvalues[-1])
        return 0.0 if step <= rounding else math.sqrt(local.energy), max(float(stiffness), 0.0)

    def warnings(self, peers: Peers, sensed: Iterable[str], seconds: float) -> list[str]:
        """Describe all that is wrong. Silence is allowed one timeout after the start."""
        timeout = self._settings.timeout
        found = self.drops.since(seconds - RECENT)
        if seconds - self.namesake_at <= timeout:
            found.append(f"{NAMESAKE} {self._settings.id!r}")
        # A link is one-sided for a moment whenever it is made or given up.
        silent = self._silent.lasting((p for p in sensed if p not in peers.alive), seconds)
        deaf = self._deaf.lasting((p for p in peers.alive if not peers.hears_us(p)), seconds)
        if seconds <= timeout:
            return found
        if self.reading_at == -math.inf:
            found.append(NO_READINGS)
        if not any(map(peers.hears_us, peers.alive)):
            found.append(NO_NEIGHBOURS)
        if silent:
            found.append(f"measured but not heard: {some(silent)}")
        if deaf:
            found.append(f"heard, but not hearing this node: {some(deaf)}")
        return found
