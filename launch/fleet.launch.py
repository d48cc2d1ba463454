"""A whole fleet on this machine: its estimators, the supervisor and simulated sensors."""

from grds_ros.files.fleet_nodes import fleet_nodes
from grds_ros.files.parameter import Parameter, flag
from grds_ros.nodes.launching import fleet_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return fleet_description(
        lambda fleet, on: fleet_nodes(fleet, supervisor=on["supervisor"], sensors=on["sensors"]),
        Parameter("supervisor", flag, True, "Start the supervisor."),
        Parameter("sensors", flag, True, "Start simulated sensors."),
        example="positions.yaml",
    )
