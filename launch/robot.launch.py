"""The estimator of one robot or camera."""

from grds_ros.files.fleet_nodes import fleet_nodes
from grds_ros.files.parameter import Parameter, text
from grds_ros.nodes.launching import fleet_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return fleet_description(
        lambda fleet, values: fleet_nodes(fleet, [values["id"]], supervisor=False),
        Parameter("id", text, "", "This node's id in the fleet file."),
    )
