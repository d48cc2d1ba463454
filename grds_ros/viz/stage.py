"""Where states are drawn, and how large."""

import math

import networkx as nx
import numpy as np

from grds_ros.config.fleet import Fleet
from grds_ros.config.parameters import anchor_of
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Space
from grds_ros.viz.layout import spread_layout
from grds_ros.viz.snapshot import Shown, Snapshot

DEFAULT_SIZE = 12.0
"""The width of a fleet of scalars, and of one that is so far a single point."""
BAR_HEIGHTS = 0.3, 2.3
"""Of the least and the greatest scalar."""
UNITS = 60
"""How many of a node's dots fit across the stage."""


class Stage:
    """The box that holds a fleet. It changes only when it no longer fits, so the view is calm.

    A pose is drawn at its position, and a vector at its first three numbers. Scalars are bars that
    stand on a layout of their graph. A `flat` stage is seen from above.
    """

    def __init__(self, fleet: Fleet, flat: bool = False) -> None:
        space = self.space = fleet.space
        self.flat = flat
        self.is_scalar = space.size == 1
        self.axes = min(_axes(space), 3 - flat)
        """How many of a state's numbers are drawn."""
        self._given = fleet.landmarks
        self.landmarks: dict[str, Array] = {}
        self.low, self.high = np.zeros(3), np.zeros(3)
        self.magnification = 1.0
        """Of the ellipses, which at their true size may hide inside the dots."""
        self._scenery = _scenery(fleet, self.axes)
        self._graph = nx.Graph()
        self._spots: dict[str, Array] = {}
        self._values = 0.0, 1.0
        self.fit(Snapshot())

    @property
    def size(self) -> float:
        """The longest side."""
        return float((self.high - self.low).max()) or DEFAULT_SIZE

    @property
    def unit(self) -> float:
        """The width of a node's dot."""
        return self.size / UNITS

    @property
    def centre(self) -> Array:
        """The middle of the floor, at round numbers."""
        middle = np.array([*(self.low + self.high)[:2] / 2, self.low[2]])
        return middle.round(-math.floor(math.log10(self.size / 5)))

    def fit(self, snapshot: Snapshot) -> None:
        """Make room for a snapshot. Call this before drawing it."""
        states = [
            path
            for node in snapshot.nodes.values()
            for path in (node.path[-1:], node.true_path)
            if path is not None
        ]
        places = self._given | {name: each.place for name, each in snapshot.mapped.items()}
        self.landmarks = {name: _points(place, self.axes) for name, place in places.items()}
        if not self.is_scalar:
            points = (_points(path, self.axes) for path in states)
            self._fit_box([*self._scenery, *self.landmarks.values(), *points])
            self._fit_ellipses(snapshot)
        elif states:
            self._fit_graph(snapshot)
            values = np.concatenate(states)
            self._values = values.min(), np.ptp(values) or 1.0

    def place(self, name: str, states: Array) -> Array:
        """Return the point at which each state is drawn: for a scalar, the top of its bar."""
        if not self.is_scalar:
            return _points(states, self.axes)
        (least, span), (short, tall) = self._values, BAR_HEIGHTS
        heights = short + (tall - short) * np.clip(states - least, -0.1 * span, 1.5 * span) / span
        return np.asarray([*self._spots[name], 0] + heights * [0, 0, not self.flat])

    def foot(self, name: str, state: Array) -> Array:
        """Return the point of the floor under a state."""
        return np.array([*self.place(name, state)[:2], self.low[2]])

    def spread(self, node: Shown) -> Array:
        """Return the covariance of what is drawn of a node, on the map's axes."""
        covariance = node.covariance
        if isinstance(self.space, PoseSpace):
            covariance = self.space.covariance_to_ros(node.path[-1], covariance)
        return covariance[: self.axes, : self.axes]

    def _fit_box(self, places: list[Array]) -> None:
        points = np.vstack(places or [self.low])
        low, high = points.min(axis=0), points.max(axis=0)
        size = (high - low).max()
        if 0 < low[2] < size:
            low[2] = 0
        if size < 1e-9 * (1 + np.abs(points).max()):
            high = low
        slack = 0.1 * (self.high - self.low).max()
        inside = (low >= self.low - slack).all() and (high <= self.high + slack).all()
        if not inside or size < self.size / 4:
            self.low, self.high = low, high

    def _fit_ellipses(self, snapshot: Snapshot) -> None:
        """A factor stays while the median σ is 0.3 to 1.5 dots, so the ellipses do not pulse."""
        spreads = [self.spread(node) for node in snapshot.nodes.values()]
        spreads += (each.covariance[: self.axes, : self.axes] for each in snapshot.mapped.values())
        sigmas = [spread.diagonal().max() ** 0.5 for spread in spreads]
        sigmas = [sigma / self.unit for sigma in sigmas if 1e-6 < sigma / self.unit < UNITS]
        if sigmas and not 0.3 < (typical := np.median(sigmas)) * self.magnification < 1.5:
            self.magnification = magnification_for(float(typical))

    def _fit_graph(self, snapshot: Snapshot) -> None:
        known = self._graph
        if snapshot.nodes.keys() <= set(known) and all(known.has_edge(*e) for e in snapshot.links):
            return
        self._graph = nx.Graph()
        self._graph.add_nodes_from(sorted(snapshot.nodes))
        self._graph.add_edges_from(sorted(snapshot.links))
        self._spots = spread_layout(self._graph, DEFAULT_SIZE)
        spots = np.pad(list(self._spots.values()), ((0, 0), (0, 1)))
        self.low, self.high = spots.min(axis=0), spots.max(axis=0)


def magnification_for(sigma: float) -> float:
    """Return the first of 1, 2, 5, 10, … that makes a σ, in widths of a dot, 0.4 or more."""
    steps = (step * 10.0**power for power in range(7) for step in (1, 2, 5))
    return next((step for step in steps if step * sigma > 0.4), 1.0)


def expected_size(fleet: Fleet) -> float:
    """Return the longest side of the box round all the places that a fleet file gives."""
    axes = _axes(fleet.space)
    truth = [_points(m.truth, axes) for m in fleet.members.values() if m.truth is not None]
    if axes == 1 or not (places := _scenery(fleet, axes) + truth):
        return DEFAULT_SIZE
    return float(np.ptp(np.vstack(places), axis=0).max()) or DEFAULT_SIZE


def _axes(space: Space) -> int:
    return space.axes if isinstance(space, PoseSpace) else min(space.size, 3)


def _points(states: Array, axes: int) -> Array:
    points = np.zeros((*states.shape[:-1], 3))
    points[..., :axes] = states[..., :axes]
    return points


def _scenery(fleet: Fleet, axes: int) -> list[Array]:
    """Return the places that are known before any node speaks: landmarks, anchors and routes."""
    members = fleet.members.values()
    anchors = [anchor.value for m in members if (anchor := anchor_of(m.parameters))]
    routes = [_points(m.route, 2) for m in members if m.route is not None]
    return [_points(place, axes) for place in (*fleet.landmarks.values(), *anchors)] + routes
