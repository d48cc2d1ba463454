"""Fleets that are described in code, and paths for their robots."""

import json
import math
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.config.fleet import Fleet, read_fleet
from grds_ros.geometry.names import PLANE
from grds_ros.geometry.spaces import Array


def write_fleet(path: Path, content: Mapping[str, Any]) -> Path:
    """Write a fleet file. `content` may hold arrays, and its empty sections are left out."""
    sections = {"version": 1} | {key: value for key, value in content.items() if value}
    path.write_text(json.dumps(sections, default=lambda array: array.tolist()))
    return path


def fleet_from(**content: Any) -> Fleet:
    """Return the fleet of a file with these keys."""
    with tempfile.TemporaryDirectory() as folder:
        return read_fleet(write_fleet(Path(folder, "fleet.yaml"), content))


def figure_of_eight(
    centre: ArrayLike, phase: float, rate: float, seconds: float, size: float = 1.0
) -> Array:
    """Return the planar pose of a robot on a figure that is 4 by 2 times `size`, about a pose.

    `rate` is in radians of phase a second, and the mean speed about 2·size·|rate|.
    """
    angle, way = phase + rate * seconds, math.copysign(1, rate)
    yaw = math.atan2(way * math.cos(2 * angle), way * math.cos(angle))
    own = np.array([2 * size * math.sin(angle), size * math.sin(2 * angle), yaw])
    return PLANE.compose(np.asarray(centre, dtype=float), own)
