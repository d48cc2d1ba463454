"""Between fleets and problems: simulated readings of a fleet, and the fleet of some readings."""

import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np

from grds_ros.config.fleet import Fleet, Member
from grds_ros.config.names import token
from grds_ros.config.parameter import Values, with_defaults
from grds_ros.config.parameters import ESTIMATOR, SIMULATION, SUPERVISOR, anchor_of
from grds_ros.errors import InputError
from grds_ros.frontend.averaging import MAX_WINDOW
from grds_ros.frontend.poses.settings import MAX_WINDOW as MAX_POSE_WINDOW
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import MAX_NEIGHBOURS, check_id
from grds_ros.graph.problem import Problem, neighbour_counts
from grds_ros.graph.readings import Reading
from grds_ros.sim.scene.layout import scene_of
from grds_ros.sim.scene.problem import scene_problem


def true_states(fleet: Fleet) -> dict[str, Array]:
    """Return each node's `truth`. One with none is where its anchor says, or else at the origin."""
    truth = {}
    for name, member in fleet.members.items():
        anchor = anchor_of(member.parameters)
        fallback = anchor.value if anchor else fleet.space.identity()
        truth[name] = fallback if member.truth is None else member.truth
    return truth


def sweeps(fleet: Fleet) -> Iterator[list[Reading]]:
    """Return endless sweeps: one noisy reading for each `sees` of the fleet file."""
    space, truth = fleet.space, true_states(fleet)
    pairs = [(name, seen) for name, member in fleet.members.items() for seen in member.sees]
    if not pairs:
        raise InputError(f"{fleet.path}: no node has `sees`, so the fleet's links are not known")
    exact = np.array([space.between(truth[a], truth[b]) for a, b in pairs])
    sigma = np.broadcast_to(fleet.simulation["sigma"], space.dim)
    covariance = np.diag(sigma**2)
    rng = np.random.default_rng(fleet.simulation["seed"])

    def sweep() -> list[Reading]:
        values = space.retract(exact, sigma * rng.standard_normal((len(pairs), space.dim)))
        return [Reading(a, b, z, covariance) for (a, b), z in zip(pairs, values, strict=True)]

    return (sweep() for _ in itertools.count())


def fleet_problem(fleet: Fleet) -> Problem:
    """Return the problem that a fleet's simulated sensors pose."""
    if fleet.uses_detections and not any(member.sees for member in fleet.members.values()):
        if not fleet.has_truth:
            raise InputError(
                f"{fleet.path}: no node has `sees`, so the fleet's links are not known"
            )
        return scene_problem(scene_of(fleet))
    drawn = itertools.islice(sweeps(fleet), fleet.simulation["samples"] or 1)
    readings = list(itertools.chain.from_iterable(drawn))
    linked = {name for reading in readings for name in (reading.source, reading.target)}
    anchors = (anchor_of(fleet.members[name].parameters) for name in sorted(linked))
    return Problem.of(readings, filter(None, anchors), fleet.space)


def check_live_limits(problem: Problem, path: str) -> None:
    """Raise InputError if live nodes could not hold a problem."""
    repeats = Counter(map(tuple, problem.edges.tolist()))
    node, degree = neighbour_counts(problem).most_common(1)[0]
    try:
        for name in problem.nodes:
            check_id(name)
        if degree > MAX_NEIGHBOURS:
            raise InputError(f"{node!r} has {degree} neighbours; a node takes {MAX_NEIGHBOURS}")
        if max(repeats.values()) > _window(problem):
            raise InputError(f"a node holds at most {_window(problem)} readings of one neighbour")
    except InputError as error:
        raise InputError(f"{path}: {error}: use `grds solve`") from None


def problem_fleet(problem: Problem, estimator: Values, supervisor: Values) -> Fleet:
    """Return a fleet with one node for each id, ready to be fed the problem's readings."""
    anchors = {anchor.node: anchor for anchor in problem.anchors()}
    measuring = {problem.nodes[i] for i in problem.edges[:, 0]}
    members = {}
    for name in problem.nodes:
        values = with_defaults(ESTIMATOR, estimator) | {
            "id": name,
            "state": problem.space.name,
            "repeated_readings": "average",
            "window": _window(problem),
            "max_neighbours": MAX_NEIGHBOURS,
            "stand_in": False,  # The scheme that was asked for is the supervisor's.
        }
        if not problem.space.linear:
            values["robust"] = estimator.get("robust", False)
            values |= {"publish_tf": False, "range_bearing_topic": ""}
        if name not in measuring:
            values["readings_topic"] = ""
        if anchor := anchors.get(name):
            values["anchor"] = anchor.value.tolist()
            if anchor.covariance is not None:
                values["anchor_covariance"] = anchor.covariance.ravel().tolist()
        members[name] = Member(name, f"/{token(name)}", values, (), None)
    simulation = with_defaults(SIMULATION, {})
    return Fleet("", problem.space, members, with_defaults(SUPERVISOR, supervisor), simulation, {})


def _window(problem: Problem) -> int:
    return MAX_WINDOW if problem.space.linear else MAX_POSE_WINDOW
