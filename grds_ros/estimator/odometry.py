"""From a driver's odometry, however it comes, to odom←base for the front end."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from grds_ros.errors import Refused
from grds_ros.estimator.transforms import FRAME_WAIT, StaticTransforms, check_distance
from grds_ros.estimator.twist import TwistIntegrator
from grds_ros.frontend.poses.stamps import CONFIRM
from grds_ros.frontend.poses.track import HISTORY, REWIND
from grds_ros.geometry.checks import MAX_VALUE, check_numbers, to_pose_in
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.sensors.base import Transform

if TYPE_CHECKING:
    from grds_ros.frontend.poses.front_end import PoseFrontEnd

FIRST_STAMPS = 100
"""So many stamps are remembered. A recording repeats them exactly, and a driver does not."""
EPOCH = 1e8
"""Seconds. A smaller stamp counts from a boot or from the start of a simulation, not from 1970."""


class OdometryIntake:
    """Names the frames, levels the odom frame, and notices when time goes back."""

    def __init__(
        self, front_end: "PoseFrontEnd", frames: StaticTransforms, clock: Callable[[], float]
    ) -> None:
        self.newest: Transform | None = None
        """Another object after each message that is used."""
        self.arrived = -math.inf
        """When, on the matcher's clock, which pauses with a simulation."""
        self.level: Array | None = None
        """The level frame←the driver's odom frame, if its z axis does not point up."""
        self.twist = TwistIntegrator()
        self.on_first: Callable[[Array], None] = lambda pose: None
        self.on_loop: Callable[[float], None] = lambda seconds: None
        """It gets the seconds by which the stamps went back."""
        self._front_end, self._frames, self._clock = front_end, frames, clock
        self._first_heard: float | None = None
        self._first_stamps: set[float] = set()
        self._rewound: list[Transform] = []

    def take(self, odometry: Transform) -> None:
        """Take one message, or raise InputError."""
        check_numbers("the stamp", [odometry.stamp], 1, MAX_VALUE)
        if not self._name_frames(odometry):
            return
        last, matcher = self.newest, self._front_end.matcher
        back = last.stamp - odometry.stamp if last and odometry.stamp else 0.0
        self._rewound = [*self._rewound, odometry] if back > REWIND else []
        if back > 0 and len(self._rewound) < CONFIRM:
            return  # It was overtaken on its way, or its stamp is wild.
        state = self._state(odometry)
        if back > 0 and self._is_loop(state):
            # The initial pose is that at the lap's first message, which has waited until now.
            matcher.restart()
            first = state if self.twist.in_use else self._state(self._rewound[0])
            self._front_end.add_odometry(first, self._rewound[0].stamp)
            self.on_loop(back)
        elif self.twist.has_gap:
            matcher.odometry.interrupt()
        self._front_end.add_odometry(state, odometry.stamp)
        self.newest, self.arrived, self._rewound = odometry, matcher.seconds, []
        if len(self._first_stamps) < FIRST_STAMPS:
            self._first_stamps.add(odometry.stamp)
        if last is None:
            self.on_first(state)

    def _state(self, odometry: Transform) -> Array:
        """Return odom←base, in a level frame."""
        in_base = self._frames.in_base(odometry.child) if odometry.child else None
        stamp = odometry.stamp or self._front_end.matcher.arrival() or self._clock()
        pose = self.twist.pose(odometry, stamp)
        check_distance(pose)
        pose = self._level(pose if in_base is None else SPACE.compose(pose, SPACE.inverse(in_base)))
        return to_pose_in(self._front_end.space, pose)

    def _name_frames(self, odometry: Transform) -> bool:
        """The first message names what the parameters do not. Return whether that is done."""
        frames, parent, child = self._frames, odometry.parent, odometry.child
        if not (frames.odom or parent) or not (frames.base or child):
            raise Refused("unknown frame", "it names no frames: set odom_frame and base_frame")
        if (frames.odom or parent) in (frames.map, frames.base or child):
            raise Refused("bad frame", f"{frames.odom or parent!r:.60} cannot be the odom frame")
        if not frames.base and child.endswith("_frd") and self._front_end.space == PLANE:
            # Such a frame is upside down. MAVROS joins it by static TF to the base of that name.
            upright = child.removesuffix("_frd")
            self._first_heard = self._clock() if self._first_heard is None else self._first_heard
            if frames.root(upright)[0] == frames.root(child)[0]:
                child = upright
            elif self._clock() - self._first_heard < FRAME_WAIT:
                return False
        frames.odom, frames.base = frames.odom or parent, frames.base or child
        return True

    def _level(self, pose: Array) -> Array:
        """A plane needs z up. The base is level, so its own z axis shows which way that is."""
        if self.newest is None and self._front_end.space == PLANE:
            self.level = _levelling(SPACE.rotation(pose)[:, 2])
        return pose if self.level is None else SPACE.compose(self.level, pose)

    def _is_loop(self, state: Array) -> bool:
        """Stamps also go back when a clock is set, and when a driver that counts them restarts.

        In the first case the pose goes on. In the second the stamps are the driver's own uptime.
        """
        matcher = self._front_end.matcher
        if self._first_stamps.issuperset(each.stamp for each in self._rewound):
            return True
        is_uptime = (
            self._rewound[0].stamp < EPOCH
            and abs(matcher.timing.stamps.odometry_offset()) > HISTORY
        )
        return not is_uptime and not matcher.odometry.could_reach(state)


def _levelling(up: Array) -> Array | None:
    """Return the turn that takes the axis nearest to `up` to z: a robot may start on a slope."""
    axis = int(np.abs(up).argmax())
    if axis == 2:
        return None if up[2] > 0 else SPACE.retract(SPACE.identity(), math.pi * np.eye(6)[3])
    about = np.cross(np.sign(up[axis]) * np.eye(3)[axis], [0.0, 0.0, 1.0])
    return SPACE.retract(SPACE.identity(), np.append(np.zeros(3), math.pi / 2 * about))
