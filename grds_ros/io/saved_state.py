"""The file in which a node keeps its estimate between runs."""

import itertools
import json
import os
from typing import NamedTuple

from grds_ros.errors import InputError
from grds_ros.geometry.checks import to_state
from grds_ros.geometry.spaces import Array, Space
from grds_ros.graph.frames import Frame
from grds_ros.io.atomic import write_atomically
from grds_ros.io.text import read_text

VERSION = 1
MAX_BYTES = 2**16


class SavedState(NamedTuple):
    """An estimate, and the frame that it is in."""

    estimate: Array
    frame: Frame
    odometry: Array | None = None
    """What a robot's odometry read at the time."""


def write_state(path: str, node_id: str, space: Space, state: SavedState) -> None:
    """Replace the file atomically."""
    content = {
        "version": VERSION,
        "id": node_id,
        "state": space.name,
        "estimate": state.estimate.tolist(),
        "frame": state.frame.id,
        "frame_age": state.frame.age,
    }
    if state.odometry is not None:
        content["odometry"] = state.odometry.tolist()
    write_atomically(path, json.dumps(content, indent=2) + "\n")


def read_state(path: str, node_id: str, space: Space) -> SavedState:
    """Read the file, or raise InputError if it is damaged or another node's."""
    text = read_text(path, MAX_BYTES)
    try:
        content = json.loads(text)
        if content["version"] != VERSION:
            raise InputError(f"this release reads version {VERSION}, not {content['version']!r}")
        if (content["id"], content["state"]) != (node_id, space.name):
            raise InputError(f"it holds the {content['state']} state of {content['id']!r}")
        frame = Frame(int(content["frame"]), float(content["frame_age"]))
        if not (0 < frame.id < 2**64 and 0 <= frame.age < 1e11):
            raise InputError("its frame is not valid")
        odometry = content.get("odometry")
        return SavedState(
            to_state(space, "the estimate", content["estimate"]),
            frame,
            None if odometry is None else to_state(space, "the odometry", odometry),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: it is damaged ({type(error).__name__}: {error})") from None


def set_aside(path: str) -> str:
    """Rename a file that could not be read, overwriting nothing. Return its new name."""
    names = (f"{path}.damaged-{count}" for count in itertools.count(1))
    name = next(name for name in names if not os.path.lexists(name))
    try:
        os.rename(path, name)
    except OSError as error:
        raise InputError(f"{path}: cannot set it aside: {error.strerror}") from None
    return name
