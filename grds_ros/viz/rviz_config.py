"""config/grds.rviz or slam.rviz, fitted to a fleet."""

import math
from typing import Any

import yaml

from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import Fleet
from grds_ros.config.names import absolute, resolve
from grds_ros.config.trajectory_fleet import TrajectoryFleet
from grds_ros.viz.stage import DEFAULT_SIZE, expected_size


def rviz_config(fleet: Fleet) -> dict[str, Any]:
    """Return the configuration with the fleet's map frame, and a zoom and a grid for its size."""
    if isinstance(fleet, TrajectoryFleet):
        return _slam_config(fleet)
    config: dict[str, Any] = yaml.safe_load((share_folder("config") / "grds.rviz").read_bytes())
    manager, size = config["Visualization Manager"], expected_size(fleet)
    manager["Global Options"]["Fixed Frame"] = fleet.map_frame
    view, grid = manager["Views"]["Current"], manager["Displays"][0]
    view["Distance"] *= size / DEFAULT_SIZE
    view["Focal Point"]["Y"] *= size / DEFAULT_SIZE
    view["Near Clip Distance"] *= size / DEFAULT_SIZE
    grid["Cell Size"] = 10.0 ** math.floor(math.log10(size / 5))
    grid["Plane Cell Count"] = 2 * math.ceil(size / grid["Cell Size"])
    return config


def _slam_config(fleet: Fleet) -> dict[str, Any]:
    config: dict[str, Any] = yaml.safe_load((share_folder("config") / "slam.rviz").read_bytes())
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = fleet.map_frame
    manager["Displays"][0]["Topic"]["Value"] = resolve(absolute(fleet.name), "trajectories")
    return config
