"""Whose marker each is, and where on its device: `marker_ids` and `marker_poses`."""

import re

from grds_ros.config.parameter import Values, numbers
from grds_ros.config.pose_parameters import entries, landmark_ids, spatial_pose
from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array


def markers_of(values: Values) -> dict[str, str]:
    """Return the id that each marker of `marker_ids` belongs to, this node's own included.

    A landmark whose id is a number has that marker, unless it is given another.
    """
    owners: dict[str, str] = {}
    for owner, marker in entries("marker_ids", values["marker_ids"]):
        if owners.setdefault(_name(marker), owner) != owner:
            first = owners[_name(marker)]
            raise InputError(f"marker_ids: {marker!r} is given for {first!r} and {owner!r}")
    named = set(owners.values())
    numbered = {n: n for n in landmark_ids(values) if is_number(n) and n not in named}
    return numbered | owners


def is_number(name: str) -> bool:
    """Return whether a text is a marker's number, as a message's is written."""
    return bool(re.fullmatch(r"0|[1-9][0-9]{0,19}", name))


def marker_poses_of(values: Values) -> dict[str, Array]:
    """Return base←marker, by the marker's name or its frame on TF."""
    poses = {}
    for marker, listed in entries("marker_poses", values["marker_poses"]):
        try:
            if _name(marker) in poses:
                raise InputError("it is given twice")
            poses[_name(marker)] = spatial_pose(numbers(re.findall(r"[^\s,\[\]]+", listed)))
        except InputError as error:
            raise InputError(f"marker_poses: {marker!r}: {error}") from None
    return poses


def check_markers(values: Values) -> None:
    """Raise InputError if a detection of some marker would be put in the wrong place."""
    owners, poses = markers_of(values), marker_poses_of(values)
    if values["detection_topics"] and not (owners or values["map_markers"]):
        raise InputError("detection_topics: it needs marker_ids, such as door=3, or map_markers")
    unplaced: dict[str, str] = {}
    for marker, owner in owners.items():
        if marker not in poses and unplaced.setdefault(owner, marker) != marker:
            raise InputError(
                f"marker_ids: {owner!r} has the markers {unplaced[owner]} and {marker}: say where"
                " they are in the marker_poses of every node that may see them"
            )
    if values["marker_pose"] or values["marker_frame"] or "marker_pose" in values["calibrate"]:
        tags = [item for item in values["tag_frames"] if "{peer}" not in item]
        owners |= {_name(frame): owner for owner, frame in entries("tag_frames", tags)}
        for marker in poses:
            if owners.get(marker) == values["id"]:
                raise InputError(
                    f"marker_poses: it places {marker}, so this node cannot also have marker_pose"
                    " or marker_frame, or calibrate it"
                )


def _name(marker: str) -> str:
    """Messages number their markers, so 007 is 7. A frame has no leading slash."""
    return str(int(marker)) if re.fullmatch(r"[0-9]{1,20}", marker) else marker.lstrip("/")
