"""What a fleet will take, in rounds, seconds and bytes, before any node runs."""

from typing import NamedTuple

import numpy as np

from grds_ros.agent.messages import STATUS_PERIOD
from grds_ros.bootstrap.wire_size import wire_size
from grds_ros.config.fleet import Fleet, Member
from grds_ros.config.names import resolve
from grds_ros.errors import InputError
from grds_ros.evaluation.links import Links
from grds_ros.frontend.poses.motion import Motion
from grds_ros.frontend.poses.odometry import SPACING, STRETCH
from grds_ros.sim.fleet_problem import true_states
from grds_ros.tuning.components import split
from grds_ros.tuning.schemes import tune

REDUCTION = 1e-6
"""Rounds are counted until any error has shrunk by this factor."""
HEADERS = 20 + 8 + 20 + 12 + 24 + 60
"""The bytes that IPv4, UDP, RTPS, its time stamp, its DATA and Fast DDS's own part add."""


class ComponentForecast(NamedTuple):
    """A connected component. Without `rounds`, `problem` says why."""

    nodes: list[str]
    scheme: str
    rounds: int | None
    seconds: float | None
    problem: str | None


class Traffic(NamedTuple):
    """One node in lockstep. `sent` and `received` are IP bytes a second."""

    neighbours: int
    broadcast_bytes: int
    sent: int
    received: int


def forecast_components(fleet: Fleet, links: Links) -> list[ComponentForecast]:
    """Tune each component as the supervisor would. A round takes one tick of its slowest node."""
    truth, problem = true_states(fleet), links.problem
    states = [truth.get(name, at) for name, at in zip(problem.nodes, problem.known, strict=True)]
    scheme, seed, components = fleet.supervisor["scheme"], fleet.supervisor["seed"], []
    for network, _, _ in split(problem.network(np.array(states))):
        nodes = [name for name in network.nodes if name in fleet.members]
        try:
            tuning = tune(network, scheme, seed=seed, exact_weights=fleet.space.linear)
        except (InputError, np.linalg.LinAlgError) as error:
            components.append(ComponentForecast(nodes, scheme, None, None, str(error)))
            continue
        rounds = tuning.rounds(REDUCTION)
        rate = min(fleet.members[name].parameters["rate"] for name in nodes)
        seconds = None if rounds is None else rounds / rate
        components.append(ComponentForecast(nodes, tuning.scheme, rounds, seconds, tuning.problem))
    return components


def forecast_traffic(fleet: Fleet, links: Links) -> dict[str, Traffic]:
    """Count a broadcast to each neighbour a tick, and the statuses to one supervisor."""
    members = fleet.members
    sizes = {name: _broadcast_size(fleet, member, links) for name, member in members.items()}
    flows = {name: (sizes[name] + HEADERS) * members[name].parameters["rate"] for name in members}
    traffic = {}
    for name, peers in links.neighbours.items():
        statuses = (_status_size(fleet, members[name], peers) + HEADERS) / STATUS_PERIOD
        sent, received = len(peers) * flows[name] + statuses, sum(flows[peer] for peer in peers)
        traffic[name] = Traffic(len(peers), sizes[name], round(sent), round(received))
    return traffic


def _broadcast_size(fleet: Fleet, member: Member, links: Links) -> int:
    size, block, measured = fleet.space.size, fleet.space.dim**2, len(links.measures[member.id])
    lengths = {
        **dict.fromkeys(("estimate", "previous_estimate"), size),
        **dict.fromkeys(("values", "previous_values"), measured * size),
        "covariance": block,
        "information": measured * block,
        "motion": _motion_length(member, size),
    }
    texts = {"id": member.id, "space": fleet.space.name, "peers": links.neighbours[member.id]}
    return wire_size("Broadcast", texts | {name: range(n) for name, n in lengths.items()})


def _motion_length(member: Member, size: int) -> int:
    values = member.parameters
    if not any(values[name] for name in ("odometry_topic", "marker_pose", "marker_frame")):
        return 0
    rows = round(STRETCH / SPACING) if values["odometry_topic"] else 0
    return len(Motion(moving=True, rows=[[0.0] * (1 + size)] * rows).encode())


def _status_size(fleet: Fleet, member: Member, peers: list[str]) -> int:
    block, address = fleet.space.dim**2, resolve(member.namespace, "estimator")
    texts = {"id": member.id, "address": address, "space": fleet.space.name, "peers": peers}
    lengths = {"weights": len(peers) * block, "prior": block, "origin": fleet.space.size}
    return wire_size("Status", texts | {name: range(n) for name, n in lengths.items()})
