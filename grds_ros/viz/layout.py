"""Places for the nodes of a graph."""

import networkx as nx
import numpy as np

from grds_ros.geometry.spaces import Array


def graph_layout(graph: nx.Graph) -> dict:
    """Lay out each connected component by its path lengths (Kamada and Kawai), in a grid."""
    components = list(nx.connected_components(graph))
    columns = int(np.ceil(np.sqrt(len(components))))
    where: dict[object, Array] = {}
    for index, nodes in enumerate(components):
        # A layout spans −1 to 1, so this leaves a gap between cells.
        centre = 2.6 * np.array([index % columns, -(index // columns)])
        component = graph.subgraph(nodes)
        start = nx.spring_layout(component, seed=0)
        for node, place in nx.kamada_kawai_layout(component, pos=start).items():
            where[node] = place + centre
    return where


def spread_layout(graph: nx.Graph, width: float) -> dict[str, Array]:
    """Return a layout about the origin with its long side along x, and room for each label."""
    names = list(graph)
    where = graph_layout(nx.convert_node_labels_to_integers(graph))  # Sets of text have no order.
    points = np.array([where[index] for index in range(len(names))])
    points = points - points.mean(axis=0)
    # Turn to the principal axes, and then push apart the nodes that are nearer than `room`.
    points = _fitted(points @ np.linalg.eigh(points.T @ points)[1][:, ::-1], width)
    room = 0.8 * width / np.sqrt(len(names) + 4)
    for _ in range(30):
        apart = points[:, None] - points
        distances = np.maximum(np.linalg.norm(apart, axis=2, keepdims=True), 1e-9)
        points = points + 0.3 * (apart / distances * np.maximum(room - distances, 0)).sum(axis=1)
    return dict(zip(names, _fitted(points, width), strict=True))


def _fitted(points: Array, width: float) -> Array:
    low, high = points.min(axis=0), points.max(axis=0)
    scale = width / ((high - low).max() or 1)
    depth = min(scale, 0.7 * width / ((high - low)[1] or 1))  # Screens are wider than tall.
    return np.asarray((points - (low + high) / 2) * [scale, depth])
