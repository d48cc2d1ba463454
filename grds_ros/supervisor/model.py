"""The supervisor's picture of the fleet, put together from status messages."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from grds_ros.agent.guards import to_matrices, to_matrix
from grds_ros.agent.messages import MAX_EPOCH, MAX_ROUND, Status
from grds_ros.errors import Refused
from grds_ros.geometry.checks import check_numbers, to_state
from grds_ros.geometry.names import space_named
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import MAX_NEIGHBOURS, check_id
from grds_ros.graph.network import Network

EXACT_DIAMETER = 300
"""Nodes. The exact diameter may take a search from each of them."""


class Membership(NamedTuple):
    """One connected component of the fleet."""

    members: tuple[str, ...]
    complete: bool
    """Whether both ends of every link report it."""
    hops: int
    """At least the diameter."""


def check_status(status: Status, last: Status | None) -> None:
    """Raise InputError unless a status makes sense. What equals `last` is not checked again."""
    check_id(status.id)
    if status.epoch > MAX_EPOCH or status.round > MAX_ROUND:
        raise Refused("from the future", f"epoch {status.epoch}, round {status.round}")
    check_numbers("the residual", (status.residual, status.stiffness), 2, 1e60)
    if last and _declared(last) == _declared(status):
        return
    peers = set(status.peers)
    if not len(peers) == len(status.peers) <= MAX_NEIGHBOURS or status.id in peers:
        raise Refused("wrong length", "its list of peers is too long, or repeats a node")
    space = space_named(status.space)
    to_matrices("the weights", status.weights, len(peers), space.dim)
    to_matrix(space, "the prior", status.prior)
    to_state(space, "the origin", status.origin)


def _declared(status: Status) -> tuple[object, ...]:
    return status.space, status.peers, status.weights, status.prior, status.origin


def split(statuses: Mapping[str, Status], silent: Collection[str] = ()) -> list[Membership]:
    """Return the connected components. A `silent` node's word alone holds up no other node."""
    graph = nx.Graph()
    graph.add_nodes_from(statuses)
    links = {(name, peer) for name, status in statuses.items() for peer in status.peers}
    mutual = {
        (a, b) for a, b in links if (b, a) in links and statuses[a].space == statuses[b].space
    }
    graph.add_edges_from(sorted(mutual))
    loose = {name for a, b in links - mutual for name in ((a,) if a in silent else (a, b))}
    found = []
    for component in nx.connected_components(graph):
        members = tuple(sorted(component))
        hops = _hops(graph, members)
        found.append(Membership(members, loose.isdisjoint(component), hops))
    return found


def _hops(graph: nx.Graph, members: Sequence[str]) -> int:
    """Return the diameter, or for a large component twice one node's reach, which is no less."""
    if len(members) <= EXACT_DIAMETER:
        return int(nx.diameter(graph.subgraph(members).copy(), usebounds=True))
    reach = max(nx.single_source_shortest_path_length(graph, members[0]).values())
    return int(min(2 * reach, len(members) - 1))


def network_of(statuses: Sequence[Status]) -> Network:
    """Return the links and weights of a complete component, about its first node's origin."""
    space = space_named(statuses[0].space)
    place = {status.id: index for index, status in enumerate(statuses)}
    origins = space.normalize(np.array([status.origin for status in statuses]))
    shifts = space.adjoint(space.between(origins, origins[0]))

    def blocks(numbers: Sequence[float], shift: Array) -> Array:
        return shift.T @ np.reshape(numbers, (-1, space.dim, space.dim)) @ shift

    pairs = list(zip(statuses, shifts, strict=True))
    edges = [(place[status.id], place[peer]) for status in statuses for peer in status.peers]
    weights = np.concatenate([blocks(status.weights, shift) for status, shift in pairs])
    measured = weights.any(axis=(1, 2))
    return Network(
        tuple(place),
        np.array(edges, dtype=np.intp).reshape(-1, 2)[measured],
        weights[measured],
        np.concatenate([blocks(status.prior, shift) for status, shift in pairs]),
        np.array([status.fixed for status in statuses]),
    )


def error_bound(statuses: Sequence[Status], gap: float) -> float:
    """Bound any node's distance from the least-squares answer, from the residuals alone.

    With r the nodes' Σ0 steps and D the diagonal blocks, ‖error‖_D ≤ ‖r‖_D / gap.
    """
    residual = math.hypot(*(status.residual for status in statuses))
    if not residual:
        return 0.0
    softest = min((status.stiffness for status in statuses if status.stiffness > 0), default=0.0)
    return residual / (gap * math.sqrt(softest)) if gap > 0 and softest > 0 else math.inf
