"""A fleet at one moment, as a picture needs it."""

from dataclasses import dataclass, field, replace

import networkx as nx
import numpy as np

from grds_ros.estimator.landmark_map import LandmarkMap
from grds_ros.geometry.spaces import Array, Space

Colour = tuple[float, float, float]
Link = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Shown:
    """One node. A path holds a state in each row, and the present one in its last."""

    path: Array
    covariance: Array
    colour: Colour
    anchored: bool = True
    is_anchor: bool = False
    note: str = ""
    """A word to show under its name."""
    true_path: Array | None = None
    odometry_path: Array | None = None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The nodes that have an estimate, and the links between them."""

    nodes: dict[str, Shown] = field(default_factory=dict)
    links: dict[Link, float | None] = field(default_factory=dict)
    """Each one's residual in standard deviations, if that is known."""
    detections: list[Link] = field(default_factory=list)
    """A node, and a landmark that it sees."""
    mapped: LandmarkMap = field(default_factory=dict)
    """The landmarks that the fleet has published."""


def with_truth_aligned(space: Space, snapshot: Snapshot) -> Snapshot:
    """A fleet with no anchor has a frame of its own: move each component's truth into it.

    Vectors are moved by their mean offset, and poses so that the first one matches.
    """
    nodes = dict(snapshot.nodes)
    if any(node.anchored for node in nodes.values()):
        return snapshot
    for component in nx.connected_components(nx.Graph(list(snapshot.links))):
        truth = {n: path for n in sorted(component) if (path := nodes[n].true_path) is not None}
        offsets = [space.compose(nodes[n].path[-1], space.inverse(truth[n][-1])) for n in truth]
        if offsets:
            offset = np.mean(offsets, axis=0) if space.linear else offsets[0]
            for name, path in truth.items():
                nodes[name] = replace(nodes[name], true_path=space.compose(offset, path))
    return replace(snapshot, nodes=nodes)
