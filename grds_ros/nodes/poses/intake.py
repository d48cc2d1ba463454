"""Turn sensor messages into sightings and odometry. A bad message raises InputError."""

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, PoseStamped
from nav_msgs.msg import Odometry

from grds_ros.core.se3 import SE3
from grds_ros.core.spaces import Array
from grds_ros.files.parameter import Values
from grds_ros.msg import RangeBearing, Reading
from grds_ros.nodes.poses.frames import Frames
from grds_ros.nodes.poses.geometry import frame_name, numbers_of
from grds_ros.nodes.wire import seconds_of
from grds_ros.protocol.agent import Agent
from grds_ros.protocol.checks import Refused
from grds_ros.protocol.held_readings import to_factor
from grds_ros.protocol.poses import sightings
from grds_ros.protocol.poses.sensing import PoseSensing
from grds_ros.protocol.poses.sightings import Sighting
from grds_ros.protocol.poses.track import REWIND

MAX_DISTANCE = 1e8
"""Metres. No frame on Earth needs more, and far larger numbers leave no precision for a fit."""
LEAST_VARIANCE = 1e-12
"""Drivers write tiny variances to say "exact". They are raised to this, for the same reason."""
NO_ANGLE = 100.0
"""An orientation with such variances is a placeholder, which must not turn the position's error."""
_SPACE = SE3()
_UNTURNED = [0.0, 0.0, 0.0, 1.0]


class Intake:
    """One method for each kind of input. `values` are the node's live parameters."""

    def __init__(self, agent: Agent, sensing: PoseSensing, frames: Frames, values: Values) -> None:
        self.odometry_stamp: Any = None
        """That of the newest odometry: another object after each message, or None before any."""
        self.on_first_odometry: Callable[[Array], None] = lambda pose: None
        self._agent = agent
        self._sensing = sensing
        self._frames = frames
        self._values = values
        self._taken: dict[str, OrderedDict[Hashable, None]] = {}

    def sighting(self, target: str, message: Any) -> None:
        """Take a stamped pose or point of a neighbour's marker or of a landmark."""
        mount = self._frames.in_base(frame_name(message.header.frame_id))
        self._see(target, self._located(message, mount), message.header.stamp)

    def tag(self, target: str, detection: Any) -> None:
        """Take a TransformStamped from one of this device's sensors to a marker."""
        mount = self._frames.in_base(frame_name(detection.header.frame_id))
        pose = numbers_of(detection.transform.translation, detection.transform.rotation)
        self._see(target, sightings.pose(pose, self._variances(), mount), detection.header.stamp)

    def range_bearing(self, message: RangeBearing) -> None:
        """Take a range with its direction."""
        mount = self._frames.in_base(frame_name(message.header.frame_id))
        given = message.range_variance, message.bearing_variance, message.elevation_variance
        variances = _usable(np.array(given), self._variances()[2:5])
        value = message.range, message.bearing, message.elevation
        seen = sightings.range_bearing(value, variances, mount)
        self._see(message.target, seen, message.header.stamp)

    def reading(self, message: Reading) -> None:
        """Take a neighbour's base as seen from this one."""
        sigma, stamp = self._values["default_sigma"], seconds_of(message.stamp)
        factor = to_factor(self._sensing.space, message.value, message.covariance, sigma)
        if factor.information.any():
            self._admit(message.target)
            if self._is_new(message.target, stamp, factor.value):
                self._sensing.add_factor(message.target, factor, stamp)

    def absolute(self, source: str, message: Any) -> None:
        """Take this device's own pose or position in the map."""
        mount = self._frames.in_map(frame_name(message.header.frame_id))
        part = frame_name(message.child_frame_id) if isinstance(message, Odometry) else ""
        seen = self._located(message, mount)
        if seen.is_pose and _has_no_orientation(message):
            seen = sightings.position_of(seen)
        seen = seen._replace(marker=self._frames.in_base(part) if part else None)
        _check_distance(seen.value)
        self._sensing.add_absolute(seen, seconds_of(message.header.stamp), source)
        self._agent.admit(None)

    def initial_pose(self, message: Any) -> None:
        """Take where the base is now, as RViz sends it."""
        if self._agent.settings.fixed is not None:
            raise Refused("invalid value", "this node is a fixed anchor")
        mount = self._frames.in_map(frame_name(message.header.frame_id))
        seen = self._located(message, mount)
        _check_distance(seen.value)
        self._sensing.set_initial_pose(seen)

    def odometry(self, message: Odometry) -> None:
        """Take odom←child. The first one names the frames that the parameters do not."""
        frames, last, stamp = self._frames, self.odometry_stamp, seconds_of(message.header.stamp)
        pose = sightings.to_pose(_pose_of(message), "the odometry")
        _check_distance(pose)
        parent, child = frame_name(message.header.frame_id), frame_name(message.child_frame_id)
        if not (frames.odom or parent) or not (frames.base or child):
            raise Refused("unknown frame", "it names no frames: set odom_frame and base_frame")
        if (frames.odom or parent) in (frames.map, frames.base or child):
            raise Refused("bad frame", f"{frames.odom or parent!r:.60} cannot be the odom frame")
        frames.odom, frames.base = frames.odom or parent, frames.base or child
        if child and (in_base := frames.in_base(child)) is not None:
            pose = _SPACE.compose(pose, _SPACE.inverse(in_base))
        if last is not None and stamp and 0 < seconds_of(last) - stamp <= REWIND:
            return
        self._sensing.add_odometry(pose, stamp)
        self.odometry_stamp = message.header.stamp
        if last is None:
            self.on_first_odometry(sightings.to_state(self._sensing.space, pose))

    def forget_gone(self) -> None:
        """Let the readings that the sensing no longer holds count again."""
        for target in self._taken.keys() - set(self._sensing.peers()):
            del self._taken[target]

    def _see(self, target: str, seen: Sighting, stamp: Any) -> None:
        _check_distance(seen.value)
        if seen.information.any():
            self._admit(target)
            if self._is_new(target, seconds_of(stamp), seen.value):
                self._sensing.add(target, seen, seconds_of(stamp))

    def _admit(self, target: str) -> None:
        self._agent.admit(None if self._sensing.is_landmark(target) else target)

    def _is_new(self, target: str, stamp: float, value: Array) -> bool:
        """Where readings add up, one that is sent again with its stamp counts once."""
        settings = self._sensing.settings
        if not stamp or not (settings.moving or settings.window > 1):
            return True
        taken, key = self._taken.setdefault(target, OrderedDict()), (stamp, value.tobytes())
        if key in taken:
            return False
        taken[key] = None
        if len(taken) > settings.window:
            taken.popitem(last=False)
        return True

    def _located(self, message: Any, mount: Array | None) -> Sighting:
        variances = self._variances()
        if isinstance(message, PointStamped):
            return sightings.point(numbers_of(message.point), variances[:3], mount)
        if isinstance(message, PoseStamped):
            return sightings.pose(_pose_of(message), variances, mount)
        covariance = np.array(message.pose.covariance)
        covariance[::7] = _usable(covariance[::7], variances)
        pose = _pose_of(message)
        if covariance[21::7].min() >= NO_ANGLE:
            return sightings.point(pose[:3], covariance.reshape(6, 6)[:3, :3], mount)
        return sightings.pose(pose, covariance, mount)

    def _variances(self) -> list[float]:
        return [self._values["position_sigma"] ** 2] * 3 + [self._values["angle_sigma"] ** 2] * 3


def _usable(variances: Array, defaults: list[float]) -> Array:
    floored = np.where(variances > 0, np.maximum(variances, LEAST_VARIANCE), variances)
    return np.where(variances == 0, defaults, floored)


def _check_distance(place: Array) -> None:
    if math.hypot(*place[:3].tolist()) > MAX_DISTANCE:
        raise Refused("absurd number", f"the position is over {MAX_DISTANCE:g} m away")


def _pose_of(message: Any) -> list[float]:
    pose = message.pose if isinstance(message, PoseStamped) else message.pose.pose
    return numbers_of(pose.position, pose.orientation)


def _has_no_orientation(message: Any) -> bool:
    """A satellite fix comes with variances of position, and its orientation left untouched."""
    if isinstance(message, PoseStamped):
        return False
    variances = message.pose.covariance[::7]
    return variances[:3].any() and not variances[3:].any() and _pose_of(message)[3:] == _UNTURNED
