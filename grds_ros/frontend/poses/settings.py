"""How the front end for poses is set up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from grds_ros.errors import InputError

MAX_WINDOW = 1000


@dataclass(frozen=True)
class PoseSettings:
    """All of these follow from the sensors. Lengths are in metres and times in seconds."""

    moving: bool = False
    """Whether the device has odometry. Its state is then map←odom, and else its own pose."""
    robust: bool = True
    """Whether wrong readings are rejected. If not, the answer is plain least squares."""
    window: int = 1
    """How many readings of each target are averaged, where neither end moves."""
    lifetime: float = 0.0
    """Unless it is 0, a peer's readings are forgotten when none has come for this long. So are
    a fixed device's readings of the map, while a robot's fade with its drift."""
    position_drift: float = 0.1
    """The odometry's standard error in position after one metre. Variances add up along a path."""
    heading_drift: float = 0.1
    """Its standard error in heading, in radians, after one metre."""
    turn_drift: float = 0.1
    """Its standard error in heading after a turn of one radian."""
    odometry_scale: Sequence[float] = ()
    """The factors on its distances and on its turns."""
    max_speed: float = 10.0
    """Odometry that moves faster than this, or turns by more radians a second, was reset."""
    lost_after: float = 2.0
    """A robot is lost when its detections have agreed on another pose for this long."""
    range_offset: float | None = None
    range_scale: float | None = None
    """The radio's bias. What is None is estimated."""
    antenna_position: Sequence[float] = ()
    calibrate: Sequence[str] = ()
    """The parts that are variables: see `smoother/calibration.py`."""

    def __post_init__(self) -> None:
        if not 1 <= self.window <= MAX_WINDOW:
            raise InputError(f"window must be from 1 to {MAX_WINDOW}, not {self.window}")
        for name in ("lifetime", "position_drift", "heading_drift", "turn_drift"):
            if not 0 <= getattr(self, name) < 1e9:
                raise InputError(f"{name} must be from 0 to 1e9, not {getattr(self, name)}")
        for name in ("max_speed", "lost_after"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"{name} must be positive, not {getattr(self, name)}")
