"""A fleet of robots and cameras in Gazebo, or on the builtin simulator, shown in RViz."""

import os
import shlex
from pathlib import Path

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from grds_ros.config.fleet import Fleet
from grds_ros.config.nodes import fleet_file_node, fleet_nodes, scene_nodes
from grds_ros.config.parameter import Parameter, Values, flag, one_of, text
from grds_ros.errors import InputError
from grds_ros.io.atomic import write_atomically
from grds_ros.ros.launching.actions import description, node_actions, scratch_folder
from grds_ros.ros.launching.rviz import rviz_actions
from grds_ros.sim.scene.bridge import bridge_yaml
from grds_ros.sim.scene.gazebo import is_ignition, world_sdf
from grds_ros.sim.scene.layout import Scene, scene_of
from launch import Action, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return description(
        _actions,
        Parameter("simulator", text, "gazebo", "gazebo or builtin.", one_of("gazebo", "builtin")),
        Parameter("headless", flag, False, "Run Gazebo without its window."),
        Parameter("rviz", flag, True, "Start RViz."),
        example="robots.yaml",
    )


def _actions(fleet: Fleet, values: Values) -> list[Action]:
    if not fleet.has_truth:
        raise InputError(f"{fleet.path}: no node has `truth`, so these are real devices")
    scene = scene_of(fleet)
    specs = [*fleet_nodes(fleet), *scene_nodes(fleet), fleet_file_node(fleet, "visualizer")]
    if values["simulator"] == "builtin":
        specs.append(fleet_file_node(fleet, "simulator"))
    gazebo = _gazebo(scene, values["headless"]) if values["simulator"] == "gazebo" else []
    rviz = rviz_actions(fleet, use_sim_time=True) if values["rviz"] else []
    return [*gazebo, *node_actions(specs, use_sim_time=True), *rviz]


def _gazebo(scene: Scene, headless: bool) -> list[Action]:
    """Gazebo and the bridge, with their files in a folder that goes when they do."""
    if missing := {"ros_gz_sim", "ros_gz_bridge"} - get_packages_with_prefixes().keys():
        raise InputError(
            f"found no package {max(missing)}: install ros-$ROS_DISTRO-ros-gz,"
            " or pass simulator:=builtin"
        )
    gz_sim = os.path.join(get_package_share_directory("ros_gz_sim"), "launch", "gz_sim.launch.py")
    ignition = is_ignition(Path(gz_sim).read_text(encoding="utf-8"))
    texts = world_sdf(scene, ignition), bridge_yaml(scene, ignition)
    folder, removal = scratch_folder("gazebo")
    world, bridge = os.path.join(folder, "world.sdf"), os.path.join(folder, "bridge.yaml")
    for path, content in zip((world, bridge), texts, strict=True):
        write_atomically(path, content)
    arguments = shlex.join(["-r", "-s", world] if headless else ["-r", world])  # For a shell.
    return [
        removal,
        LogInfo(msg=f"The world and the bridge's configuration are in {folder}"),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(gz_sim),
            launch_arguments=[("gz_args", arguments), ("on_exit_shutdown", "true")],
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            parameters=[{"config_file": bridge}],
            output="screen",
        ),
    ]
