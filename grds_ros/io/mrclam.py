"""Read a recording of the UTIAS Multi-Robot Cooperative Localization and Mapping Dataset."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.checks import MAX_VALUE
from grds_ros.geometry.spaces import Array
from grds_ros.io.text import PathLike, read_text

MAX_DURATION = 6 * 3600.0
"""Seconds. A replay ticks through all of them, so one wrong stamp must not make it endless."""


@dataclass(frozen=True, eq=False)
class RobotLog:
    """One robot's files, each as rows in order of time."""

    truth: Array
    """(time, x, y, yaw)"""
    odometry: Array
    """(time, forward speed, turn rate)"""
    sightings: Array
    """(time, subject, range, bearing)"""


@dataclass(frozen=True, eq=False)
class Recording:
    """Robots and landmarks, by subject number."""

    robots: dict[int, RobotLog]
    landmarks: dict[int, Array]
    """(x, y)"""
    skipped: int
    """Measurements that cannot be: of an unknown barcode, of the robot itself, or at no range."""

    @property
    def start(self) -> float:
        """The time at which the first starting pose is known."""
        return min(float(log.truth[0, 0]) for log in self.robots.values())

    @property
    def end(self) -> float:
        """The time of the last odometry or detection."""
        tables = (rows for log in self.robots.values() for rows in (log.odometry, log.sightings))
        return max([self.start, *(float(rows[-1, 0]) for rows in tables if len(rows))])

    @property
    def truths(self) -> dict[int, Array]:
        """Each robot's ground truth."""
        return {robot: log.truth for robot, log in self.robots.items()}

    def first(self, seconds: float) -> "Recording":
        """Return the beginning of the recording."""
        end = self.start + seconds
        robots = {
            number: RobotLog(*(rows[rows[:, 0] <= end] for rows in vars(log).values()))
            for number, log in self.robots.items()
            if log.truth[0, 0] <= end
        }
        return replace(self, robots=robots)


def read_recording(path: PathLike) -> Recording:
    """Read a folder with Barcodes.dat, Landmark_Groundtruth.dat and three files a robot."""
    folder = Path(path)
    if not folder.is_dir():
        raise InputError(f"{path}: there is no such folder")
    names = (re.fullmatch(r"Robot(\d{1,6})_\w+\.dat", file.name) for file in folder.glob("Robot*"))
    numbers = sorted({int(name[1]) for name in names if name})
    if not numbers:
        raise InputError(f"{path}: not an MRCLAM recording: it has no Robot1_Odometry.dat")
    subjects = {barcode: subject for subject, barcode in _table(folder / "Barcodes.dat", 2)}
    landmarks = {int(row[0]): row[1:] for row in _table(folder / "Landmark_Groundtruth.dat", 3)}
    if both := landmarks.keys() & numbers:
        raise InputError(f"{folder / 'Landmark_Groundtruth.dat'}: subject {min(both)} is a robot")
    robots, skipped = {}, 0
    for number in numbers:
        truth, odometry, seen = (
            _in_order(_table(folder / f"Robot{number}_{kind}.dat", columns))
            for kind, columns in (("Groundtruth", 4), ("Odometry", 3), ("Measurement", 4))
        )
        if not len(truth):
            file = folder / f"Robot{number}_Groundtruth.dat"
            raise InputError(f"{file}: it has no rows, so the robot has no starting pose")
        seen[:, 1] = [subjects.get(barcode, math.nan) for barcode in seen[:, 1]]
        usable = np.isin(seen[:, 1], [*landmarks, *numbers]) & (seen[:, 1] != number)
        usable &= seen[:, 2] > 1e-3
        robots[number] = RobotLog(truth, odometry, seen[usable])
        skipped += int((~usable).sum())
    recording = Recording(robots, landmarks, skipped)
    if (duration := recording.end - recording.start) > MAX_DURATION:
        raise InputError(
            f"{path}: its times span {duration:.0f} s, more than the limit of {MAX_DURATION:.0f} s"
        )
    return recording


def _in_order(rows: Array) -> Array:
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _table(path: Path, columns: int) -> Array:
    """Return the first columns of a file of numbers, in which `#` starts a comment."""
    numbers: list[float] = []
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        cells = text.partition("#")[0].split()[:columns]
        if not cells:
            continue
        if len(cells) < columns:
            raise InputError(f"{path}:{line}: expected {columns} numbers, found {len(cells)}")
        for cell in cells:
            try:
                number = float(cell)
            except ValueError:
                number = math.nan
            if not abs(number) < MAX_VALUE:
                raise InputError(f"{path}:{line}: {cell[:40]!r} is not a usable number")
            numbers.append(number)
    return np.array(numbers).reshape(-1, columns)
