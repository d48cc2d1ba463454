"""The links that a fleet file leads one to expect, and the likely mistakes in them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from grds_ros.config.fleet import Fleet, Member
from grds_ros.estimator.frame_claims import shared_frames
from grds_ros.estimator.landmark_map import is_mapping
from grds_ros.graph.ids import some
from grds_ros.graph.problem import Problem
from grds_ros.sim.fleet_problem import fleet_problem


@dataclass(frozen=True, eq=False)
class Links:
    """Landmarks are in `problem`, as fixed anchors, but they are nobody's neighbours."""

    problem: Problem
    measures: dict[str, list[str]]
    neighbours: dict[str, list[str]]


def expected_links(fleet: Fleet) -> Links:
    """Return the links of `sees`, or of simulated cameras. Raise InputError if there are none."""
    problem = fleet_problem(replace(fleet, simulation={**fleet.simulation, "samples": 1}))
    problem = replace(problem, information=problem.information * (fleet.simulation["samples"] or 1))
    measures: dict[str, list[str]] = {name: [] for name in fleet.members}
    neighbours: dict[str, dict[str, None]] = {name: {} for name in fleet.members}
    for i, j in dict.fromkeys(map(tuple, problem.edges.tolist())):
        source, target = problem.nodes[i], problem.nodes[j]
        if target in fleet.members:
            measures[source].append(target)
            neighbours[source][target] = neighbours[target][source] = None
    return Links(problem, measures, {name: list(peers) for name, peers in neighbours.items()})


def mistakes(
    fleet: Fleet, links: Links | None, components: Sequence[Sequence[str]]
) -> Iterator[str]:
    """Describe what is allowed but probably not meant. `components` list their nodes."""
    anchors = {name for name, member in fleet.members.items() if _is_anchor(member)}
    has_map = is_mapping(fleet)  # A map ties nodes that have no link, and can found a frame.
    if not anchors and not fleet.landmarks and not has_map:
        yield "no node is an anchor, so only differences between nodes will mean anything"
    if len(components) > 1 and not has_map:
        firsts = [component[0] for component in components]
        count = len(components)
        yield f"the fleet falls into {count} parts with no link between: of {some(firsts)}"
        adrift = [component[0] for component in components if anchors.isdisjoint(component)]
        if anchors and adrift and not fleet.landmarks:
            yield f"no anchor is linked to {some(adrift)}"
    yield from _lists_of_peers(fleet)
    yield from shared_frames(fleet)
    if links:
        linked = set(links.problem.nodes)
        if alone := [name for name in fleet.members if name not in linked and not has_map]:
            yield f"no link leads to or from {some(alone)}"
        for name, member in fleet.members.items():
            yield from (f"node {name!r}: {text}" for text in _of_node(fleet, member, links))


def _is_anchor(member: Member) -> bool:
    return any(member.parameters[name] for name in ("anchor", "absolute_topics", "initial_pose"))


def _lists_of_peers(fleet: Fleet) -> Iterator[str]:
    allowed = set(fleet.supervisor["allowed_peers"])
    if allowed and (out := [name for name in fleet.members if name not in allowed]):
        yield f"the supervisor's allowed_peers shuts out {some(out)}"
    for member in fleet.members.values():
        allowed.update(member.parameters["allowed_peers"])
    if strangers := sorted(allowed - fleet.members.keys()):
        yield f"allowed_peers names {some(strangers)}, which the file does not have"


def _of_node(fleet: Fleet, member: Member, links: Links) -> Iterator[str]:
    values, peers = member.parameters, links.neighbours[member.id]
    if len(peers) > values["max_neighbours"]:
        yield f"it has {len(peers)} neighbours, but max_neighbours is {values['max_neighbours']}"
    allowed = set(values["allowed_peers"])
    if allowed and (out := [peer for peer in peers if peer not in allowed]):
        yield f"allowed_peers shuts out its neighbour {some(out)}"
    if slow := [p for p in peers if fleet.members[p].parameters["rate"] * values["timeout"] < 3]:
        yield f"its timeout of {values['timeout']:g} s is under 3 ticks of {some(slow)}"
    if member.sees and fleet.space.linear and not values["readings_topic"]:
        yield "it has `sees`, but no readings_topic"
