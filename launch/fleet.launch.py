"""A whole fleet on this machine: its estimators, the supervisor and simulated sensors."""

from grds_ros.config.fleet import Fleet
from grds_ros.config.nodes import launched_nodes, on_simulated_time, visualizer_nodes
from grds_ros.config.parameter import Parameter, Values, flag
from grds_ros.ros.launching.actions import USE_SIM_TIME, description, node_actions
from grds_ros.ros.launching.rviz import rviz_actions
from launch import Action, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return description(
        _actions,
        Parameter("supervisor", flag, True, "Start the supervisor."),
        Parameter("sensors", flag, True, "Start simulated sensors, if the file has a truth."),
        Parameter("rviz", flag, False, "Start the visualiser and RViz."),
        USE_SIM_TIME,
        example="positions.yaml",
    )


def _actions(fleet: Fleet, on: Values) -> list[Action]:
    specs = launched_nodes(fleet, supervisor=on["supervisor"], sensors=on["sensors"])
    rviz = []
    if on["rviz"]:
        follows_clock = on["use_sim_time"] or any(s.executable == "simulator" for s in specs)
        visualizer = visualizer_nodes(fleet)
        specs += on_simulated_time(visualizer) if follows_clock else visualizer
        rviz = rviz_actions(fleet, use_sim_time=follows_clock)
    return [*node_actions(specs, use_sim_time=on["use_sim_time"]), *rviz]
