"""Fleet files whose robots own a pose graph: those with a section `trajectory`."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from grds_ros.config.fleet import Fleet, Member, check_version, node_entries, read_fleet, values_of
from grds_ros.config.names import absolute, resolve, token
from grds_ros.config.parameter import Values, with_defaults
from grds_ros.config.trajectory_parameters import TRAJECTORY
from grds_ros.errors import InputError
from grds_ros.geometry.names import space_named
from grds_ros.io.safe_yaml import Node, load_yaml
from grds_ros.io.text import PathLike

_SHARED = {name: TRAJECTORY[name] for name in ("fleet", "state")}
_PER_NODE = {name: row for name, row in TRAJECTORY.items() if name not in (*_SHARED, "id")}


@dataclass(frozen=True, eq=False)
class TrajectoryFleet(Fleet):
    """Its members' parameters are those of the trajectory node. It has no supervisor."""

    def mistakes(self) -> Iterator[str]:
        """Describe what will not work on live nodes."""
        owners: dict[tuple[str, str], str] = {}
        for name, member in self.members.items():
            values = member.parameters
            topic, frame = resolve(member.namespace, values["tf_topic"]), values["odom_frame"]
            if values["publish_tf"] and (other := owners.setdefault((topic, frame), name)) != name:
                yield (
                    f"{other} and {name} both publish the frame {frame!r} on {topic}:"
                    ' set odom_frame: "{id}/odom", or tf_topic: tf'
                )
            ids = values["robot_ids"]
            if values["pose_graph_tools_topics"] and not (name in ids if ids else name.isdigit()):
                yield f"{name} is not in robot_ids, so none of Kimera's robots is this one"


def read_any_fleet(path: PathLike) -> Fleet:
    """Read a fleet file of estimators or of trajectory nodes."""
    root = load_yaml(path)
    if "trajectory" not in map(str.lower, root.mapping()):
        return read_fleet(path)
    check_version(root)
    top = root.mapping(["version", *_SHARED, "trajectory", "nodes"])
    shared = with_defaults(_SHARED, values_of(top, _SHARED))
    common = shared | values_of(top["trajectory"].mapping(_PER_NODE), _PER_NODE)
    members: dict[str, Member] = {}
    owners: dict[str, str] = {}
    for name, node in node_entries(root, top).items():
        members[name] = _member(name, node, common)
        members[name].claim(owners, node)
    space, supervisor = space_named(shared["state"]), {"fleet": shared["fleet"]}
    return TrajectoryFleet(os.path.abspath(path), space, members, supervisor, {}, {})


def _member(name: str, node: Node, common: Values) -> Member:
    keys = node.mapping([*_PER_NODE, "namespace"])
    values: dict[str, Any] = with_defaults(TRAJECTORY, {**common, **values_of(keys, _PER_NODE)})
    try:
        if not TRAJECTORY["id"].parse(name):
            raise InputError("an id cannot be empty")
        namespace = absolute(keys["namespace"].text() if "namespace" in keys else token(name))
    except InputError as error:
        raise InputError(f"{node.path}:{node.key_line}: node {name!r}: {error}") from None
    for key in "state_file", "odom_frame":
        values[key] = values[key].replace("{id}", token(name))
    return Member(name, namespace, values | {"id": name}, (), None)
