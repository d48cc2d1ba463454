"""Noisy detections of true poses, by cameras with a range, a field of view and dropouts."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from grds_ros.config.pose_parameters import entries
from grds_ros.errors import InputError
from grds_ros.geometry.checks import landmark_pose
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.measurements.range_bearing import RangeAndBearing
from grds_ros.sim.scene.layout import Device, Scene

NEAREST = 0.05
"""Nothing is seen from fewer metres away. At no distance, a bearing would have no meaning."""

Kind = Literal["pose", "point", "tag", "range_bearing"]


class Channel(NamedTuple):
    """How a device's estimator expects to hear of one target."""

    source: str
    target: str | None
    """None for the device's own pose in the map."""
    kind: Kind
    topic: str
    frame: str
    tag_frame: str = ""


class Drawn(NamedTuple):
    """A pose, a point, or (range, bearing, elevation), in the channel's frame."""

    channel: Channel
    value: Array
    variances: Array


class Detections:
    """Gives each device the inputs that its parameters name, with the noise that they state."""

    def __init__(self, scene: Scene) -> None:
        self.channels = [
            channel for device in scene.devices.values() for channel in _channels(scene, device)
        ]
        _check_topics(self.channels, scene.fleet.path)
        self._scene = scene
        self._simulation = scene.fleet.simulation
        self._rng = np.random.default_rng([self._simulation["seed"], 1])

    def draw(
        self, robots: Mapping[str, Array], targets: Mapping[str, Array] = {}, only: str = ""
    ) -> list[Drawn]:
        """Return one frame of every camera, or of `only` one, given the poses of what moves."""
        return [
            self._noisy(exact)
            for exact in self.exact(robots, targets, only)
            if self._rng.random() >= self._simulation["dropout"]
        ]

    def exact(
        self, robots: Mapping[str, Array], targets: Mapping[str, Array] = {}, only: str = ""
    ) -> Iterator[Drawn]:
        """Yield all that is in view, without noise. Nothing hides anything."""
        scene, devices = self._scene, self._scene.devices
        bases = {name: each.start for name, each in devices.items() if name not in scene.robots}
        bases |= robots
        sensors = {name: SPACE.compose(base, devices[name].mount) for name, base in bases.items()}
        markers = {name: SPACE.compose(base, devices[name].marker) for name, base in bases.items()}
        markers |= {name: landmark_pose(place) for name, place in scene.fleet.landmarks.items()}
        markers |= targets
        for channel in self.channels:
            if channel.source not in bases or only not in ("", channel.source):
                continue
            if channel.target is None:
                yield self._measure(channel, bases[channel.source])
            elif channel.target in markers:
                seen = SPACE.between(sensors[channel.source], markers[channel.target])
                if self._in_view(seen[:3], devices[channel.source].view_axis):
                    yield self._measure(channel, seen)

    def measurement(self, detection: Drawn) -> Measurement:
        """Return what an adapter would make of a detection's message."""
        channel, value, variances = detection
        make = {"point": RelativePoint.of, "range_bearing": RangeAndBearing.of}
        return make.get(channel.kind, RelativePose.of)(value, variances)

    def _in_view(self, point: Array, axis: int) -> bool:
        """Whether a point, in the sensor's frame, is in range and in the cone about an axis."""
        distance = math.hypot(*point)
        if not NEAREST <= distance <= self._simulation["range"]:
            return False
        half_angle = min(self._simulation["field_of_view"] / 2, math.pi)
        return bool(point[axis] >= distance * math.cos(half_angle))

    def _measure(self, channel: Channel, seen: Array) -> Drawn:
        values = self._scene.devices[channel.source].member.parameters
        length, angle = values["position_sigma"] ** 2, values["angle_sigma"] ** 2
        if channel.kind == "point":
            return Drawn(channel, seen[:3], np.full(3, length))
        if channel.kind == "range_bearing":
            x, y, z = seen[:3].tolist()
            polar = math.hypot(x, y, z), math.atan2(y, x), math.atan2(z, math.hypot(x, y))
            return Drawn(channel, np.array(polar), np.array([length, angle, angle]))
        return Drawn(channel, seen, np.repeat([length, angle], 3))

    def _noisy(self, exact: Drawn) -> Drawn:
        """Add Gaussian noise: to a pose as a step on the marker's own axes, x·Exp(noise)."""
        noise = self._rng.normal(scale=np.sqrt(exact.variances))
        is_pose = len(exact.value) == SPACE.size
        value = SPACE.retract(exact.value, noise) if is_pose else exact.value + noise
        return exact._replace(value=value)


def _check_topics(channels: list[Channel], path: str) -> None:
    """Only TF tells whose detection it carries."""
    users: dict[str, Channel] = {}
    for channel in channels:
        first = users.setdefault(channel.topic, channel)
        if first.kind != channel.kind or (first.source != channel.source and first.kind != "tag"):
            raise InputError(
                f"{path}: node {channel.source!r}: its topic {channel.topic} is also used by"
                f" {first.source!r}, for other detections"
            )


def _channels(scene: Scene, device: Device) -> Iterator[Channel]:
    """Range and bearing is for a device whose parameters name no other kind of detection."""
    member, frame, landmarks = device.member, device.sensor_frame, scene.fleet.landmarks
    values, name = member.parameters, member.id
    for topic in values["absolute_topics"]:
        yield Channel(name, None, "pose", device.topic(topic), values["map_frame"])
    for target, topic in entries("sighting_topics", values["sighting_topics"]):
        is_point = target in landmarks and len(landmarks[target]) < SPACE.size
        yield Channel(name, target, "point" if is_point else "pose", device.topic(topic), frame)
    for target, tag in entries("tag_frames", values["tag_frames"]):
        yield Channel(name, target, "tag", device.topic(values["tf_topic"]), frame, tag)
    if values["range_bearing_topic"] and not (values["sighting_topics"] or values["tag_frames"]):
        topic = device.topic(values["range_bearing_topic"])
        for target in (*(member.sees or scene.devices), *landmarks):
            if target != name:
                yield Channel(name, target, "range_bearing", topic, frame)
