"""The supervisor of a fleet."""

from grds_ros.config.nodes import fleet_nodes
from grds_ros.ros.launching.actions import fleet_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return fleet_description(lambda fleet, _: fleet_nodes(fleet, ids=[]))
