"""What agents and supervisors say to each other. `msg/` explains the statuses' fields.

Matrices are flat and row-major. Nothing here is trusted: see `guards`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from grds_ros.errors import InputError
from grds_ros.geometry.checks import Floats
from grds_ros.graph.update import MAX_SCHEDULE, Schedule

MAX_EPOCH = 2**31 - 1
MAX_ROUND = 2**40
NO_MOTION = 127
"""The `motion_hops` of a network that stands still."""
STATUS_PERIOD = 0.5
"""Seconds between two statuses. News of links and epochs goes out sooner."""
SUPERVISOR_PERIOD = 0.25
"""Seconds between two ticks of a supervisor, each of which publishes the fleet's status."""
RIVAL_SILENCE = 4.0
"""Seconds for which a supervisor that has been heard is taken to be there: 16 lost in a row."""

Compact = Annotated[Floats, "compact"]
"""Numbers of which each is sent in the fewest bytes that hold it exactly."""


class Broadcast(NamedTuple):
    """All that a node has to tell its neighbours. `packets` sends what has changed of it."""

    id: str
    boot: int
    """Random, and new at each start."""
    sequence: int
    """The tick."""
    space: str
    frame: int
    """0: no estimate yet. 1: the anchors'. Otherwise its founder's boot."""
    frame_age: float
    heartbeat: int
    anchor_hops: int
    reaches_anchor: bool
    """With the two fields above, the node's route to an anchor: see `heartbeat`."""
    anchored: bool
    epoch: int
    """The last epoch for which it took a plan."""
    ready: bool
    """It holds that plan, and waits for the others to have theirs."""
    lockstep: bool
    round: int
    """While ready: all nodes within so many hops are ready too."""
    scale: float
    """The largest energy that has entered the epoch."""
    busy: int
    """Above 0 while some node of the epoch still moves."""
    peers: Sequence[str]
    """The nodes that it hears."""
    measured: int
    """It has a factor for the first so many peers,"""
    sensed: int
    """and its sensors have seen the first so many."""
    estimate: Floats
    covariance: Floats
    values: Floats
    information: Floats
    """With `values`, the factor of each measured peer."""
    previous_estimate: Floats
    previous_values: Floats
    """In lockstep: those of the round before."""
    doubted: bool = False
    """It is unhealthy, so a node that rests on it is too. All further fields are for poses."""
    motion_hops: int = NO_MOTION
    """To the nearest node that has odometry, ranges or bearings."""
    datum: Sequence[str] = []
    """See `smoother/datum.py`."""
    applied: int = 0
    correction: Compact = []
    """With `applied` and the next: see `corrector`. It holds this round and the one before."""
    correction_links: Compact = []
    motion: Compact = []
    """Its recent odometry: see `frontend/poses/motion.py`. All further fields are streams."""
    window: Compact = []
    draws: Compact = []
    """These two are in `smoother/summary.py`."""
    readings: Compact = []
    received: Compact = []
    """These two are in `smoother/readings.py`."""
    misfits: Compact = []
    """For a visualiser."""
    mountings: Compact = []
    advice: Compact = []
    """These two are in `smoother/calibration.py`."""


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
    moving: bool = False
    manual: bool = False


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
