"""From a localiser's findings to causes of ill health and warnings, in the user's words."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import some
from grds_ros.smoother.faults import Fault, Part
from grds_ros.smoother.integrity import CONTRADICTS, LOST, Tally
from grds_ros.smoother.localiser import Localiser
from grds_ros.smoother.readings import Source

CHECK = "check the sensor's frame, mounting, units and noise"
ELSEWHERE = "its latest readings agree on another pose"
CONTESTED = "its readings fall into two groups that each agree on another pose"
JUMPED = "it has jumped to where its detections put it, and no second source confirms that yet"


class Findings(NamedTuple):
    """A cause leaves the pose in doubt. A warning is of a source that the others outvote."""

    causes: list[str]
    warnings: list[str]
    suspects: list[str]
    """The sensors whose readings are worth a diagnosis."""


def findings(
    localiser: Localiser, mistakes: Mapping[str, str], is_fixed: bool, robust: bool
) -> Findings:
    """Return the verdict's grounds. `mistakes` are those that a diagnosis has named, by sensor."""
    if localiser.open:
        return Findings([localiser.open.open.value if localiser.open.open else ""], [], [])
    space, fault = localiser.smoother.space, localiser.fault
    # A neighbour that is lost contradicts everybody, and says so itself.
    tallies = {
        s: t
        for s, t in localiser.by_source.items()
        if t.depth < LOST or localiser.is_upstream(t) or not s.incoming
    }
    against = {s: _contradicts(s) for s, t in tallies.items() if t.contradicts}
    if fault and _is_of_link(fault):
        against |= {source: _misfit(space, source, fault) for source in fault.sources}
    causes, warnings, suspects = result = Findings([], [], [])
    for sensor in dict.fromkeys(s.sensor for s in tallies if not s.incoming):
        own = [s for s, t in tallies.items() if s.sensor == sensor and not s.incoming]
        judged = [s for s in own if tallies[s].depth < LOST or localiser.is_upstream(tallies[s])]
        assert localiser.tallies
        fails = localiser.tallies.evidence(judged) >= CONTRADICTS
        found = fault if fault and not _is_of_link(fault) and fault.sources & set(own) else None
        is_disputed = 2 * sum(s.incoming for s in against) > sum(s.incoming for s in tallies)
        if (
            fails
            or found
            or is_disputed
            or localiser.has_jumped
            or 2 * len(against.keys() & own) >= len(own)
        ):
            suspects.append(sensor)
            mistake = mistakes.get(sensor) or (describe(space, found) if found else "")
            if fails or mistake:
                what = (
                    "each other or the odometry"
                    if localiser.smoother.window.moves
                    else "the other readings"
                )
                likely = f"; likely cause: {mistake}" if mistake else f": {CHECK}"
                causes.append(f"{_name(own)} contradict {what}{likely}")
    if not causes and fault and fault.part is Part.ODOMETRY:
        causes.append(f"its readings do not fit its motion; likely cause: {describe(space, fault)}")
    if causes:  # They explain the rest.
        against = {}
    for source, text in against.items():
        is_outvoted = is_fixed or (robust and _is_outvoted(localiser, source, tallies, against))
        (warnings if is_outvoted else causes).append(text)
    if localiser.rival:
        causes.append(ELSEWHERE if localiser.rival.wins else CONTESTED)
    if localiser.rests_on:
        causes.append(f"its estimate rests on unhealthy nodes: {some(localiser.rests_on)}")
    if localiser.has_jumped:
        causes.append(JUMPED)
    return result


def describe(space: PoseSpace, fault: Fault) -> str:
    """Name a fault with its size."""
    if fault.part in (Part.MOUNTING, Part.MARKER):
        whose = "the sensor's mounting" if fault.part is Part.MOUNTING else "the marker"
        return f"{whose} {describe_offset(space, fault.value)}"
    if fault.part is Part.SCALE:
        return describe_scale(max(1 + fault.value[0], 0.1), True)
    return "the scale of the odometry, or of the detections, is wrong"


def describe_offset(space: PoseSpace, step: Array) -> str:
    """Say by how much a mounting is off."""
    pose = space.retract(space.identity(), step)
    offset, angle = math.hypot(*pose[: space.axes]), math.hypot(*step[space.axes :])
    return f"is off by about {offset:.2f} m and {math.degrees(angle):.0f}°"


def describe_scale(factor: float, by_odometry: bool) -> str:
    """Describe a sensor whose distances must be multiplied by `factor`."""
    text = f"their scale is wrong: distances are about {1 / factor:.2f} times the true ones"
    return text + " (or the odometry's scale is)" * by_odometry


def _is_of_link(fault: Fault) -> bool:
    is_heard = any(source.incoming for source in fault.sources)
    return fault.part is Part.MARKER or (fault.part is not Part.ODOMETRY and is_heard)


def _is_outvoted(
    localiser: Localiser, source: Source, tallies: Mapping[Source, Tally], against: Iterable[Source]
) -> bool:
    """Two sources that are no echo must confirm the pose. Of the map, more than deny it."""
    agreeing = [s for s, each in tallies.items() if each.agrees and s not in against]
    if source.peer is None:
        denying = sum(s.peer is None for s in against)
        return sum(s.peer is None for s in agreeing) > max(denying, 1)
    upstream = sum(localiser.is_upstream(tallies[s]) for s in agreeing)
    is_follower = source in tallies and tallies[source].depth >= LOST > localiser.depth
    return is_follower or upstream > 1 or len({s.peer for s in agreeing}) > 2


def _contradicts(source: Source) -> str:
    return f"{_readings_of(source)} contradict the other readings"


def _misfit(space: PoseSpace, source: Source, fault: Fault) -> str:
    return f"{_readings_of(source)} do not fit the robots' motion: {describe(space, fault)}"


def _readings_of(source: Source) -> str:
    if source.incoming:
        return f"the detections that {source.peer!r} makes of it"
    return f"{_name([source])} of {source.label!r}"


def _name(sources: list[Source]) -> str:
    sensor = sources[0].sensor
    topics = sorted({source.topic for source in sources} - {"", sensor})
    name = f"the detections from {sensor!r:.60}" if sensor else "the detections"
    return f"{name} ({some(topics)})" if topics else name
