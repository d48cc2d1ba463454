"""Radios that stand still, placed from their mutual ranges.

Such a link errs in the same way for ever, so it is one reading however often it is measured, and
there is nothing to filter. Each radio fits its own neighbourhood as one network, from classical
scaling and from its reflections. What ties that to a frame are landmarks and anchors, or the
layout of a neighbour that is nearer to them. The radio that founds a frame fits a free network.
"""

from typing import NamedTuple

import numpy as np

from grds_ros.frontend.ranges.belief import BIAS, UNKNOWN_BIAS, Belief
from grds_ros.frontend.ranges.minima import Linearized, Minima, Model, distinct, whitener
from grds_ros.frontend.ranges.report import Layout
from grds_ros.frontend.ranges.search import CLEAR, LEAST_SOUND, MIRROR, MISFIT, POSITION
from grds_ros.frontend.ranges.sights import Key, predict
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.point import point_jacobian

MAX_RADIOS = 20
"""In one network, besides the known points. Those with the most links are kept."""
SHAKEN = 6
"""Guesses that are moved at random, by a third of the network's size."""
VAGUE = 0.15
"""A radio whose standard error is a larger share of the links' length is not settled."""
LEAST_VARIANCE = 1e-8
"""Of a known point: 0.1 mm keeps the normal equations well within a double's precision."""


class Surveyed(NamedTuple):
    """What one radio makes of its neighbourhood."""

    own: Belief
    """Its antenna, with a covariance that covers the rivals."""
    open: str
    bias: Belief
    layout: Layout
    """All the antennas that the ranges settle."""


def survey(
    axes: int, own: Key, ranges: np.ndarray, known: Layout, last: Layout, rng: np.random.Generator
) -> Surveyed | None:
    """Fit one range a link. Return None if `own` has too few of them.

    With nothing `known`, the frame is that of the `last` layout, or else has `own` at its origin.
    The covariances are then the inner ones: of the errors that the best rigid fit would leave.
    """
    ranges = _core(axes, ranges, known)
    if own not in ranges["source"] and own not in ranges["target"]:
        return None
    network = _Network(axes, ranges, known)
    if bool(known) != network.is_tied:
        return None
    minima = network.descend(network.guesses(last, rng))
    minima = network.descend(
        np.vstack([minima.states, network.reflections(minima.states[0])]), (3.0, 1.0, 1.0)
    )
    # Links err by more than was stated, if the residuals say so.
    sound = minima.sound[0]
    spare = sound.sum() - network.unknowns
    if spare >= 1:
        squares = sound @ (minima.residuals[0] ** 2 / network.variances)
        network.variances = network.variances * max(squares / spare, 1.0)
    return network.conclude(network.descend(minima.states, (1.0,)), own, last)


def _core(axes: int, ranges: np.ndarray, known: Layout) -> np.ndarray:
    """Drop the radios whose links are too few to hold them, and those beyond the limit."""
    while len(ranges):
        keys, degrees = np.unique([ranges["source"], ranges["target"]], return_counts=True)
        free = np.flatnonzero([key not in known for key in keys.tolist()])
        if not len(free):
            break
        weakest = free[degrees[free].argmin()]
        if degrees[weakest] >= min(axes + 1, len(keys) - 1) and len(free) <= MAX_RADIOS:
            break
        ranges = ranges[(ranges["source"] != keys[weakest]) & (ranges["target"] != keys[weakest])]
    return ranges


class _Network(Model):
    """A state is every antenna's position, relative to `_origin`, and then the bias."""

    def __init__(self, axes: int, ranges: np.ndarray, known: Layout) -> None:
        keys, ends = np.unique([ranges["source"], ranges["target"]], return_inverse=True)
        self._axes, self._ranges, self._keys = axes, ranges, keys.tolist()
        self._sources, self._targets = ends.reshape(2, -1)
        self._incidence = np.eye(len(keys))[self._targets] - np.eye(len(keys))[self._sources]
        self._known = {key: known[key] for key in self._keys if key in known}
        self._tied = [self._keys.index(key) for key in self._known]
        self.is_tied = bool(self._tied)
        places = np.reshape([each.mean for each in self._known.values()], (-1, axes))
        self._origin = places.mean(axis=0) if self.is_tied else np.zeros(axes)
        self._places = places - self._origin
        self._reach = float(np.median(ranges["value"]))
        self.variances, self.is_range = ranges["variance"], np.ones(len(ranges), bool)
        gauge = 0 if self.is_tied else axes * (axes + 1) // 2
        self.unknowns = axes * (len(keys) - len(self._tied)) + 1 - gauge
        """Positions, and the offset: the scale is mostly its prior's."""
        size = axes * len(keys) + BIAS
        self._prior, self._prior_mean = np.zeros((size, size)), np.zeros(size)
        self._prior[-BIAS:, -BIAS:] = whitener(UNKNOWN_BIAS.covariance)
        for index, place, each in zip(self._tied, self._places, self._known.values(), strict=True):
            rows = slice(axes * index, axes * (index + 1))
            self._prior[rows, rows] = whitener(each.covariance + LEAST_VARIANCE * np.eye(axes))
            self._prior_mean[rows] = place

    def linearize(self, states: Array) -> Linearized:
        axes, ranges = self._axes, self._ranges
        lines = np.tile(ranges["far"] - ranges["near"], (len(states), 1, 1))  # For the heights.
        lines[..., :axes] = self._incidence @ self._points(states)
        seen = predict(ranges, lines, None, states[:, -BIAS:])
        by_points = self._incidence[:, :, None] * seen.by_line[:, :, None, :axes]
        jacobian = np.concatenate([by_points.reshape(*lines.shape[:2], -1), seen.by_bias], axis=2)
        prior = (states - self._prior_mean) @ self._prior.T
        return Linearized(seen.residuals, jacobian, prior, self._prior[None])

    def retract(self, states: Array, steps: Array) -> Array:
        return states + steps

    def guesses(self, last: Layout, rng: np.random.Generator) -> Array:
        """Return classical scaling's shape, either way round, shaken, and as it last was."""
        shape = self._scaled()
        shapes = shape + rng.normal(size=(2 + SHAKEN, *shape.shape)) * self._reach / 3
        shapes[:2] = shape
        shapes[1::2, :, 0] *= -1
        if self.is_tied:
            shapes = _fitted(shapes, self._tied, self._places, mirror=False)
        if held := [index for index, key in enumerate(self._keys) if key in last]:
            before = np.array([last[self._keys[index]].mean for index in held]) - self._origin
            shapes = np.concatenate([shapes, _fitted(shapes[:1], held, before, mirror=True)])
            shapes[-1, held] = before
        shapes[:, self._tied] = self._places
        return np.hstack([shapes.reshape(len(shapes), -1), np.zeros((len(shapes), BIAS))])

    def reflections(self, state: Array) -> Array:
        """Return the state with one radio at a time mirrored in its peers' line or plane."""
        states = np.tile(state, (len(self._keys), 1))
        points, linked = self._points(state[None])[0], self._incidence.T @ self._incidence < 0
        for index, point in enumerate(points):
            centre = points[linked[index]].mean(axis=0)
            normal = np.linalg.svd(points[linked[index]] - centre)[2][-1]
            rows = slice(self._axes * index, self._axes * (index + 1))
            states[index, rows] -= 2 * normal * ((point - centre) @ normal)
        return np.delete(states, self._tied, axis=0)

    def conclude(self, minima: Minima, own: Key, last: Layout) -> Surveyed:
        """Return the best layout, and what the plausible rivals leave of it."""
        axes, minima = self._axes, minima.within(CLEAR)
        minima = self._agreed(minima) if self.is_tied else self._in_frame(minima, own, last)
        minima = distinct(minima, minima.states[:, :-BIAS], 0.02 * self._reach, len(minima.costs))
        points, covariance = self._points(minima.states), self._covariance(minima)
        apart, weights, limit = points - points[0], minima.weights(), VAGUE * self._reach
        beliefs, causes = {}, {}
        for index, key in enumerate(self._keys):
            rows = slice(axes * index, axes * (index + 1))
            local, rivals = covariance[rows, rows], apart[:, index]
            spread = self._at_least_known(key, local + (rivals.T * weights) @ rivals)
            beliefs[key] = Belief(points[0, index] + self._origin, spread)
            largest = np.linalg.eigvalsh(local)[-1]
            is_mirrored = np.sum(rivals**2, axis=1).max() > max(limit**2, 2 * CLEAR * largest)
            causes[key] = POSITION if largest > limit**2 else MIRROR * bool(is_mirrored)
            if minima.sound[0, self._incidence[:, index] != 0].mean() < LEAST_SOUND:
                causes[key] = MISFIT
        bias = Belief(minima.states[0, -BIAS:], covariance[-BIAS:, -BIAS:])
        layout = {key: belief for key, belief in beliefs.items() if key > 0 and not causes[key]}
        return Surveyed(beliefs[own], causes[own], bias, layout)

    def _points(self, states: Array) -> Array:
        return states[:, :-BIAS].reshape(len(states), -1, self._axes)

    def _scaled(self) -> Array:
        """Classical multidimensional scaling, with shortest paths for the missing distances."""
        count = len(self._keys)
        distances = np.where(np.eye(count), 0.0, self._ranges["value"].sum())
        distances[self._sources, self._targets] = self._ranges["value"]
        distances[self._targets, self._sources] = self._ranges["value"]
        between = np.linalg.norm(self._places[:, None] - self._places, axis=2)
        distances[np.ix_(self._tied, self._tied)] = between
        for via in range(count):
            distances = np.minimum(distances, distances[:, via, None] + distances[via])
        centring = np.eye(count) - 1 / count
        spectrum, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
        shape = (vectors * np.sqrt(np.maximum(spectrum, 0.0)))[:, ::-1]
        return np.pad(shape, ((0, 0), (0, self._axes)))[:, : self._axes]

    def _agreed(self, minima: Minima) -> Minima:
        """Of mirror images that fit alike, put the same one first on every radio."""
        side = self._points(minima.states).sum(axis=1) @ np.arange(1, self._axes + 1)
        side = np.where(minima.costs < 0.01, side, -np.inf)
        first = int(side.argmax())
        return Minima(*(part[np.r_[first, :first, first + 1 : len(side)]] for part in minima))

    def _in_frame(self, minima: Minima, own: Key, last: Layout) -> Minima:
        """Move a free network's best minimum onto the last layout, and the others onto it."""
        points = self._points(minima.states)
        best = points[0] - points[0, self._keys.index(own)]
        if held := [index for index, key in enumerate(self._keys) if key in last]:
            before = np.array([last[self._keys[index]].mean for index in held])
            best = _fitted(best[None], held, before, mirror=True)[0]
        points = _fitted(points, list(range(len(best))), best, mirror=True)
        states = np.hstack([points.reshape(len(points), -1), minima.states[:, -BIAS:]])
        information = self._normal_equations(self.linearize(states), minima.sound)[0]
        return minima._replace(states=states, information=information)

    def _covariance(self, minima: Minima) -> Array:
        """No radio is less known than a point on a circle of the links' length."""
        size = minima.states.shape[1]
        widest = np.diag(np.arange(size) < size - BIAS) / self._reach**2
        covariance = np.linalg.inv(minima.information[0] + widest)
        if self.is_tied:
            return covariance
        rigid = point_jacobian(self._points(minima.states)[0]).reshape(size - BIAS, -1)
        inner = np.eye(size)
        inner[:-BIAS, :-BIAS] -= rigid @ np.linalg.pinv(rigid)
        return inner @ covariance @ inner

    def _at_least_known(self, key: Key, covariance: Array) -> Array:
        """Known points may rest on these very ranges, and share their errors: so a point gets no
        better than it was known, and a new one inherits the mean of the others' variances.
        """
        if key in self._known:
            return covariance * max(self._known[key].covariance.trace() / covariance.trace(), 1.0)
        inherited = [each.covariance for each in self._known.values()]
        return covariance + np.mean(inherited, axis=0) if inherited else covariance


def _fitted(shapes: Array, rows: list[int], places: Array, mirror: bool) -> Array:
    """Move each of (h, n, axes) shapes rigidly, so that some of its points are nearest to `places`.

    This is the orthogonal Procrustes problem. A shape is mirrored only if `mirror` allows it.
    """
    shapes = shapes - shapes[:, rows].mean(axis=1, keepdims=True)
    left, _, right = np.linalg.svd(shapes[:, rows].swapaxes(1, 2) @ (places - places.mean(axis=0)))
    if not mirror:
        left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
    return np.asarray(shapes @ left @ right + places.mean(axis=0))
