"""The landmarks of a fleet file, which may stand in a file of their own."""

import os
from collections.abc import Collection

from grds_ros.config.parameter import Parameter, numbers, whole
from grds_ros.config.pose_parameters import landmark, landmark_covariance
from grds_ros.errors import InputError
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Space
from grds_ros.graph.ids import check_id
from grds_ros.io.safe_yaml import Node, load_yaml

VERSION = 2
"""Of saved landmarks. Version 1 has only the key `landmarks`."""
_SAVED_KEYS = "landmarks", "landmark_covariances", "landmarks_version"
LANDMARK_KEYS = *_SAVED_KEYS, "landmarks_file"
_NUMBERS = Parameter("landmarks", numbers, [], "")
_VERSION = Parameter("landmarks_version", whole, 0, "")


def read_landmarks(
    top: dict[str, Node], space: Space, nodes: Collection[str]
) -> tuple[dict[str, Array], dict[str, list[str]]]:
    """Return the given places, and the parameters that tell a node of all landmarks.

    A place in the fleet file overrules that in its `landmarks_file`.
    """
    files = [top]
    if named := top.get("landmarks_file"):
        path = os.path.join(os.path.dirname(named.path), os.path.expanduser(named.text()))
        if not os.path.isfile(path):
            raise named.error(f"landmarks_file: there is no file {path}")
        files.insert(0, load_yaml(path).mapping(_SAVED_KEYS))
    names: dict[str, None] = {}
    places: dict[str, Array] = {}
    covariances: dict[str, Array] = {}
    for keys in files:
        version = keys.get("landmarks_version")
        if version and not 1 <= _VERSION.read(version) <= VERSION:
            raise version.error(f"this release reads landmarks up to version {VERSION}")
        for key in "landmarks", "landmark_covariances":
            for name, node in (keys[key].mapping() if key in keys else {}).items():
                values = _NUMBERS.read(node)
                try:
                    _check(name, space, nodes)
                    if key == "landmark_covariances":
                        place = places.get(name)
                        covariances[name] = landmark_covariance(space.name, place, values)
                    elif values:
                        places[name] = landmark(space.name, values)
                        covariances.pop(name, None)
                except InputError as error:
                    what = "landmark" if key == "landmarks" else "the covariance of landmark"
                    raise InputError(
                        f"{node.path}:{node.key_line}: {what} {name!r}: {error}"
                    ) from None
                names[name] = None
    unknown = [name + "=" * ("=" in name) for name in names if name not in places]
    listed = {"landmarks": _entries(places) + unknown}
    return places, listed | {"landmark_covariances": _entries(covariances)}


def _check(name: str, space: Space, nodes: Collection[str]) -> None:
    check_id(name)
    if not isinstance(space, PoseSpace):
        raise InputError(f"it needs state se2 or se3, not {space.name}")
    if name in nodes:
        raise InputError("a node has the same id")


def _entries(arrays: dict[str, Array]) -> list[str]:
    return [f"{name}={','.join(map(repr, each.ravel().tolist()))}" for name, each in arrays.items()]
