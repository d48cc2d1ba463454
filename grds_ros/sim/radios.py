"""Simulated UWB radios and wheels, as the messages that a fleet file's nodes subscribe to."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from grds_ros.config.fleet import Fleet, Member
from grds_ros.config.names import resolve
from grds_ros.errors import InputError
from grds_ros.estimator.inputs import Input, Role, inputs_of
from grds_ros.geometry.checks import landmark_pose
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.io.bags import Recorded
from grds_ros.measurements.sightline import moved

START = 1000.0
"""The time of the first message. A stamp of 0 would mean "now"."""
ODOMETRY_PERIOD = 0.1
RANGE, ODOMETRY = "sensor_msgs/msg/Range", "nav_msgs/msg/Odometry"
CORNER = 1.0
"""Metres of a route over which a robot rounds each corner."""

Path = Callable[[float], Array]
"""Gives map←base at so many seconds after the start."""


@dataclass(frozen=True)
class Radios:
    """How they err. Lengths are in metres, and the defaults are of uncalibrated ones."""

    offset: float = 0.3
    scale: float = 1.02
    noise: float = 0.04
    multipath: float = 0.06
    """The standard deviation of an error that depends on where the two ends are."""
    blocked: float = 0.1
    """The share of the time for which a link has no line of sight."""
    blocked_for: float = 2.0
    """The mean length of such a spell, in seconds."""
    detour: tuple[float, float] = (0.4, 2.0)
    """The least and the most that a range then reads long."""
    rate: float = 10.0
    reach: float = math.inf
    drift: float = 0.02
    """Odometry's standard error after a metre, in metres and in radians."""


class Exchange(NamedTuple):
    """One simulated range, for a picture."""

    seconds: float
    distance: float
    measured: float
    blocked: bool


def paths_of(fleet: Fleet) -> dict[str, Path]:
    """Return each node's path: round its `route`, or else still at its `truth`."""
    return {name: _path(fleet, member) for name, member in fleet.members.items()}


def messages(
    fleet: Fleet,
    paths: Mapping[str, Path],
    duration: float,
    radios: Radios,
    seed: int = 0,
    on_exchange: Callable[[Exchange], None] = lambda exchange: None,
) -> Iterator[Recorded]:
    """Yield odometry and ranges in order of time. Both ends of a link report the same exchange."""
    space, rng = fleet.space, np.random.default_rng(seed)
    assert isinstance(space, PoseSpace)
    wheels: list[_Wheels] = []
    links: dict[frozenset[str], _Link] = {}
    for name, member in fleet.members.items():
        for source in inputs_of(member.parameters, partial(resolve, member.namespace)):
            if source.role is Role.ODOMETRY:
                wheels.append(_Wheels(space, name, source, paths[name], radios.drift, rng))
            elif RANGE in source.types and source.target:
                ends = frozenset((name, source.target))
                links.setdefault(ends, _Link(sorted(ends), radios, rng)).topics.append(source.name)
    times = [(k * ODOMETRY_PERIOD, False) for k in range(round(duration / ODOMETRY_PERIOD))]
    times += [((k + 0.5) / radios.rate, True) for k in range(round(duration * radios.rate))]
    for seconds, ranges in sorted(times):
        if not ranges:
            yield from (each.message(seconds) for each in wheels)
            continue
        antennas = _antennas(fleet, space, paths, seconds)
        for link in links.values():
            if exchange := link.exchange(antennas, seconds):
                on_exchange(exchange)
                limits = {"min_range": 0.0, "max_range": 0.0}
                message = _fields(header=header(seconds), range=exchange.measured, **limits)
                yield from (Recorded(START + seconds, to, RANGE, message) for to in link.topics)


def header(seconds: float, frame: str = "") -> Any:
    """Return the fields of a std_msgs/Header, at so many seconds after the start."""
    sec, nanosec = divmod(round((START + seconds) * 1e9), 10**9)
    return _fields(stamp=_fields(sec=sec, nanosec=nanosec), frame_id=frame)


_fields = SimpleNamespace


def _antennas(
    fleet: Fleet, space: PoseSpace, paths: Mapping[str, Path], seconds: float
) -> dict[str, Array]:
    found = {name: landmark_pose(place)[:3] for name, place in fleet.landmarks.items()}
    for name, member in fleet.members.items():
        antenna = np.array(member.parameters["antenna_position"] or [0.0, 0.0, 0.0])
        found[name] = moved(space, paths[name](seconds), antenna)
    return found


class _Link:
    """Multipath is a sum of waves over both ends' positions, about 2 m long."""

    def __init__(self, ends: list[str], radios: Radios, rng: np.random.Generator) -> None:
        self.topics: list[str] = []
        self._ends, self._radios, self._rng = ends, radios, rng
        self._waves, self._phases = rng.normal(0, 1.5, (8, 6)), rng.uniform(0, math.tau, 8)
        self._detour = 0.0

    def exchange(self, antennas: Mapping[str, Array], seconds: float) -> Exchange | None:
        radios, rng = self._radios, self._rng
        one, other = (antennas[name] for name in self._ends)
        clears = 1 / (radios.rate * radios.blocked_for)
        if rng.random() < (
            clears if self._detour else clears * radios.blocked / (1 - radios.blocked)
        ):
            self._detour = 0.0 if self._detour else rng.uniform(*radios.detour)
        distance = math.dist(one, other)
        if distance > radios.reach:
            return None
        waves = np.cos(self._waves @ np.concatenate([one, other]) + self._phases)
        error = radios.multipath * waves.sum() / 2 + rng.normal(0, radios.noise) + self._detour
        measured = radios.scale * distance + radios.offset + float(error)
        return Exchange(seconds, distance, measured, bool(self._detour))


class _Wheels:
    def __init__(
        self,
        space: PoseSpace,
        name: str,
        source: Input,
        path: Path,
        drift: float,
        rng: np.random.Generator,
    ) -> None:
        self._space, self._name, self._topic, self._path = space, name, source.name, path
        self._drift, self._rng = drift, rng
        self._true, self._pose = path(0.0), space.identity()

    def message(self, seconds: float) -> Recorded:
        space, true = self._space, self._path(seconds)
        step = space.local(self._true, true)
        sigma = self._drift * math.sqrt(np.linalg.norm(step[: space.axes]))
        self._true = true
        self._pose = space.retract(self._pose, step + self._rng.normal(0, sigma, space.dim))
        numbers, zero = space.to_ros(self._pose).tolist(), _fields(x=0.0, y=0.0, z=0.0)
        pose = _fields(
            position=_fields(**dict(zip("xyz", numbers[:3], strict=True))),
            orientation=_fields(**dict(zip("xyzw", numbers[3:], strict=True))),
        )
        message = _fields(
            header=header(seconds, f"{self._name}/odom"),
            child_frame_id=f"{self._name}/base_link",
            pose=_fields(pose=pose, covariance=[0.0] * 36),
            twist=_fields(twist=_fields(linear=zero, angular=zero), covariance=[0.0] * 36),
        )
        return Recorded(START + seconds, self._topic, ODOMETRY, message)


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
