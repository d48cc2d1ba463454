"""The one way in for sensor messages: through their adapter, onto the base, into the front end."""

from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from grds_ros.agent.agent import Agent
from grds_ros.config.markers import marker_poses_of, markers_of
from grds_ros.config.parameter import Values
from grds_ros.config.pose_parameters import entries
from grds_ros.errors import InputError, Refused
from grds_ros.estimator.inputs import Input, Role
from grds_ros.estimator.joints import Joints, NotYet
from grds_ros.estimator.odometry import OdometryIntake
from grds_ros.estimator.transforms import FRAME_WAIT, StaticTransforms, UnknownFrame, check_distance
from grds_ros.frontend.poses.stamps import TOLERANCE
from grds_ros.measurements.base import Measurement, Origin
from grds_ros.measurements.range import is_mounted
from grds_ros.sensors import adapter_for
from grds_ros.sensors.base import Context, Detection, Transform

if TYPE_CHECKING:
    from grds_ros.estimator.targets import Targets
    from grds_ros.frontend.poses.front_end import PoseFrontEnd

MAX_WAITING = 200
"""FRAME_WAIT seconds of three cameras at 30 Hz."""
STATIC_WAIT = 0.5
"""Seconds. A frame that static TF has not brought by then is looked for on TF itself."""
MAX_MARKERS = 100_000
"""More than any family of tags has."""
NAMED = 3
"""How many frames or markers a warning names."""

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
        self.needs_joints = False
        """Whether a sensor's frame has stayed unknown, so that TF is worth its cost."""
        self.targets: Targets | None = None
        """Takes the detections of its `names`."""
        self._agent = agent
        self._front_end = agent.front_end
        self._poses = cast("PoseFrontEnd", agent.front_end)  # Only poses have the other roles.
        self._clock, self._is_pose = clock, not agent.settings.space.linear
        tags = {frame: target for target, frame in entries("", values["tag_frames"])}
        self._relative = Context(
            agent.settings.space, values, tags, False, markers_of(values), Counter()
        )
        self._marker_poses = marker_poses_of(values)
        self._joints = Joints(self.frames)
        self._reads_joints = self._knows_a_marker = False
        self.wheels = OdometryIntake(self._poses, self.frames, clock)
        self._absolute = self._relative._replace(absolute=True)
        self._waiting: deque[_Waiting] = deque()
        self._strangers: deque[str] = deque(maxlen=NAMED)
        self._has_own_tags = False
        self._calibrates_sensor = "sensor_pose" in values["calibrate"]
        self._handlers: dict[Role, Callable[[Input, Any], None]] = {
            Role.DETECTION: self._detection,
            Role.TAGS: self._tag,
            Role.ABSOLUTE: self._absolute_pose,
            Role.INITIAL_POSE: self._initial_pose,
            Role.ODOMETRY: lambda _, odometry: self.wheels.take(odometry),
            Role.STATIC_TF: self._static,
        }

    @property
    def odometry(self) -> Transform | None:
        """The newest: another object after each message."""
        return self.wheels.newest

    @property
    def mistimed(self) -> int:
        """How many detections were lost because running odometry had nothing at their stamps."""
        return self._poses.matcher.mistimed if self._is_pose else 0

    def time_arrivals(self, clock: Callable[[], float]) -> None:
        """Give the clock of the ticks, if it can be read between them. Offsets are then exact."""
        if self._is_pose:
            self._poses.matcher.timing.stamps.clock = clock

    def receive(self, source: Input, type_name: str, message: Any) -> None:
        """Take a message, of one of the input's types."""
        if source.role in (Role.TAGS, Role.JOINTS) and self._reads_joints:
            for transform in adapter_for(type_name).transforms(message):
                if transform.child not in self._relative.tags:
                    self._joints.add(transform)
            self._retry(NotYet)
        if source.role is Role.JOINTS:
            return
        for each in self._adapt(source, type_name, message):
            if isinstance(each, InputError):
                self._agent.drop(each, source.name)
            else:
                self.take(source, each)
        if source.role is Role.STATIC_TF:
            self._retry(UnknownFrame)

    def take(self, source: Input, observation: Observation, since: float | None = None) -> None:
        """Take what an adapter, or a simulation, has made of a message."""
        try:
            self._handlers[source.role](source, observation)
        except UnknownFrame as error:
            self._reads_joints = True
            if len(self._waiting) >= MAX_WAITING:
                self._give_up()
            since = self._clock() if since is None else since
            self._waiting.append(_Waiting(since, source, observation, error))
        except InputError as error:
            self._agent.drop(error, source.name)

    def expire(self) -> None:
        """Give up on the observations whose frames have stayed unknown."""
        self._retry(UnknownFrame)
        for since, source, *_ in self._waiting:
            overdue = self._clock() - since >= STATIC_WAIT
            self.needs_joints |= overdue and source.role is Role.DETECTION
        while self._waiting and self._clock() - self._waiting[0].since > FRAME_WAIT:
            self._give_up()

    def faults(self) -> list[str]:
        """Describe what is so wrong with the inputs that the estimate cannot be trusted."""
        silence = self._poses.matcher.seconds - self.wheels.arrived if self.odometry else 0.0
        if silence > self._agent.settings.timeout:
            return ["its odometry has stopped, so the pose is that of the last message"]
        return self.targets.faults() if self.targets else []

    def warnings(self) -> list[str]:
        """Describe what keeps detections from being used."""
        found = self.targets.warnings() if self.targets else []
        if self._strangers and not self._has_own_tags:
            names = ", ".join(f"{name!r:.60}" for name in sorted(self._strangers))
            found.append(
                f"tags are seen only from unknown frames, such as {names}: if one is this"
                f" device's, join it to {self.frames.base!r} by static TF or sensor_pose"
            )
        if self._relative.unknown_markers and not self._knows_a_marker:
            names = ", ".join(sorted(self._relative.unknown_markers)[:NAMED])
            found.append(f"it has seen only markers that marker_ids lacks, such as {names}")
        return found

    def stamp_offset(self) -> float:
        """Return by how many seconds its odometry's stamps are ahead of its machine's clock."""
        if self.odometry is None:
            return 0.0
        return 0.0 - self._poses.matcher.timing.stamps.odometry_offset()

    def notes(self) -> list[str]:
        """Describe the faults that are being made up for."""
        found = ["its odometry is integrated from the twist"] * self.wheels.twist.in_use
        found += self.targets.notes() if self.targets else ()
        offsets = {"its stamps are": self.stamp_offset()}
        if self._is_pose:
            for peer, offset in self._poses.matcher.clock_offsets().items():
                offsets[f"the clock of {peer!r} is"] = offset
        return found + [
            f"{what} {abs(offset):.2f} s {'ahead of' if offset > 0 else 'behind'} its own clock"
            for what, offset in offsets.items()
            if abs(offset) > TOLERANCE
        ]

    def diagnostics(self) -> dict[str, object]:
        """Return what the intake of a pose adds to /diagnostics."""
        offsets, unknown = self._poses.matcher.clock_offsets(), self._relative.unknown_markers
        return {
            "stamp offset": f"{self.stamp_offset():.3f}",
            "clock offsets": ", ".join(f"{k}: {v:.3f}" for k, v in sorted(offsets.items())),
            "unknown markers": unknown.total(),
            "unknown marker ids": ", ".join(name for name, _ in unknown.most_common(NAMED)),
        }

    def _adapt(self, source: Input, type_name: str, message: Any) -> list[Observation | InputError]:
        try:
            adapter = adapter_for(type_name)
            if source.role in (Role.ODOMETRY, Role.STATIC_TF):
                return list(adapter.transforms(message))
            context = self._absolute if source.role is Role.ABSOLUTE else self._relative
            return list(adapter.detections(message, context))
        except InputError as error:
            return [error]
        except AttributeError as error:  # Forks of a package keep a type's name and change it.
            return [Refused("other fields", f"its {type_name} is not the one we know: {error}")]

    def _retry(self, kind: type[UnknownFrame]) -> None:
        waiting, self._waiting = self._waiting, deque()
        for each in waiting:
            if isinstance(each.error, kind):
                self.take(each.source, each.observation, each.since)
            else:
                self._waiting.append(each)

    def _give_up(self) -> None:
        oldest = self._waiting.popleft()
        # Neither is a fault of the detection. The first odometry names the base, and TF is read
        # only once a detection has needed it.
        is_early = not self.frames.base or (
            isinstance(oldest.error, NotYet) and self._joints.is_new(oldest.observation.stamp)
        )
        if not is_early:
            self._agent.drop(oldest.error, oldest.source.name)

    def _detection(self, source: Input, detection: Detection) -> None:
        raw, target = detection.measurement, detection.target or source.target or ""
        if detection.marker in self._marker_poses:
            raw = raw.mounted(marker=self._marker_poses[detection.marker])
        measurement, mount = raw, None
        if detection.frame is not None:
            mount = self._joints.in_base(detection.frame, detection.stamp)
            measurement = raw.mounted(mount)
            check_distance(measurement.value)
        if self._calibrates_sensor:
            self._find_sensor(detection)
        origin = Origin(source.name, detection.frame or "", raw, mount)
        measurement = replace(measurement, origin=origin)
        self._knows_a_marker |= bool(detection.marker)
        is_unnamed = detection.marker and detection.marker not in self._relative.markers
        if is_unnamed and self._relative.parameters["map_markers"]:
            self._map_marker(target)
        if self.targets and target in self.targets.names:
            self.targets.add(target, measurement, detection.stamp)
        elif measurement.information.any():
            self._agent.admit(None if self._front_end.is_landmark(target) else target)
            self._front_end.add(target, measurement, detection.stamp)

    def _map_marker(self, name: str) -> None:
        if not self._poses.is_landmark(name):
            if len(self._poses.matcher.landmarks) >= MAX_MARKERS:
                raise Refused("bad id", f"it has seen {MAX_MARKERS:,} markers, which is the limit")
            self._poses.set_landmark(name, None)

    def _find_sensor(self, detection: Detection) -> None:
        """Tell the calibrator if a detection is of `sensor_frame`, or else of the first sensor."""
        calibrator, frame = self._poses.calibrator, detection.frame or ""
        if frame in calibrator.frames or not is_mounted(detection.measurement):
            return
        named = self._relative.parameters["sensor_frame"]
        sensor = calibrator.sensor if calibrator.frames else named or frame
        if self.frames.is_on(frame, sensor):
            with suppress(UnknownFrame):  # One on moving joints has no one pose.
                calibrator.add_frame(frame, sensor, self.frames.in_base(sensor) if sensor else None)

    def _tag(self, source: Input, detection: Detection) -> None:
        """Other devices' detections share the topic, and are no fault."""
        try:
            self._detection(source, detection)
            self._has_own_tags = True
        except NotYet:
            raise
        except UnknownFrame:
            self._reads_joints = True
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
        check_distance(measurement.value)
        return measurement

    def _static(self, _: Input, transform: Transform) -> None:
        self.frames.add(transform.parent, transform.child, transform.pose)
