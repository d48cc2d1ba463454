"""`grds node`: one node of a fleet, in the user's own ROS domain, with no `ros2 launch`."""

import argparse
import importlib
import tempfile

import yaml

from grds_ros.bootstrap.availability import SetupError, why_no_ros
from grds_ros.config.nodes import fleet_nodes
from grds_ros.config.trajectory_fleet import read_any_fleet
from grds_ros.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fleet", metavar="FLEET", help="the fleet file")
    add("id", metavar="ID", nargs="?", help="the node to run")
    add("--supervisor", action="store_true", help="run the supervisor instead")
    add("--ros-args", nargs=argparse.REMAINDER, default=[], help="all that follows goes to ROS")


def run(args: argparse.Namespace) -> int:
    if (args.id is None) != args.supervisor:
        raise InputError("give either an ID or --supervisor")
    ids = [] if args.supervisor else [args.id]
    (spec,) = fleet_nodes(read_any_fleet(args.fleet), ids, supervisor=args.supervisor)
    if reason := why_no_ros():
        raise SetupError(reason)
    from grds_ros.ros.process.spin import spin

    with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".yaml") as file:
        yaml.safe_dump({"/**": {"ros__parameters": dict(spec.parameters)}}, file, default_style='"')
        file.flush()
        # The user's arguments win: of parameters rcl takes the last, and of remappings the first.
        arguments = ["--ros-args", "--params-file", file.name, *args.ros_args]
        arguments += ["--ros-args", "--remap", f"__ns:={spec.namespace}"]
        spin(
            importlib.import_module(f"grds_ros.ros.nodes.{spec.executable}").create, args=arguments
        )
    return 0
