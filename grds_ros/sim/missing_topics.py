"""Which of a fleet's topics a recording lacks, and what may have been meant instead."""

import re
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher

from grds_ros.config.fleet import Fleet, Member
from grds_ros.config.names import resolve
from grds_ros.config.parameters import ESTIMATOR
from grds_ros.estimator.inputs import Input, Role
from grds_ros.io.bags import Topic

_DEFAULTS = ESTIMATOR["readings_topic"].default, ESTIMATOR["range_bearing_topic"].default


def missing_topics(
    fleet: Fleet, inputs: Mapping[str, Sequence[Input]], topics: Sequence[Topic]
) -> dict[str, list[str]]:
    """Return warnings by id.

    Few devices see all others, and some see none. So a {peer} pattern is named only if it finds
    no topic for any node.
    """
    recorded: dict[str, list[str]] = {}
    for topic in topics:
        recorded.setdefault(topic.name, []).append(topic.type_name)

    def is_there(source: Input) -> bool:
        return any(map(source.takes, recorded.get(source.name, ())))

    patterns = {
        (name, source): _pattern_of(fleet.members[name], source)
        for name, sources in inputs.items()
        for source in sources
    }
    working = {pattern for (_, source), pattern in patterns.items() if is_there(source)}
    found: dict[str, list[str]] = {name: [] for name in inputs}
    for name, sources in inputs.items():
        senses = any(source.expected and is_there(source) for source in sources)
        named = set(working)
        for source in sources:
            pattern = patterns[name, source]
            if source.name == "/tf_static" and (own := _own_tf(fleet.members[name])) in recorded:
                found[name].append(f"the bag has this robot's TF on {own}: set tf_topic: tf")
            if is_there(source) or _is_optional(source, senses):
                continue
            if source.name in recorded or not pattern or pattern not in named:
                found[name].append(_describe(source, pattern, topics))
                named.add(pattern)
    return found


def _pattern_of(member: Member, source: Input) -> str:
    """Return the {peer} pattern that an input came from, if any."""
    for pattern in member.patterns:
        parts = re.split(r"\{peer\}|\{id\}", pattern.removeprefix("{peer}="))
        if source.target and re.fullmatch(".+".join(map(re.escape, parts)), source.topic):
            return pattern
    return ""


def _own_tf(member: Member) -> str:
    """Return where Nav2 puts a robot's static TF, unless that is where all have it."""
    return "" if member.namespace == "/" else resolve(member.namespace, "tf_static")


def _is_optional(source: Input, senses: bool) -> bool:
    """A node reads some topics without being told to."""
    if source.topic in _DEFAULTS and source.target is None:
        return senses or not source.expected
    return source.role in (Role.STATIC_TF, Role.JOINTS, Role.INITIAL_POSE)


def _describe(source: Input, pattern: str, topics: Sequence[Topic]) -> str:
    for topic in topics:
        if topic.name == source.name:
            wanted = " or ".join(kind.rpartition("/")[2] for kind in source.types)
            return f"{source.name} carries {topic.type_name} in the bag, and not {wanted}"
    lacks = f"topic like {source.name}, for {pattern}" if pattern else f"messages on {source.name}"
    if not topics:
        return f"the bag has no {lacks}"
    nearest = max(
        topics,
        key=lambda topic: (
            source.takes(topic.type_name),
            SequenceMatcher(None, source.name, topic.name).ratio(),
        ),
    )
    return f"the bag has no {lacks}: its nearest is {nearest.name}"
