"""Where a trajectory node keeps its graph between runs: version 2 of the saved state."""

import json
from typing import Any, NamedTuple

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.checks import to_pose
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import checked_values
from grds_ros.io.atomic import write_atomically
from grds_ros.io.saved_state import SavedState, read_state
from grds_ros.io.text import read_text
from grds_ros.trajectory.edges import MAX_INDEX, Edges, Keys, Loss
from grds_ros.trajectory.view import Frame

VERSION = 2
MAX_BYTES = 2**29
"""Room for half a million spatial edges."""


class SavedTrajectory(NamedTuple):
    """A robot's poses, and all edges that touch them."""

    keys: Keys
    poses: Array
    frame: Frame
    edges: Edges
    peers: list[str]
    stamps: dict[int, float]
    """By a keyframe's index."""
    odometry: dict[int, Array]
    """Likewise, of the keyframes that have it."""


def write_trajectory(path: str, node_id: str, space: PoseSpace, saved: SavedTrajectory) -> None:
    """Replace the file atomically."""
    rows, columns = np.triu_indices(space.dim)
    odometry = [[index, pose.tolist()] for index, pose in sorted(saved.odometry.items())]
    content = {
        "version": VERSION,
        "id": node_id,
        "state": space.name,
        "frame": saved.frame,
        "peers": saved.peers,
        "odometry": odometry[-1] if odometry else None,
        "earlier_odometry": odometry[:-1],
        "stamps": saved.stamps,
        "keys": saved.keys.tolist(),
        "poses": saved.poses.tolist(),
        "ends": saved.edges.ends.tolist(),
        "values": saved.edges.values.tolist(),
        "information": saved.edges.information[:, rows, columns].tolist(),
        "trusted": (saved.edges.losses == Loss.QUADRATIC).tolist(),
    }
    write_atomically(path, json.dumps(content) + "\n")


def read_trajectory(path: str, node_id: str, space: PoseSpace) -> SavedTrajectory | SavedState:
    """Read the file, which may be an estimator's. Raise InputError if it is of no use."""
    text = read_text(path, MAX_BYTES)
    try:
        content = json.loads(text)
        if content["version"] != 1:
            return _parse(content, node_id, space)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as e:
        raise InputError(f"{path}: it is damaged ({type(e).__name__}: {e})") from None
    return read_state(path, node_id, space)


def _parse(content: Any, node_id: str, space: PoseSpace) -> SavedTrajectory:
    if content["version"] != VERSION:
        raise InputError(f"this release reads versions 1 and 2, not {content['version']!r}")
    if (content["id"], content["state"]) != (node_id, space.name):
        raise InputError(f"it holds the {content['state']} trajectory of {content['id']!r}")
    keys, trusted = np.array(content["keys"], np.int64), np.array(content["trusted"], bool)
    count, (rows, columns) = len(trusted), np.triu_indices(space.dim)

    def states(name: str, length: int) -> Array:
        numbers = np.array(content[name], float).reshape(length, space.size)
        return checked_values(space, numbers, lambda k: f"{name}[{k}]")

    information = np.empty((count, space.dim, space.dim))
    triangles = np.array(content["information"], float).reshape(count, len(rows))
    information[:, rows, columns] = information[:, columns, rows] = triangles
    if not (np.isfinite(triangles).all() and (np.einsum("kii->k", information) > 0).all()):
        raise InputError("an information matrix is not valid")
    if not len(keys) or (np.diff(keys) <= 0).any():
        raise InputError("its keys are not in order")
    ends = np.array(content["ends"], np.int64).reshape(count, 2)
    (stamp, origin), newest = content["frame"], content["odometry"]
    odometry = [*content.get("earlier_odometry", []), newest] if newest else []
    if not all(0 <= int(index) <= MAX_INDEX for index, _ in odometry):
        raise InputError("the odometry has an index that no keyframe can have")
    return SavedTrajectory(
        keys,
        states("poses", len(keys)),
        Frame(float(stamp), int(origin)),
        Edges.measured(ends, states("values", count), information, trusted),
        list(map(str, content["peers"])),
        {int(index): float(seconds) for index, seconds in content["stamps"].items()},
        {int(index): to_pose(pose, "the odometry") for index, pose in odometry},
    )
