"""Save a map, and the devices that stand still, as the landmarks of a fleet file."""

import numpy as np

from grds_ros.cli.anchors import still_nodes
from grds_ros.cli.main import warn
from grds_ros.config.fleet import Fleet, Member
from grds_ros.config.landmarks import VERSION
from grds_ros.config.markers import markers_of
from grds_ros.config.pose_parameters import entries, landmark_ids, spatial_pose
from grds_ros.errors import InputError
from grds_ros.estimator.landmark_map import is_mapping, state_of
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import some
from grds_ros.io.atomic import write_atomically
from grds_ros.io.text import quoted
from grds_ros.mapping.landmark import Landmark
from grds_ros.sim.replay import Held, Outcome

KNOWN_HEADING = 0.3
"""Radians of sigma, up to which a heading is worth saving."""


def check_saving(fleet: Fleet, option: str) -> None:
    """Raise InputError if the fleet finds no place that could be saved."""
    if not (still_nodes(fleet) or is_mapping(fleet)):
        raise InputError(
            f"{option}: {fleet.path} maps nothing, and has no node with a pose and no odometry"
        )


def save_landmarks(path: str, fleet: Fleet, outcome: Outcome) -> int:
    """Write the map and the healthy still nodes, and count them. With none, write nothing."""
    space, found = fleet.space, dict(outcome.landmarks)
    assert isinstance(space, PoseSpace)
    for name in _future_landmarks(fleet):
        if outcome.healthy[name] and name in outcome.estimates:
            found[name] = _as_landmark(fleet, space, fleet.members[name], outcome.estimates[name])
        else:
            warn(f"{name}: it is not healthy, and is left out of {path}")
    if not found:
        warn(f"nothing has a place, so {path} is not written")
        return 0
    listed = landmark_ids(next(iter(fleet.members.values())).parameters)
    if unplaced := [name for name in listed if name not in found]:
        warn(f"the map lacks {some(unplaced)}, which {path} lists with no place")
    lines = [f"landmarks_version: {VERSION}", "landmarks:"]
    for name, each in found.items():
        sigma = each.sigma(space.axes)
        place = ", ".join(_decimal(x, 6 if sigma else 9) for x in _shortest(each, space))
        lines.append(f"  {quoted(name)}: [{place}]" + f"  # within {sigma:.3f} m" * bool(sigma))
    lines += (f"  {quoted(name)}:" for name in unplaced)
    if uncertain := {
        name: each.covariance for name, each in found.items() if each.covariance.any()
    }:
        lines.append("landmark_covariances:  # Row by row, on the map's axes.")
        for name, matrix in uncertain.items():
            rows = (", ".join(f"{x:.6e}" for x in row) for row in (matrix + matrix.T) / 2)
            lines.append(f"  {quoted(name)}: [\n    " + ",\n    ".join(rows) + "]")
    write_atomically(path, "\n".join(lines) + "\n")
    return len(found)


def _future_landmarks(fleet: Fleet) -> list[str]:
    """Cameras that map stay nodes, so that their own fleet file can take the saved map."""
    inputs = ("sighting_topics", "detection_topics", "tag_frames") if is_mapping(fleet) else ()
    return [n for n in still_nodes(fleet) if not any(map(fleet.members[n].parameters.get, inputs))]


def _as_landmark(fleet: Fleet, space: PoseSpace, member: Member, held: Held) -> Landmark:
    """Return what the others measure of a node: its marker, or else its antenna.

    A turn δθ of the base moves a point on it by δθ × arm, for the arm on the map's axes.
    """
    values, is_seen = member.parameters, _is_seen(fleet, member.id)
    part = values["marker_pose"] if is_seen else values["antenna_position"]
    mounting = spatial_pose(part if is_seen else [*part, 0, 0, 0]) if part else SPACE.identity()
    base = space.to_ros(held.state)
    place, lever = SPACE.compose(base, mounting), np.eye(6)
    lever[:3, 3:] = np.cross(place[:3] - base[:3], np.eye(3))
    covariance = lever @ space.covariance_to_ros(*held) @ lever.T
    covariance, axes = covariance[np.ix_(space.ros_axes, space.ros_axes)], space.axes
    is_mounted = part or not values["marker_frame"]  # Only its own node reads that frame from TF.
    if is_seen and is_mounted and covariance.diagonal()[axes:].max() < KNOWN_HEADING**2:
        return Landmark(place, covariance)
    # Three numbers would be x, y and yaw in the plane, so a height takes a whole pose there.
    place = np.r_[place[:3], 0, 0, 0, 1] if axes == 2 and place[2] else place[:axes]
    return Landmark(place, covariance[:axes, :axes])


def _is_seen(fleet: Fleet, name: str) -> bool:
    """Whether another node may detect a node's marker."""
    return any(
        name in markers_of(each.parameters).values()
        or any(
            name in dict(entries(k, each.parameters[k])) for k in ("sighting_topics", "tag_frames")
        )
        for each in fleet.members.values()
        if each.id != name
    )


def _shortest(landmark: Landmark, space: PoseSpace) -> Array:
    """A pose that lies in the plane is written as x, y and yaw."""
    place = landmark.place
    is_level = len(landmark.covariance) == space.dim and not place[2:5].round(9).any()
    return state_of(landmark, space.axes) if is_level else place


def _decimal(number: float, digits: int) -> str:
    """YAML 1.1 would take 1e-05 for text."""
    return np.format_float_positional(round(number, digits) + 0.0, trim="0")
