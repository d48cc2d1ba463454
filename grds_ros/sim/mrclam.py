"""An MRCLAM recording as a fleet and the events of its sensors, to replay with or without ROS."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from grds_ros.config.fleet import Fleet, Member
from grds_ros.config.parameter import with_defaults
from grds_ros.config.parameters import ESTIMATOR, SIMULATION, SUPERVISOR
from grds_ros.estimator.inputs import Role
from grds_ros.geometry.elementwise import wrap
from grds_ros.geometry.names import PLANE
from grds_ros.geometry.spaces import Array
from grds_ros.io.mrclam import Recording, RobotLog
from grds_ros.io.replay_log import Causes
from grds_ros.measurements.range_bearing import RangeAndBearing
from grds_ros.sensors.base import Detection, Transform
from grds_ros.sim.fleet_runner import FleetRunner

ODOMETRY_PERIOD = 0.25
REPLAY_TICK = 2 * ODOMETRY_PERIOD
"""The robots drive 4 cm in a tick."""

Paths = Mapping[int, Array]
"""For each robot, rows of (time, x, y, yaw): the estimate held at that moment."""
START_SIGMA = 0.01
"""Of the starting pose from motion capture, in metres and radians."""
RANGE_SIGMA = 0.03
"""As a share of the range: a pixel or two of a barcode's height in the image."""
BEARING_SIGMA = math.radians(1)
HALF_VIEW = math.radians(30)
"""Half of the cameras' field of view."""


class Moved(NamedTuple):
    """A robot's odom←base. Its odometry starts at the origin."""

    time: float
    robot: int
    pose: Array


class Saw(NamedTuple):
    """A robot's (range, bearing) of a subject, with the two variances."""

    time: float
    robot: int
    subject: int
    value: tuple[float, float]
    variances: tuple[float, float]


def start_time(log: RobotLog) -> float:
    """Return when a robot is switched on: at its first true pose, which is its starting pose."""
    return float(log.truth[0, 0])


def start_pose(log: RobotLog) -> Array:
    """Return (x, y, yaw) at `start_time`: all that a replay takes from the ground truth."""
    return log.truth[0, 1:]


def events(recording: Recording, landmarks_seen_by: Collection[int]) -> list[Moved | Saw]:
    """Return all robots' odometry and detections, in order of time."""
    count = math.ceil((recording.end - recording.start) / ODOMETRY_PERIOD) + 1
    grid = recording.start + ODOMETRY_PERIOD * np.arange(count)
    found: list[Moved | Saw] = []
    for robot, log in recording.robots.items():
        start = start_time(log)
        times = np.append(start, grid[grid > start])
        poses = dead_reckoning(log.odometry, times)
        found += [
            Moved(time, robot, pose) for time, pose in zip(times.tolist(), poses, strict=True)
        ]
        for time, subject, distance, bearing in log.sightings.tolist():
            if time >= start and (subject in recording.robots or robot in landmarks_seen_by):
                distance = true_range(distance, bearing)
                variances = (RANGE_SIGMA * distance) ** 2, BEARING_SIGMA**2
                found.append(Saw(time, robot, int(subject), (distance, bearing), variances))
    return sorted(found, key=lambda event: event.time)


def true_range(reported: float, bearing: float) -> float:
    """Undo the camera's projection.

    A barcode's height in the image tells its depth along the optical axis, range·cos(bearing).
    The recordings scale that to be right on average over the field of view.
    """
    if abs(bearing) > 1.5 * HALF_VIEW:
        return reported  # No camera made this reading.
    return reported / math.cos(bearing) * math.sin(HALF_VIEW) / HALF_VIEW


def dead_reckoning(odometry: Array, times: Array) -> Array:
    """Return the poses at some times, starting at the origin. Each speed holds until the next."""
    knots = np.union1d(times, odometry[odometry[:, 0] > times[0], 0])
    held = np.vstack([np.zeros(3), odometry])[np.searchsorted(odometry[:, 0], knots[:-1], "right")]
    distances, turns = held[:, 1:].T * np.diff(knots)
    yaws = np.append(0.0, np.cumsum(turns))
    chords = distances * np.sinc(turns / math.tau) * np.exp(1j * (yaws[:-1] + turns / 2))
    path = np.append(0.0, np.cumsum(chords))
    return np.column_stack([path.real, path.imag, wrap(yaws)])[np.searchsorted(knots, times)]


def recorded_fleet(recording: Recording, **parameters: Any) -> Fleet:
    """Return one estimator for each robot. `parameters` replace defaults.

    The default drift, 10 % after a metre or a radian, suits odometry that is only the commands.
    """
    common = with_defaults(ESTIMATOR, parameters) | {
        "state": "se2",
        "rate": 1 / REPLAY_TICK,
        "odometry_topic": "odom",
        "initial_sigma": START_SIGMA,
        "landmarks": [f"{name}={at.tolist()}" for name, at in recording.landmarks.items()],
    }
    members = {}
    for robot, log in recording.robots.items():
        values = common | {"id": str(robot), "initial_pose": start_pose(log).tolist()}
        members[str(robot)] = Member(str(robot), f"/robot{robot}", values, (), None)
    landmarks = {str(name): at for name, at in recording.landmarks.items()}
    return Fleet(
        "", PLANE, members, with_defaults(SUPERVISOR, {}), with_defaults(SIMULATION, {}), landmarks
    )


def replay(
    recording: Recording,
    events: Iterable[Moved | Saw],
    on_tick: Callable[[float, Causes], None] = lambda time, causes: None,
    **parameters: Any,
) -> Paths:
    """Return the estimate that each robot held after each tick, from the events until then."""
    runner, end = FleetRunner(recorded_fleet(recording, **parameters)), recording.end
    rows: dict[int, list[list[float]]] = {robot: [] for robot in recording.robots}

    def deliver(event: Moved | Saw) -> None:
        if isinstance(event, Moved):
            odometry = Transform("odom", "base_link", event.pose.tolist(), event.time)
            runner.take(str(event.robot), Role.ODOMETRY, odometry)
        else:
            seen = RangeAndBearing.of(event.value, event.variances)
            detection = Detection(seen, event.time, None, str(event.subject))
            runner.take(str(event.robot), Role.DETECTION, detection)

    for now in runner.play(events, deliver, recording.start):
        for robot, path in rows.items():
            if now <= end and (held := runner.estimators[str(robot)].estimate()):
                path.append([now, *held[0].tolist()])
        on_tick(now, runner.causes())
    return {robot: np.array(path).reshape(-1, 4) for robot, path in rows.items()}
