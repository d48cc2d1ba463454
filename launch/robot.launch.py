"""The estimator or the trajectory node of one robot or camera."""

from grds_ros.config.nodes import fleet_nodes
from grds_ros.config.parameter import Parameter, text
from grds_ros.ros.launching.actions import fleet_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return fleet_description(
        lambda fleet, values: fleet_nodes(fleet, [values["id"]], supervisor=False),
        Parameter("id", text, "", "This node's id in the fleet file."),
    )
