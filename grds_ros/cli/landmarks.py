"""`grds replay --save-landmarks`: the places of devices that stand still, for a fleet file."""

import json

import numpy as np

from grds_ros.cli.main import warn
from grds_ros.config.fleet import Fleet
from grds_ros.errors import InputError
from grds_ros.geometry.poses import PoseSpace
from grds_ros.io.atomic import write_atomically
from grds_ros.measurements.sightline import moved
from grds_ros.sim.replay import Outcome


def still_nodes(fleet: Fleet) -> list[str]:
    """Return the nodes that can become landmarks, or raise InputError if there is none."""
    still = [name for name, each in fleet.members.items() if not each.parameters["odometry_topic"]]
    if not still or not isinstance(fleet.space, PoseSpace):
        raise InputError(f"--save-landmarks: {fleet.path} has no node with a pose and no odometry")
    return still


def save_landmarks(path: str, fleet: Fleet, outcome: Outcome) -> None:
    """Write a `landmarks` section with each healthy one's antenna. With none, write nothing."""
    space, lines = fleet.space, []
    assert isinstance(space, PoseSpace)
    for name in still_nodes(fleet):
        if not outcome.healthy[name] or name not in outcome.estimates:
            warn(f"{name}: it is not healthy, and is left out of {path}")
            continue
        state, covariance = outcome.estimates[name]
        antenna = np.array(fleet.members[name].parameters["antenna_position"] or [0.0] * 3)
        place = moved(space, state, antenna).round(4).tolist()
        if space.axes == 2:  # Three numbers would be x, y and yaw there, so a height takes six.
            place = [*place, 0.0, 0.0, 0.0] if place[2] else place[:2]
        sigma = np.sqrt(covariance[: space.axes, : space.axes].trace())
        lines.append(f"  {json.dumps(name, ensure_ascii=False)}: {place}  # within {sigma:.2f} m\n")
    if lines:
        write_atomically(path, "landmarks:\n" + "".join(lines))
