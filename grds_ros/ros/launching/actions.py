"""What the launch files share: from a fleet file to launch actions."""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node

from grds_ros.bootstrap.processes import pack_for_this_machine
from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import Fleet
from grds_ros.config.node_spec import NodeSpec
from grds_ros.config.nodes import on_simulated_time
from grds_ros.config.parameter import Parameter, Values, flag, text
from grds_ros.config.trajectory_fleet import read_any_fleet
from launch import Action, LaunchContext, LaunchDescription

USE_SIM_TIME = Parameter("use_sim_time", flag, False, "Follow /clock instead of the wall clock.")


def fleet_description(
    choose: Callable[[Fleet, Values], list[NodeSpec]],
    *options: Parameter,
    example: str | None = None,
) -> LaunchDescription:
    """Describe the nodes that `choose` picks, given the fleet and the values of `options`."""

    def actions(fleet: Fleet, values: Values) -> list[Action]:
        return node_actions(choose(fleet, values), use_sim_time=values["use_sim_time"])

    return description(actions, *options, USE_SIM_TIME, example=example)


def description(
    actions: Callable[[Fleet, Values], list[Action]],
    *options: Parameter,
    example: str | None = None,
) -> LaunchDescription:
    """Describe any actions that follow from the fleet and the values of `options`.

    The argument `fleet` defaults to the `example` in config/. An empty default means required.
    """
    default = str(share_folder("config") / example) if example else ""
    arguments = [Parameter("fleet", text, default, "The fleet file."), *options]

    def start(context: LaunchContext) -> list[Action]:
        values = {row.name: row.parse(context.launch_configurations[row.name]) for row in arguments}
        return actions(read_any_fleet(os.path.expanduser(values["fleet"])), values)

    declarations = [
        DeclareLaunchArgument(
            row.name, default_value=str(row.default) or None, description=row.description
        )
        for row in arguments
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def node_actions(specs: Sequence[NodeSpec], *, use_sim_time: bool) -> list[Action]:
    """Start each node in a process, or pack them if they are too many for localhost discovery."""
    if use_sim_time:
        specs = on_simulated_time(specs)
    return [_action(group) for group in pack_for_this_machine(specs)]


def scratch_folder(purpose: str) -> tuple[str, Action]:
    """Return a new folder, and the action that removes it when the launch ends."""
    folder = tempfile.mkdtemp(prefix=f"grds-{purpose}-")
    removal = OnShutdown(on_shutdown=lambda *_: shutil.rmtree(folder, ignore_errors=True))
    return folder, RegisterEventHandler(removal)


def _action(group: list[NodeSpec]) -> Action:
    if len(group) > 1:
        nodes = [json.dumps(vars(spec)) for spec in group]
        command = [sys.executable, "-m", "grds_ros.ros.process.launched_group", *nodes]
        return ExecuteProcess(cmd=command, name="nodes", output="screen")
    spec = group[0]
    return Node(
        package="grds_ros",
        executable=spec.executable,
        name=spec.name,
        namespace=spec.namespace,
        parameters=[dict(spec.parameters)] if spec.parameters else None,
        output="screen",
    )
