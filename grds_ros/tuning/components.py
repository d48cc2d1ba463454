"""The connected components of a network."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from grds_ros.geometry.spaces import Indices
from grds_ros.graph.network import Network


class Component(NamedTuple):
    """A connected network, and the places of its nodes and of its edges in the whole."""

    network: Network
    indices: Indices
    edge_indices: Indices


def split(network: Network) -> list[Component]:
    """Return the connected components, in the order of their first nodes.

    >>> whole = Network.from_edges([("a", "b", 1.0), ("c", "d", 1.0), ("e", "a", 1.0)])
    >>> [(each.network.nodes, each.indices.tolist()) for each in split(whole)]
    [(('a', 'b', 'e'), [0, 1, 4]), (('c', 'd'), [2, 3])]
    """
    size, edges = len(network.nodes), network.edges
    if not size:
        return []
    count, labels = label_components(size, edges)
    if count == 1:
        return [Component(network, np.arange(size), np.arange(len(edges)))]
    place = np.empty(size, dtype=np.intp)
    components = []
    for nodes, links in zip(
        _groups(labels, count), _groups(labels[edges[:, 0]], count), strict=True
    ):
        place[nodes] = np.arange(len(nodes))
        component = Network(
            tuple(network.nodes[index] for index in nodes),
            place[edges[links]],
            network.weights[links],
            network.priors[nodes],
            network.fixed[nodes],
        )
        components.append(Component(component, nodes, links))
    return components


def label_components(size: int, edges: Indices) -> tuple[int, Indices]:
    """Return the number of connected components, and the component of each node."""
    links = sparse.csr_matrix((np.ones(len(edges)), tuple(edges.T)), shape=(size, size))
    count, labels = connected_components(links, directed=False)
    return int(count), labels


def _groups(labels: Indices, count: int) -> list[Indices]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))
