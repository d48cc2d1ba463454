"""The poses of devices that stand still, as a fleet file's anchors or as static transforms."""

import argparse
from collections.abc import Mapping

from grds_ros.cli.main import warn
from grds_ros.cli.options import check_output
from grds_ros.config.fleet import Fleet
from grds_ros.config.names import token
from grds_ros.errors import InputError
from grds_ros.evaluation.score import sigma_of
from grds_ros.geometry.poses import PoseSpace
from grds_ros.io.atomic import write_atomically
from grds_ros.io.text import quoted
from grds_ros.sensors.base import frame_name
from grds_ros.sim.replay import Held, Outcome

_LAUNCH = '''"""Static transforms from the map to each calibrated device, for `ros2 launch`."""

from launch import LaunchDescription
from launch_ros.actions import Node

# The node's name, the parent frame, the child frame, and (x, y, z, qx, qy, qz, qw).
TRANSFORMS = [
{rows}]


def generate_launch_description():
    nodes = []
    for name, parent, child, pose in TRANSFORMS:
        arguments = ["--frame-id", parent, "--child-frame-id", child]
        for key, value in zip(("x", "y", "z", "qx", "qy", "qz", "qw"), pose):
            arguments += ["--" + key, format(value, ".9f")]
        program = "static_transform_publisher"
        nodes.append(Node(package="tf2_ros", executable=program, name=name, arguments=arguments))
    return LaunchDescription(nodes)
'''


def add_options(parser: argparse.ArgumentParser, prefix: str = "--save-") -> None:
    """Declare --save-anchors and --save-transforms, or the same with another prefix."""
    forms = {
        "anchors": "a fleet file's anchors",
        "transforms": "a launch file of static transforms",
    }
    for name, form in forms.items():
        what = f"write the poses of the nodes that stand still, as {form}"
        parser.add_argument(prefix + name, dest=f"save_{name}", metavar="FILE", help=what)


def check_options(
    args: argparse.Namespace, fleet: Fleet, *others: str | None, prefix: str = "--save-"
) -> None:
    """Raise InputError if the files could not be written, or are among some `others`."""
    check_output(args.save_anchors, args.save_transforms, fleet.path, *others)
    check_output(args.save_transforms, fleet.path, *others)
    if (args.save_anchors or args.save_transforms) and not still_nodes(fleet):
        option = prefix + ("anchors" if args.save_anchors else "transforms")
        raise InputError(f"{option}: {fleet.path} has no node with a pose and no odometry")


def save(args: argparse.Namespace, fleet: Fleet, outcome: Outcome) -> bool:
    """Write the files that are asked for, with the healthy nodes. With none, return False."""
    is_done = True
    for path, text_of in (args.save_anchors, _anchors), (args.save_transforms, _transforms):
        poses = {}
        for name in still_nodes(fleet) if path else ():
            if outcome.healthy[name] and name in outcome.estimates:
                poses[name] = outcome.estimates[name]
            else:
                warn(f"{name}: it is not healthy, and is left out of {path}")
        if poses:
            write_atomically(path, text_of(fleet, poses))
        is_done &= bool(poses or not path)
    return is_done


def still_nodes(fleet: Fleet) -> list[str]:
    """Return the nodes that have a pose and no odometry."""
    still = [name for name, each in fleet.members.items() if not each.parameters["odometry_topic"]]
    return still if isinstance(fleet.space, PoseSpace) else []


def _anchors(fleet: Fleet, poses: Mapping[str, Held]) -> str:
    """A node that defines the frame is a fixed anchor. The others are soft ones."""
    assert isinstance(fleet.space, PoseSpace)
    lines = ["nodes:"]
    for name, (state, covariance) in poses.items():
        sigma = sigma_of(covariance, fleet.space.axes)
        lines += [
            f"  {quoted(name)}:  # within {sigma:.3f} m",
            f"    anchor: {_listed(state.tolist(), '.9f')}",
        ]
        if sigma:
            rows = (_listed(row, ".9e")[1:-1] for row in ((covariance + covariance.T) / 2).tolist())
            lines.append("    anchor_covariance: [\n      " + ",\n      ".join(rows) + "]")
    return "\n".join(lines) + "\n"


def _transforms(fleet: Fleet, poses: Mapping[str, Held]) -> str:
    assert isinstance(fleet.space, PoseSpace)
    rows = []
    for name, (state, _) in poses.items():
        values = fleet.members[name].parameters
        frames = frame_name(values["map_frame"]), frame_name(values["base_frame"] or name)
        pose = _listed(fleet.space.to_ros(state).tolist(), ".9f")
        rows.append(f"    ({'place_' + token(name)!a}, {frames[0]!a}, {frames[1]!a}, {pose}),\n")
    return _LAUNCH.format(rows="".join(rows))


def _listed(numbers: list[float], style: str) -> str:
    return f"[{', '.join(format(each, style) for each in numbers)}]"
