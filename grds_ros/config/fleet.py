"""The fleet file: one description of a fleet, for every machine in it."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grds_ros.config.landmarks import LANDMARK_KEYS, read_landmarks
from grds_ros.config.names import absolute, token
from grds_ros.config.parameter import (
    Parameter,
    Table,
    Values,
    numbers,
    whole,
    with_defaults,
    within,
)
from grds_ros.config.parameters import (
    ESTIMATOR,
    SIMULATION,
    SUPERVISOR,
    check_estimator,
    check_length,
    knows_map,
)
from grds_ros.config.pose_parameters import filled_in
from grds_ros.errors import InputError
from grds_ros.geometry.checks import MAX_VALUE
from grds_ros.geometry.names import space_named
from grds_ros.geometry.spaces import Array, Space
from grds_ros.io.safe_yaml import Node, load_yaml
from grds_ros.io.text import PathLike

VERSION = 1
MAX_NODES = 10_000

_SHARED = {name: ESTIMATOR[name] for name in ("fleet", "state")}
_PER_NODE = {
    name: row
    for name, row in ESTIMATOR.items()
    if name not in (*_SHARED, "id", "landmarks", "landmark_covariances")
}
_SUPERVISOR = {name: row for name, row in SUPERVISOR.items() if name not in _SHARED}
_TARGETS = {"targets": ESTIMATOR["targets"]}
_VERSION = Parameter("version", whole, 0, "")
_ROUTE = Parameter("route", numbers, [], "", within(-MAX_VALUE, MAX_VALUE))
_TRUTH = Parameter("truth", numbers, [], "", within(-MAX_VALUE, MAX_VALUE))


@dataclass(frozen=True, eq=False)
class Member:
    """One robot or camera."""

    id: str
    namespace: str
    parameters: Values
    """All of its estimator's parameters."""
    sees: tuple[str, ...]
    """The nodes that it is expected to measure: for simulation, prediction and {peer}."""
    truth: Array | None
    """Its true state in simulation."""
    route: Array | None = None
    """The waypoints (x, y) that it drives round in simulation."""
    patterns: tuple[str, ...] = ()
    """The entries of its parameters that had {peer} in them, as they were written."""

    def claim(self, owners: dict[str, str], entry: Node) -> None:
        """Note in `owners` what no other member may have, or raise InputError at its `entry`."""
        own = {"namespace": self.namespace, "state_file": self.parameters["state_file"]}
        for what in (f"{kind} {used}" for kind, used in own.items() if used):
            if owners.setdefault(what, self.id) != self.id:
                raise entry.error(f"its {what} is also that of {owners[what]!r}")


@dataclass(frozen=True, eq=False)
class Fleet:
    """A checked fleet file, with every default filled in."""

    path: str
    space: Space
    members: dict[str, Member]
    supervisor: Values
    simulation: Values
    landmarks: dict[str, Array]
    """Those whose place is given: a position of 2 or 3 numbers, or a pose of 7."""

    @property
    def name(self) -> str:
        """The namespace of the fleet's own topics."""
        return str(self.supervisor["fleet"])

    @property
    def map_frame(self) -> str:
        """The frame of the first node's estimate, and so of the fleet's."""
        return str(next(iter(self.members.values())).parameters["map_frame"]).lstrip("/")

    @property
    def targets(self) -> list[str]:
        """The things that move and run no node."""
        listed = (member.parameters["targets"] for member in self.members.values())
        return list(dict.fromkeys(name for names in listed for name in names))

    @property
    def has_robots(self) -> bool:
        """Whether any node has odometry."""
        return any(member.parameters["odometry_topic"] for member in self.members.values())

    @property
    def has_truth(self) -> bool:
        """Whether it is a simulation. A file with no `truth` describes real devices."""
        return any(member.truth is not None for member in self.members.values())

    @property
    def uses_detections(self) -> bool:
        """Whether it is set up for cameras and odometry, rather than for Reading messages."""
        inputs = "odometry_topic", "sighting_topics", "tag_frames", "absolute_topics", "landmarks"
        names = *inputs, "detection_topics"
        return any(member.parameters[name] for member in self.members.values() for name in names)


def read_fleet(path: PathLike) -> Fleet:
    """Read a fleet file, or raise InputError with the line and the cause."""
    root = load_yaml(path)
    check_version(root)
    for key, node in root.mapping().items():
        if key.lower() == "trajectory":
            raise node.error(
                "these robots own a pose graph, which only `grds check`, `node` and `replay` and"
                " the launch files take"
            )
    top = root.mapping(
        [
            "version",
            *_SHARED,
            *_TARGETS,
            "estimator",
            "supervisor",
            "simulation",
            *LANDMARK_KEYS,
            "nodes",
        ]
    )
    shared = with_defaults(_SHARED, values_of(top, _SHARED))
    space = space_named(shared["state"])
    common = shared | values_of(top, _TARGETS) | _section(top, "estimator", _PER_NODE)
    nodes = node_entries(root, top)
    landmarks, listed = read_landmarks(top, space, nodes)
    common |= listed
    members: dict[str, Member] = {}
    owners: dict[str, str] = {}
    for name, node in nodes.items():
        member = members[name] = _member(name, node, nodes, common, space)
        member.claim(owners, node)
    if any(knows_map(member.parameters) for member in members.values()):
        for name, member in members.items():
            if "expect_anchor" not in (*common, *nodes[name].mapping()):
                members[name] = replace(
                    member, parameters={**member.parameters, "expect_anchor": True}
                )
    supervisor = _section(top, "supervisor", _SUPERVISOR) | {"fleet": shared["fleet"]}
    simulation = with_defaults(SIMULATION, _section(top, "simulation", SIMULATION))
    try:
        check_length("sigma", simulation["sigma"], 1, space.dim)
    except InputError as error:
        raise top["simulation"].error(str(error)) from None
    supervisor = with_defaults(SUPERVISOR, supervisor)
    return Fleet(os.path.abspath(path), space, members, supervisor, simulation, landmarks)


def node_entries(root: Node, top: dict[str, Node]) -> dict[str, Node]:
    """Return the entries under `nodes`, by id."""
    nodes = top["nodes"].mapping() if "nodes" in top else {}
    if not 0 < len(nodes) <= MAX_NODES:
        raise top.get("nodes", root).error(f"a fleet needs 1 to {MAX_NODES} entries under nodes")
    return nodes


def check_version(root: Node) -> None:
    """Raise InputError unless this release reads the file."""
    version = {key.lower(): node for key, node in root.mapping().items()}.get("version")
    if version is None:
        raise root.error(f"a fleet file needs the line `version: {VERSION}`")
    if _VERSION.read(version) != VERSION:
        raise version.error(f"this release reads version {VERSION}, not {version.text()}")


def values_of(nodes: dict[str, Node], parameters: Table) -> dict[str, Any]:
    """Return the checked values of those keys that are `parameters`."""
    return {key: parameters[key].read(node) for key, node in nodes.items() if key in parameters}


def _section(top: dict[str, Node], name: str, parameters: Table) -> dict[str, Any]:
    return values_of(top[name].mapping(parameters), parameters) if name in top else {}


def _member(name: str, node: Node, nodes: dict[str, Node], common: Values, space: Space) -> Member:
    keys = node.mapping([*_PER_NODE, "namespace", "sees", "truth", "route"])
    parameters = with_defaults(ESTIMATOR, {**common, **values_of(keys, _PER_NODE), "id": name})
    truth = _TRUTH.read(keys["truth"]) if "truth" in keys else []
    sees = _sees(name, keys["sees"], nodes) if "sees" in keys else ()
    route = _route(keys["route"]) if "route" in keys else None
    namespace = keys["namespace"].text() if "namespace" in keys else token(name)
    try:
        if not ESTIMATOR["id"].parse(name):
            raise InputError("an id cannot be empty")
        check_estimator(parameters)
        for target in nodes.keys() & parameters["targets"]:
            raise InputError(f"targets: {target!r} runs no node, so take it out of nodes")
        lists = (value for value in parameters.values() if isinstance(value, list))
        patterns = tuple(item for value in lists for item in value if "{peer}" in str(item))
        parameters = filled_in(parameters, sees or nodes)
        if truth:
            check_length("truth", truth, space.size)
        parameters["state_file"] = parameters["state_file"].replace("{id}", token(name))
        state = space.normalize(np.array(truth)) if truth else None
        if route is not None and not parameters["odometry_topic"]:
            raise InputError("route: it needs odometry_topic")
        return Member(name, absolute(namespace), parameters, sees, state, route, patterns)
    except InputError as error:
        culprit = keys.get(str(error).partition(":")[0], node)
        raise InputError(f"{node.path}:{culprit.key_line}: node {name!r}: {error}") from None


def _route(node: Node) -> Array:
    waypoints = []
    for item in node.sequence():
        waypoints.append(_ROUTE.read(item))
        if len(waypoints[-1]) != 2:
            raise item.error("expected a list of waypoints, such as [[0, 0], [2, 1]]")
    return np.array(waypoints).reshape(-1, 2)


def _sees(name: str, node: Node, nodes: dict[str, Node]) -> tuple[str, ...]:
    items = node.sequence() if node.is_null or isinstance(node.value, list) else [node]
    for item in items:
        if item.text() == name:
            raise item.error(f"{name!r} cannot measure itself")
        if item.text() not in nodes:
            raise item.error(f"there is no node {item.text()!r}")
    return tuple(dict.fromkeys(item.text() for item in items))
