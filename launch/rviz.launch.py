"""Watch a fleet that runs elsewhere: the visualiser and RViz."""

from grds_ros.config.fleet import Fleet
from grds_ros.config.nodes import visualizer_nodes
from grds_ros.config.parameter import Values
from grds_ros.ros.launching.actions import USE_SIM_TIME, description, node_actions
from grds_ros.ros.launching.rviz import rviz_actions
from launch import Action, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return description(_actions, USE_SIM_TIME)


def _actions(fleet: Fleet, values: Values) -> list[Action]:
    clock = {"use_sim_time": values["use_sim_time"]}
    visualizer = node_actions(visualizer_nodes(fleet), **clock)
    return [*visualizer, *rviz_actions(fleet, **clock)]
