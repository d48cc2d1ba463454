"""What agents and supervisors say to each other. The fields are explained in `msg/`.

Matrices are flat and row-major. Nothing here is trusted: see `guards`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from grds_ros.errors import InputError
from grds_ros.geometry.checks import Floats
from grds_ros.graph.update import MAX_SCHEDULE, Schedule

MAX_EPOCH = 2**31 - 1
MAX_ROUND = 2**40
STATUS_PERIOD = 0.5


class Broadcast(NamedTuple):
    """What a node tells its neighbours on every tick."""

    id: str
    boot: int
    sequence: int
    space: str
    frame: int
    frame_age: float
    heartbeat: int
    anchored: bool
    epoch: int
    ready: bool
    lockstep: bool
    round: int
    scale: float
    peers: Sequence[str]
    measured: int
    sensed: int
    estimate: Floats
    covariance: Floats
    values: Floats
    information: Floats
    previous_estimate: Floats
    previous_values: Floats
    motion: Floats
    doubted: bool = False
    samples: Floats = []


class Status(NamedTuple):
    """What a node tells the supervisor and the operator: no estimate, and no reading's value."""

    id: str
    address: str
    boot: int
    sequence: int
    space: str
    revision: int
    fixed: bool
    peers: Sequence[str]
    weights: Floats
    prior: Floats
    origin: Floats
    epoch: int
    ready: bool
    lockstep: bool
    round: int
    diverged: bool
    q: float
    residual: float
    stiffness: float
    converged: bool
    anchored: bool
    readings: int
    reading_age: float
    dropped: int
    warnings: Sequence[str]
    healthy: bool = True
    """An agent doubts nothing by itself: the estimator around it fills in the verdict."""
    notes: Sequence[str] = []


class FleetStatus(NamedTuple):
    """What a supervisor tells the operator and other supervisors."""

    boot: int
    active: bool
    nodes: int
    parts: int
    scheme: str
    rate: float
    epoch: int
    lockstep: bool
    converged: bool
    error_bound: float
    explanation: str


@dataclass(frozen=True)
class Plan:
    """One node's orders for an epoch. They hold for one revision of its links and weights."""

    epoch: int
    revision: int
    q: float
    schedule: Schedule
    hops: int
    """At least the diameter of the node's component."""
    cold: bool = False
    """Whether free nodes start the epoch from zero."""
    rounds: int | None = None
    """The round at which to stop."""

    def __post_init__(self) -> None:
        a, b = self.schedule.a, self.schedule.b
        if not 0 < self.epoch <= MAX_EPOCH:
            raise InputError(f"epoch must be from 1 to {MAX_EPOCH}, not {self.epoch}")
        if not -1 < self.q < 1:
            raise InputError(f"q must lie between -1 and 1, not {self.q}")
        if not 1 <= self.schedule.omega < 2:
            raise InputError(f"omega must be at least 1 and below 2, not {self.schedule.omega}")
        if len(a) != len(b) or len(a) > MAX_SCHEDULE:
            raise InputError(f"a and b must be of one length, at most {MAX_SCHEDULE}")
        if not sum(map(abs, a + b)) < 1e18:
            raise InputError("a and b must hold finite numbers of a sensible size")
