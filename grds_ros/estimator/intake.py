"""The one way in for sensor messages: through their adapter, onto the base, into the front end."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from grds_ros.agent.agent import Agent
from grds_ros.config.parameter import Values
from grds_ros.config.pose_parameters import entries
from grds_ros.errors import InputError, Refused
from grds_ros.estimator.inputs import Input, Role
from grds_ros.estimator.transforms import StaticTransforms, UnknownFrame
from grds_ros.frontend.poses.track import REWIND
from grds_ros.geometry.checks import to_pose, to_pose_in
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement, Origin
from grds_ros.sensors import adapter_for
from grds_ros.sensors.base import Context, Detection, Transform

if TYPE_CHECKING:
    from grds_ros.frontend.poses.front_end import PoseFrontEnd

MAX_DISTANCE = 1e8
"""Metres. No frame on Earth needs more, and far larger numbers leave no precision for a fit."""

FRAME_WAIT = 2.0
"""Seconds for which an observation waits for the static transform that it needs."""

MAX_WAITING = 200
FRAMES_NAMED = 3

Observation = Detection | Transform


class _Waiting(NamedTuple):
    since: float
    source: Input
    observation: Observation
    error: UnknownFrame


class Intake:
    """What it refuses is counted by the agent, and changes nothing else.

    `values` are the node's live parameters, and `clock` gives seconds that never go back.
    """

    def __init__(self, agent: Agent, values: Values, clock: Callable[[], float]) -> None:
        self.frames = StaticTransforms(values)
        self.odometry: Transform | None = None
        """The newest: another object after each message."""
        self.on_first_odometry: Callable[[Array], None] = lambda pose: None
        self._agent = agent
        self._front_end = agent.front_end
        self._poses = cast("PoseFrontEnd", agent.front_end)  # Only poses have the other roles.
        self._clock = clock
        tags = {frame: target for target, frame in entries("", values["tag_frames"])}
        self._relative = Context(agent.settings.space, values, tags)
        self._absolute = self._relative._replace(absolute=True)
        self._waiting: deque[_Waiting] = deque()
        self._strangers: deque[str] = deque(maxlen=FRAMES_NAMED)
        self._has_own_tags = False
        self._handlers: dict[Role, Callable[[Input, Any], None]] = {
            Role.DETECTION: self._detection,
            Role.TAGS: self._tag,
            Role.ABSOLUTE: self._absolute_pose,
            Role.INITIAL_POSE: self._initial_pose,
            Role.ODOMETRY: self._odometry,
            Role.STATIC_TF: self._static,
        }

    def receive(self, source: Input, type_name: str, message: Any) -> None:
        """Take a message, of one of the input's types."""
        adapter, role = adapter_for(type_name), source.role
        try:
            if role in (Role.ODOMETRY, Role.STATIC_TF):
                observations = list(adapter.transforms(message))
            else:
                context = self._absolute if role is Role.ABSOLUTE else self._relative
                observations = list(adapter.detections(message, context))
        except InputError as error:
            observations = [error]
        for each in observations:
            if isinstance(each, InputError):
                self._agent.drop(each, source.name)
            else:
                self.take(source, each)
        if role is Role.STATIC_TF:
            waiting, self._waiting = self._waiting, deque()
            for since, earlier, observation, _ in waiting:
                self.take(earlier, observation, since)

    def take(self, source: Input, observation: Observation, since: float | None = None) -> None:
        """Take what an adapter, or a simulation, has made of a message."""
        try:
            self._handlers[source.role](source, observation)
        except UnknownFrame as error:
            if len(self._waiting) >= MAX_WAITING:
                self._give_up()
            since = self._clock() if since is None else since
            self._waiting.append(_Waiting(since, source, observation, error))
        except InputError as error:
            self._agent.drop(error, source.name)

    def expire(self) -> None:
        """Give up on the observations whose frames have stayed unknown."""
        while self._waiting and self._clock() - self._waiting[0].since > FRAME_WAIT:
            self._give_up()

    def faults(self) -> list[str]:
        """Describe what is so wrong with the inputs that the estimate cannot be trusted."""
        return []

    def warnings(self) -> list[str]:
        """Describe what keeps detections from being used."""
        if not self._strangers or self._has_own_tags:
            return []
        names = ", ".join(f"{name!r:.60}" for name in sorted(self._strangers))
        return [
            f"tags are seen only from unknown frames, such as {names}: if one is this device's,"
            f" join it to {self.frames.base!r} by static TF or sensor_pose"
        ]

    def _give_up(self) -> None:
        oldest = self._waiting.popleft()
        self._agent.drop(oldest.error, oldest.source.name)

    def _detection(self, source: Input, detection: Detection) -> None:
        measurement, target = detection.measurement, detection.target or source.target or ""
        mount = None
        if detection.frame is not None:
            mount = self.frames.in_base(detection.frame)
            measurement = measurement.mounted(mount)
            _check_distance(measurement.value)
        origin = Origin(source.name, detection.frame or "", detection.measurement, mount)
        measurement = replace(measurement, origin=origin)
        if measurement.information.any():
            self._agent.admit(None if self._front_end.is_landmark(target) else target)
            self._front_end.add(target, measurement, detection.stamp)

    def _tag(self, source: Input, detection: Detection) -> None:
        """Other devices' detections share the topic, and are no fault."""
        try:
            self._detection(source, detection)
            self._has_own_tags = True
        except UnknownFrame:
            if detection.frame not in self._strangers:
                self._strangers.append(detection.frame or "")

    def _absolute_pose(self, source: Input, detection: Detection) -> None:
        self._poses.add_absolute(self._in_map(detection), detection.stamp, source.topic)
        self._agent.admit(None)

    def _initial_pose(self, _: Input, detection: Detection) -> None:
        if self._agent.settings.fixed is not None:
            raise Refused("invalid value", "this node is a fixed anchor")
        self._poses.set_initial_pose(self._in_map(detection))

    def _in_map(self, detection: Detection) -> Measurement:
        """Return a measurement of the base from the map, which plays the sensor's part."""
        in_map = self.frames.in_map(detection.frame or "")
        on_base = self.frames.in_base(detection.child_frame) if detection.child_frame else None
        measurement = detection.measurement.mounted(in_map, on_base)
        _check_distance(measurement.value)
        return measurement

    def _odometry(self, _: Input, odometry: Transform) -> None:
        """The first one names the frames that the parameters do not."""
        frames, last, parent, child = self.frames, self.odometry, odometry.parent, odometry.child
        pose = to_pose(odometry.pose, "the odometry")
        _check_distance(pose)
        if not (frames.odom or parent) or not (frames.base or child):
            raise Refused("unknown frame", "it names no frames: set odom_frame and base_frame")
        if (frames.odom or parent) in (frames.map, frames.base or child):
            raise Refused("bad frame", f"{frames.odom or parent!r:.60} cannot be the odom frame")
        frames.odom, frames.base = frames.odom or parent, frames.base or child
        if child and (in_base := frames.in_base(child)) is not None:
            pose = SPACE.compose(pose, SPACE.inverse(in_base))
        if last is not None and odometry.stamp and 0 < last.stamp - odometry.stamp <= REWIND:
            return  # It was overtaken on its way.
        self._poses.add_odometry(pose, odometry.stamp)
        self.odometry = odometry
        if last is None:
            self.on_first_odometry(to_pose_in(self._poses.space, pose))

    def _static(self, _: Input, transform: Transform) -> None:
        self.frames.add(transform.parent, transform.child, transform.pose)


def _check_distance(place: Array) -> None:
    if math.hypot(*place[:3].tolist()) > MAX_DISTANCE:
        raise Refused("absurd number", f"the position is over {MAX_DISTANCE:g} m away")
