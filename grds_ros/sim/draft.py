"""Draft a fleet file from a bag: from its topics' names and types, and its first messages."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from grds_ros.config.names import absolute, token
from grds_ros.config.parameter import with_defaults
from grds_ros.config.parameters import ESTIMATOR
from grds_ros.errors import InputError
from grds_ros.geometry.names import SPACE
from grds_ros.io.bags import Bag, Topic
from grds_ros.sensors import adapter_for, is_among, types_for
from grds_ros.sensors.base import Context, Detection, frame_name, numbers_of
from grds_ros.sim.glimpses import Glimpses

SAMPLES = 2000
"""Messages of a topic that are searched for markers: about a minute of a camera."""
MAP_FRAMES = "map", "world", "earth", "utm"
"""A pose in such a frame is no detection."""
TAG = re.compile(r"tag\w+:\d+|(aruco_)?marker_\d+|board_\w+")
"""How apriltag_ros, Isaac ROS and aruco_opencv name a tag's frame."""
SPATIAL = 0.5
"""Metres. Odometry that climbs further is not a ground robot's noise."""


@dataclass
class Draft:
    """What a bag tells of its fleet."""

    state: str = "se2"
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each one's parameters, and its `namespace`."""
    landmarks: set[str] = field(default_factory=set)
    """What is seen and is no node. The bag does not say where they are."""
    targets: list[str] = field(default_factory=list)
    glimpses: Glimpses = field(default_factory=Glimpses)
    advice: list[str] = field(default_factory=list)
    """What only the user can settle."""

    def owner(self, topic: str) -> str | None:
        """Return the node with the longest namespace that a topic lies in."""
        within = [n for n, own in self.nodes.items() if topic.startswith(own["namespace"] + "/")]
        return max(within, key=lambda name: len(self.nodes[name]["namespace"]), default=None)

    def add_node(self, namespace: str) -> str:
        """Return the id of the node in a namespace, which is new if there is none."""
        for name, own in self.nodes.items():
            if own["namespace"] == namespace:
                return name
        name = namespace.rpartition("/")[2] or "robot"
        name = namespace.strip("/").replace("/", "_") if name in self.nodes else name
        self.nodes[name] = {"namespace": namespace}
        return name

    def add_topic(self, name: str, parameter: str, topic: str) -> None:
        """List a topic, relative to the node's namespace if it lies there."""
        listed = self.nodes[name].setdefault(parameter, [])
        if (relative := topic.removeprefix(self.nodes[name]["namespace"] + "/")) not in listed:
            listed.append(relative)


def draft_fleet(bag: Bag) -> Draft:
    """Return what can be told. Raise InputError if the bag has nothing that a node reads."""
    draft = Draft()
    _add_robots(draft, bag)
    _add_own_messages(draft, bag)
    for parameter in "sighting_topics", "range_topics":
        relative = []
        for topic in _topics_for(bag, parameter):
            frames = {frame_name(each.header.frame_id) for each in _first(bag, topic, 1)}
            if frames.isdisjoint(MAP_FRAMES):
                relative.append(topic)
            else:
                draft.advice.append(f"{topic.name} may serve as absolute_topics, or as --truth.")
        pairs = _add_pairs(draft, parameter, [topic.name for topic in relative])
        for topic in relative if parameter == "sighting_topics" else ():
            if topic.name in pairs:
                _glimpse(draft, bag, topic, *pairs[topic.name])
    _add_markers(draft, bag)
    _add_tf(draft, bag)
    if not draft.nodes:
        kinds = ", ".join(sorted({topic.type_name for topic in bag.topics})[:5]) or "no messages"
        raise InputError(f"{bag.path}: it has no odometry, detections or ranges, but {kinds}")
    draft.landmarks -= draft.nodes.keys()
    if draft.glimpses.frames and not any("odometry_topic" in own for own in draft.nodes.values()):
        _fix_cameras(draft)
    return draft


def _context(markers: Iterable[str] = ()) -> Context:
    known = {each: _marker_id(each) for each in markers}
    return Context(SPACE, with_defaults(ESTIMATOR, {"id": "?"}), {}, False, known, Counter())


def _glimpse(
    draft: Draft, bag: Bag, topic: Topic, camera: str, thing: str = "", markers: Iterable[str] = ()
) -> None:
    """Note the first detections of a node that stands still: of one thing, or of some markers."""
    if "odometry_topic" in draft.nodes[camera]:
        return
    context, adapter = _context(markers), adapter_for(topic.type_name)
    for message in _first(bag, topic, SAMPLES):
        with suppress(InputError):
            for each in adapter.detections(message, context):
                if isinstance(each, Detection) and len(each.measurement.value) >= 3:
                    seen = each.target or thing, each.measurement.value
                    draft.glimpses.add(camera, each.frame or "", *seen)


def _fix_cameras(draft: Draft) -> None:
    """Complete a fleet of cameras that stand still."""
    draft.state = "se3" if draft.glimpses.are_spatial else draft.state
    draft.targets = [name for name in draft.glimpses.moving() if name in draft.landmarks]
    draft.landmarks -= set(draft.targets)
    for name, frames in draft.glimpses.frames.items():
        own = draft.nodes[name]
        if len(frames) == 1 and frames.isdisjoint([name, "", own.get("base_frame")]):
            own |= {"sensor_frame": min(frames), "sensor_pose": [0, 0, 0]}
    draft.advice.append("To choose the map's origin, give one camera an anchor.")


def _topics_for(bag: Bag, parameter: str) -> list[Topic]:
    return [topic for topic in bag.topics if is_among(topic.type_name, types_for(parameter))]


def _first(bag: Bag, topic: Topic, count: int) -> Iterator[Any]:
    return (each.message for each in islice(bag.messages([topic]), count))


def _add_robots(draft: Draft, bag: Bag) -> None:
    """One robot for each namespace with odometry. A filter's output is preferred to its input."""
    frames: Counter[str] = Counter()
    topics = _topics_for(bag, "odometry_topic")
    for topic in sorted(
        topics, key=lambda t: ("filtered" not in t.name, t.name.count("/"), t.name)
    ):
        if not (messages := list(_first(bag, topic, SAMPLES))):
            continue
        first, namespace = messages[0], _robot_namespace(topic.name)
        is_taken = any(own["namespace"] == namespace for own in draft.nodes.values())
        if is_taken or frame_name(first.header.frame_id) in MAP_FRAMES:
            draft.advice.append(f"{topic.name} is also odometry, and is not used.")
            continue
        own = draft.nodes[draft.add_node(namespace)]
        own["odometry_topic"] = topic.name.removeprefix(namespace + "/")
        if not first.child_frame_id:
            own["base_frame"] = "base_link"
        if not first.header.frame_id:
            own["odom_frame"] = "{id}/odom"
        frames[frame_name(first.header.frame_id)] += 1
        heights = [each.pose.pose.position.z for each in messages]
        draft.state = "se3" if max(heights) - min(heights) > SPATIAL else draft.state
    names = {topic.name for topic in bag.topics}
    for own in draft.nodes.values() if max(frames.values(), default=0) > 1 else ():
        if own["namespace"] + "/tf" not in names:  # Else each has a TF of its own.
            own["odom_frame"] = "{id}/odom"


def _robot_namespace(topic: str) -> str:
    """Return the part of a topic's name before what names the odometry or its source."""
    parts = topic.split("/")[:-1]
    source = re.compile(r"odom|controller|_cont$|drive|wheel|mavros|platform|ekf")
    return "/".join(parts[: next((k for k, p in enumerate(parts) if source.search(p)), None)])


def _add_own_messages(draft: Draft, bag: Bag) -> None:
    for parameter in "readings_topic", "range_bearing_topic":
        for topic in _topics_for(bag, parameter):
            name = draft.owner(topic.name) or draft.add_node(topic.name.rpartition("/")[0])
            relative = topic.name.removeprefix(draft.nodes[name]["namespace"] + "/")
            if relative != ESTIMATOR[parameter].default:
                draft.nodes[name][parameter] = relative
            for each in _first(bag, topic, SAMPLES):
                draft.landmarks.add(each.target)
                has_robots = "odometry_topic" in draft.nodes[name]
                if parameter == "readings_topic" and not has_robots:
                    size = len(each.value)
                    draft.state = {1: "scalar", 7: "se3"}.get(size, f"vector{size}")
    if draft.state not in ("se2", "se3"):  # Vectors have no landmarks: these are only measured.
        draft.nodes |= {n: {"namespace": ""} for n in sorted(draft.landmarks - draft.nodes.keys())}


def _add_pairs(draft: Draft, parameter: str, topics: list[str]) -> dict[str, tuple[str, str]]:
    """Return who measures whom on each. Topics of one depth differ in these, in that order."""
    groups: defaultdict[int, list[list[str]]] = defaultdict(list)
    for topic in topics:
        groups[topic.count("/")].append(topic.split("/"))
    has_robots, strays, pairs = bool(draft.nodes), [], {}
    for rows in groups.values():
        varying = [k for k, column in enumerate(zip(*rows, strict=True)) if len(set(column)) > 1]
        for parts in rows:
            topic, peer = "/".join(parts), _peer_place(parts, varying, draft)
            name = draft.owner(topic) or next((p for p in parts[:peer] if p in draft.nodes), None)
            if name is None and has_robots:
                strays.append(topic)
                continue
            own = next((k for k in varying if k < peer), 1)
            name = name or draft.add_node("/" + parts[own])
            if parameter == "range_topics" and own > 1 and not has_robots:
                draft.add_node("/" + parts[peer])  # The last of some radios measures no other.
            draft.landmarks.add(parts[peer])
            pairs[topic] = name, parts[peer]
            pattern = ["{peer}" if k == peer else part for k, part in enumerate(parts)]
            if draft.owner(topic) != name:
                pattern = ["{id}" if part == name else part for part in pattern]
            draft.add_topic(name, parameter, "/".join(pattern))
    if strays:
        draft.advice.append(
            f"{len(strays)} topics such as {strays[0]} name no robot: list them as ID=TOPIC in the"
            f" {parameter} of whoever measures."
        )
    return pairs


def _peer_place(parts: list[str], varying: list[int], draft: Draft) -> int:
    """Return which part of a topic's name is the target's id."""
    owner = draft.owner("/".join(parts))
    first = draft.nodes[owner]["namespace"].count("/") + 1 if owner else min(2, len(parts) - 1)
    places = range(len(parts) - 1, first - 1, -1)
    named = (k for k in places if k in varying or parts[k] in draft.nodes)
    return next(named, len(parts) - 1)


def _add_markers(draft: Draft, bag: Bag) -> None:
    """A bag does not say whose a marker is, so each becomes a landmark that lacks its place."""
    for topic in _topics_for(bag, "detection_topics"):
        context = _context()
        for message in _first(bag, topic, SAMPLES):
            list(adapter_for(topic.type_name).detections(message, context))
        if context.unknown_markers:
            name = draft.owner(topic.name) or draft.add_node(
                "/".join(topic.name.split("/")[:-1][:2])
            )
            draft.add_topic(name, "detection_topics", topic.name)
            _name_markers(draft, [name], "marker_ids", context.unknown_markers)
            _glimpse(draft, bag, topic, name, markers=context.unknown_markers)


def _add_tf(draft: Draft, bag: Bag) -> None:
    """In a bag that has shown no node yet, each frame from which tags are seen is a camera."""
    finds_cameras = not draft.nodes
    for topic in _topics_for(bag, "tf_topic"):
        namespace, _, last = topic.name.rpartition("/")
        users = [n for n, own in draft.nodes.items() if namespace in ("", own["namespace"])]
        for name in users if namespace else ():
            draft.nodes[name]["tf_topic"] = "tf"
        if last == "tf":
            links = (link for each in _first(bag, topic, 10 * SAMPLES) for link in each.transforms)
            tags = set()
            for link in (each for each in links if TAG.fullmatch(each.child_frame_id)):
                tags.add(link.child_frame_id)
                if finds_cameras and (frame := frame_name(link.header.frame_id)):
                    name = draft.add_node(absolute(token(frame)))
                    draft.nodes[name] |= {"base_frame": frame, "tf_topic": topic.name}
                    users += [name] * (name not in users)
                    place = numbers_of(link.transform.translation, link.transform.rotation)
                    draft.glimpses.add(
                        name, frame, _marker_id(link.child_frame_id), np.array(place)
                    )
            _name_markers(draft, users, "tag_frames", tags)


def _marker_id(marker: str) -> str:
    return "marker_" + re.sub(r"\W+", "_", marker.removeprefix("marker_"))


def _name_markers(draft: Draft, users: list[str], parameter: str, markers: Iterable[str]) -> None:
    named = {_marker_id(each): each for each in markers}
    for name in users if named else ():
        listed = {*draft.nodes[name].get(parameter, []), *map("=".join, named.items())}
        draft.nodes[name][parameter] = sorted(listed)
    draft.landmarks |= named.keys()
    advice = f"In {parameter}, put a node's id before each marker that it carries."
    draft.advice += [advice] * bool(named and advice not in draft.advice)


def as_yaml(draft: Draft, source: str) -> str:
    """Return the fleet file. What all nodes share goes under `estimator`."""
    nodes = {name: dict(own) for name, own in sorted(draft.nodes.items())}
    for name, own in nodes.items():
        namespace = own.pop("namespace")
        if namespace != f"/{name}" and (namespace or own):
            own["namespace"] = namespace or "/"
    first = next(iter(nodes.values()))
    shared = {
        key: value
        for key, value in first.items()
        if key != "namespace"
        and all(
            own.get(key, value if "{peer}" in str(value) else None) == value
            for own in nodes.values()
        )
    }
    lines = [f"# Drafted from {json.dumps(source)}. Check it, and then try `grds replay`."]
    lines += [
        *(f"# {json.dumps(text)[1:-1]}" for text in draft.advice),
        "version: 1",
        f"state: {draft.state}",
    ]
    if draft.targets:
        lines += [
            "# These move, and run no node.",
            f"targets: [{', '.join(map(_key, draft.targets))}]",
        ]
    if draft.landmarks:
        place = "[x, y]" if draft.state == "se2" else "[x, y, z]"
        lines.append(f"# These run no node, and will be mapped. Give a surveyed one its {place}.")
        lines += ["landmarks:", *(f"  {_key(name)}:" for name in sorted(draft.landmarks))]
    if shared:
        lines += ["estimator:", *(f"  {key}: {json.dumps(value)}" for key, value in shared.items())]
    lines.append("nodes:")
    for name, own in nodes.items():
        lines.append(f"  {_key(name)}:")
        lines += (f"    {k}: {json.dumps(v)}" for k, v in own.items() if k not in shared)
    return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    """JSON's quoting is YAML's too."""
    return name if re.fullmatch(r"\w+", name, re.ASCII) else json.dumps(name)
