"""The simulated world: from a fleet and true paths, the messages that its nodes subscribe to.

Wheels drift, radios range (`radios`), and cameras see (`scene.detections`). A `Replay` plays the
messages as it plays a bag's.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from grds_ros.config.fleet import Fleet, Member
from grds_ros.config.names import resolve
from grds_ros.config.parameter import Values
from grds_ros.errors import InputError
from grds_ros.estimator.inputs import Role, inputs_of
from grds_ros.geometry.checks import landmark_pose
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.io.bags import Recorded
from grds_ros.measurements.sightline import moved
from grds_ros.sim.radios import Exchange, Link, Radios
from grds_ros.sim.scene.detections import Detections, Drawn
from grds_ros.sim.scene.layout import scene_of

START = 1000.0
"""The time of the first message. A stamp of 0 would mean "now"."""
ODOMETRY_PERIOD = 0.1
RANGE, ODOMETRY = "sensor_msgs/msg/Range", "nav_msgs/msg/Odometry"
POSE, POINT = "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/PointStamped"
CORNER = 1.0
"""Metres of a route over which a robot rounds each corner."""

Path = Callable[[float], Array]
"""Gives map←base at so many seconds after the start."""
_Sensor = Callable[[float], Iterator[Recorded]]


class Drift(NamedTuple):
    """How odometry errs: see the parameters `position_drift`, `heading_drift` and `turn_drift`."""

    position: float
    heading: float
    turn: float

    @classmethod
    def of(cls, values: Values) -> "Drift":
        """Return the drift that a node's parameters state."""
        return cls(*(values[f"{name}_drift"] for name in cls._fields))

    def slip(self, space: PoseSpace, step: Array, rng: np.random.Generator) -> Array:
        """Draw the error of one step, whose variances grow with the distance and the turn."""
        distance, turn = math.hypot(*step[: space.axes]), math.hypot(*step[space.axes :])
        position = distance * self.position**2
        rotation = distance * self.heading**2 + turn * self.turn**2
        variances = [position] * space.axes + [rotation] * (space.dim - space.axes)
        return np.sqrt(variances) * rng.normal(size=space.dim)


class Wheels:
    """Drifting odometry, which is at its origin while the robot is at `start`.

    It reads distances long by the factor `scale`, and turns by `turn_scale`.
    """

    def __init__(
        self,
        space: PoseSpace,
        start: Array,
        drift: Drift,
        rng: np.random.Generator,
        scale: float = 1.0,
        turn_scale: float = 1.0,
    ) -> None:
        self._space, self._true, self._pose = space, start, space.identity()
        self._drift, self._rng = drift, rng
        self._scales = np.repeat([scale, turn_scale], [space.axes, space.dim - space.axes])

    def roll(self, true: Array) -> Array:
        """Take the next map←base, and return odom←base."""
        space = self._space
        step, self._true = space.local(self._true, true), true
        step += self._drift.slip(space, step, self._rng)
        self._pose = space.retract(self._pose, step * self._scales)
        return self._pose


def paths_of(fleet: Fleet) -> dict[str, Path]:
    """Return each node's path: round its `route`, or else still at its `truth`."""
    return {name: _path(fleet, member) for name, member in fleet.members.items()}


def messages(
    fleet: Fleet,
    paths: Mapping[str, Path],
    duration: float,
    radios: Radios | None = None,
    seed: int = 0,
    on_exchange: Callable[[Exchange], None] = lambda exchange: None,
    cameras: bool = False,
) -> Iterator[Recorded]:
    """Yield odometry, ranges if there are `radios`, and sightings if `cameras`, in order of time.

    Both ends of a link report the same exchange. Cameras publish on the `sighting_topics`, as the
    fleet's `simulation` says. Wheels drift as `radios` say, or else as their node's parameters do.
    """
    space, rng = fleet.space, np.random.default_rng(seed)
    assert isinstance(space, PoseSpace)
    wheels: dict[str, tuple[str, Wheels]] = {}
    links: dict[frozenset[str], Link] = {}
    for name, member in fleet.members.items():
        drift = Drift(radios.drift, radios.drift, 0.0) if radios else Drift.of(member.parameters)
        for source in inputs_of(member.parameters, partial(resolve, member.namespace)):
            if source.role is Role.ODOMETRY:
                wheels[name] = source.name, Wheels(space, paths[name](0.0), drift, rng)
            elif radios and RANGE in source.types and source.target:
                ends = frozenset((name, source.target))
                links.setdefault(ends, Link(sorted(ends), radios, rng)).topics.append(source.name)

    def drive(seconds: float) -> Iterator[Recorded]:
        for name, (topic, each) in wheels.items():
            message = _odometry(name, seconds, space.to_ros(each.roll(paths[name](seconds))))
            yield Recorded(START + seconds, topic, ODOMETRY, message)

    def ping(seconds: float) -> Iterator[Recorded]:
        antennas = _antennas(fleet, space, paths, seconds)
        for link in links.values():
            if exchange := link.exchange(antennas, seconds):
                on_exchange(exchange)
                limits = {"min_range": 0.0, "max_range": 0.0}
                message = _fields(header=header(seconds), range=exchange.measured, **limits)
                yield from (Recorded(START + seconds, to, RANGE, message) for to in link.topics)

    def look(detections: Detections, seconds: float) -> Iterator[Recorded]:
        bases = {name: space.to_ros(path(seconds)) for name, path in paths.items()}
        for drawn in detections.draw(bases):
            yield from sighting(drawn, seconds)

    sensors: list[tuple[float, _Sensor]] = []
    if radios:
        sensors.append((radios.rate, ping))
    if cameras:
        sensors.append((fleet.simulation["rate"], partial(look, Detections(scene_of(fleet)))))
    events: list[tuple[float, _Sensor]]
    events = [(k * ODOMETRY_PERIOD, drive) for k in range(round(duration / ODOMETRY_PERIOD))]
    for rate, sense in sensors:
        events += [((k + 0.5) / rate, sense) for k in range(round(duration * rate))]
    for seconds, sense in sorted(events, key=lambda event: event[0]):
        yield from sense(seconds)


def sighting(drawn: Drawn, seconds: float) -> Iterator[Recorded]:
    """Yield a detection's message, if it is one for `sighting_topics`."""
    channel, value, _ = drawn
    stamp, time = header(seconds, channel.frame), START + seconds
    if channel.kind == "pose":
        yield Recorded(time, channel.topic, POSE, _fields(header=stamp, pose=_pose(value)))
    elif channel.kind == "point":
        yield Recorded(time, channel.topic, POINT, _fields(header=stamp, point=_xyz(value)))


def header(seconds: float, frame: str = "") -> Any:
    """Return the fields of a std_msgs/Header, at so many seconds after the start."""
    sec, nanosec = divmod(round((START + seconds) * 1e9), 10**9)
    return _fields(stamp=_fields(sec=sec, nanosec=nanosec), frame_id=frame)


_fields = SimpleNamespace


def _xyz(numbers: Array) -> Any:
    return _fields(**dict(zip("xyzw", numbers.tolist(), strict=False)))


def _pose(numbers: Array) -> Any:
    return _fields(position=_xyz(numbers[:3]), orientation=_xyz(numbers[3:]))


def _odometry(name: str, seconds: float, pose: Array) -> Any:
    zero = _xyz(np.zeros(3))
    return _fields(
        header=header(seconds, f"{name}/odom"),
        child_frame_id=f"{name}/base_link",
        pose=_fields(pose=_pose(pose), covariance=[0.0] * 36),
        twist=_fields(twist=_fields(linear=zero, angular=zero), covariance=[0.0] * 36),
    )


def _antennas(
    fleet: Fleet, space: PoseSpace, paths: Mapping[str, Path], seconds: float
) -> dict[str, Array]:
    found = {name: landmark_pose(place)[:3] for name, place in fleet.landmarks.items()}
    for name, member in fleet.members.items():
        antenna = np.array(member.parameters["antenna_position"] or [0.0, 0.0, 0.0])
        found[name] = moved(space, paths[name](seconds), antenna)
    return found


def _path(fleet: Fleet, member: Member) -> Path:
    space, truth = fleet.space, member.truth
    if truth is None or not isinstance(space, PoseSpace):
        raise InputError(f"{fleet.path}: node {member.id!r} needs a pose as its truth to simulate")
    if member.route is None or not len(member.route):
        return lambda seconds: truth
    corners = np.vstack([member.route, member.route[:1]])
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    # It joins its route where that is nearest to its truth.
    tried = np.linspace(0, along[-1], 500)
    apart = [np.interp(tried, along, corners[:, k]) - truth[k] for k in (0, 1)]
    first, height = tried[np.hypot(*apart).argmin()], truth[2] if space.axes == 3 else 0.0

    def pose(seconds: float) -> Array:
        near = first + fleet.simulation["speed"] * seconds + np.linspace(-0.5, 0.5, 21) * CORNER
        x, y = (np.interp(near % max(along[-1], 1e-9), along, corners[:, k]) for k in (0, 1))
        half = math.atan2(y[-1] - y[0], x[-1] - x[0]) / 2
        spatial = [x.mean(), y.mean(), height, 0.0, 0.0, math.sin(half), math.cos(half)]
        return space.from_ros(np.array(spatial))

    return pose
