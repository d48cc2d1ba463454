"""A recording as the robots' sensors gave it: the input of a replay, with or without ROS."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from grds_ros.core.parts import wrap
from grds_ros.core.spaces import Array
from grds_ros.files.mrclam import Recording, RobotLog
from grds_ros.protocol.poses.settings import PoseSettings

ODOMETRY_PERIOD = 0.25
SETTINGS = PoseSettings(moving=True)
"""The default drift, 10 % after a metre or a radian, suits odometry that is only the commands."""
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
    """Return all robots' odometry and sightings, in order of time."""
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
