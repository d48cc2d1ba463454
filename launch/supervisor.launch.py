"""The supervisor of a fleet."""

from grds_ros.files.fleet_nodes import fleet_nodes
from grds_ros.nodes.launching import fleet_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return fleet_description(lambda fleet, _: fleet_nodes(fleet, ids=[]))
