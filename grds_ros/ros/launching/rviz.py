"""The launch actions that open RViz on a fleet."""

import os

import yaml
from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import LogInfo
from launch_ros.actions import Node

from grds_ros.config.fleet import Fleet
from grds_ros.io.atomic import write_atomically
from grds_ros.ros.launching.actions import scratch_folder
from grds_ros.viz.rviz_config import rviz_config
from launch import Action


def rviz_actions(fleet: Fleet, *, use_sim_time: bool) -> list[Action]:
    """Start rviz2, with a configuration that fits the fleet and goes when the launch ends."""
    if "rviz2" not in get_packages_with_prefixes():
        return [LogInfo(msg="Found no package rviz2, so RViz is not started.")]
    folder, removal = scratch_folder("rviz")
    config = os.path.join(folder, "grds.rviz")
    write_atomically(config, yaml.safe_dump(rviz_config(fleet)))
    return [
        removal,
        Node(
            package="rviz2",
            executable="rviz2",
            arguments=["-d", config],
            parameters=[{"use_sim_time": use_sim_time}],
        ),
    ]
