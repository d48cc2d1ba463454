"""Watch a fleet that runs elsewhere: the visualiser and RViz."""

from grds_ros.files.fleet import Fleet
from grds_ros.files.fleet_nodes import fleet_file_node
from grds_ros.files.parameter import Values
from grds_ros.nodes.launching import USE_SIM_TIME, description, node_actions
from grds_ros.nodes.rviz_launching import rviz_actions
from launch import Action, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return description(_actions, USE_SIM_TIME)


def _actions(fleet: Fleet, values: Values) -> list[Action]:
    clock = {"use_sim_time": values["use_sim_time"]}
    visualizer = node_actions([fleet_file_node(fleet, "visualizer")], **clock)
    return [*visualizer, *rviz_actions(fleet, **clock)]
