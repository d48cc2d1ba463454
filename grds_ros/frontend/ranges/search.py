"""Find a node that has no pose yet, from its sights of landmarks and of neighbours that have one.

Over a few metres odometry is nearly rigid, so the path is fitted as one piece, from many guesses.
The node is placed only once one of them wins clearly.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.ranges.belief import BIAS, Belief
from grds_ros.frontend.ranges.minima import Linearized, Minima, Model, distinct, whitener
from grds_ros.frontend.ranges.report import Device
from grds_ros.frontend.ranges.sights import BEARING, Key, by_step, placed, predict
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.point import point_jacobian

GUESSES = {2: 40, 3: 96}
"""By the number of axes. Each search draws new ones, and keeps the best of the search before."""
KEPT = 10
COARSE_SIGHTS, MAX_SIGHTS = 48, 240
"""How many sights all the guesses are fitted to, and how many the best of them."""
DRIFT_FACTOR = 0.3
"""On odometry's configured standard errors, as in the middle of the filter's bank."""
CLEAR, CLEAR_AT_MOST = 8.0, 20.0
"""The lead in cost that rules a rival out. Gaussian noise gives the wrong one a lead of 8 twice in
1,000 at the worst. Sights along a path err alike, so every fifth adds 1 to what is asked."""
MAX_TURN, MAX_SHIFT = 0.12, 0.07
"""The largest standard errors that a Kalman filter is started from: in radians, and as a share of
the distance to what is sighted. Its linearisation then errs by under 1 % of that distance."""
BIAS_SHIFT = 0.35
"""Metres that are allowed at any distance: an unknown offset alone leaves about that much."""
MAX_DOUBT = 0.2
"""The metres of a neighbour's standard error that count as noise. What it states beyond that is
mostly an error of the whole fleet, which no range shows."""
UNKNOWN_HEADING = math.pi**2 / 3
"""The variance of an angle that may be any."""
LEAST_SOUND = 0.6
"""A pose that explains a smaller share of the readings explains nothing."""

MIRROR = "its ranges fit a mirror image of its place as well: it needs another beacon, or a turn"
HEADING = "its heading is still open: ranges show it only once the robot has driven"
POSITION = "its position is still open: it needs ranges or bearings from more directions"
MISFIT = (
    "no pose fits its ranges: check their unit, the landmarks' places, the ids of the topics,"
    " and range_sigma"
)


class Found(NamedTuple):
    """The best pose, with a covariance that covers its rivals."""

    pose: Belief
    inherited: Array
    """The part of that covariance which is the neighbours' own."""
    open: str
    rivals: Array
    """(h, size) the best minima, from which the next search may start."""


class Known(NamedTuple):
    """What a search builds on."""

    devices: Mapping[Key, Device]
    poses: Mapping[Key, Belief]
    """Of the neighbours that are placed."""
    bias: Belief
    prior: Difference | None
    """What the node's detections say of its state, which may be only a part."""


def search(
    space: PoseSpace,
    own: Key,
    oriented: bool,
    history: tuple[np.ndarray, Array],
    known: Known,
    earlier: Array,
    rng: np.random.Generator,
) -> Found:
    """Fit the node's map←odom to sights that all have it at one end. `earlier` are more guesses."""
    sights, then = (part[-MAX_SIGHTS:] for part in history)
    path = _Path(space, own, oriented, sights, then, known)
    some = np.unique(np.linspace(0, len(sights) - 1, COARSE_SIGHTS).astype(int))
    coarse = _Path(space, own, oriented, sights[some], then[some], known, path.origin)
    minima = coarse.descend(path.guesses(rng))
    best = distinct(minima, path.places(minima.states), path.resolution, KEPT).states
    minima = path.descend(np.vstack([best, path.states_of(earlier)]), (10.0, 3.0, 1.0, 1.0))
    minima = distinct(minima, path.places(minima.states), path.resolution, KEPT)
    # A poor fit shows more noise than was stated, and differences of cost then mean less.
    noise = max(
        float(np.average(minima.residuals[0] ** 2 / path.variances, None, minima.sound[0] + 1e-12)),
        1,
    )
    minima = minima._replace(costs=minima.costs / noise, information=minima.information / noise)
    pose, still_open = path.conclude(minima.within(min(CLEAR + len(sights) // 5, CLEAR_AT_MOST)))
    return Found(pose, path.inherited(pose.mean), still_open, path.poses_of(minima.states))


class _Path(Model):
    """A state is a pose and then the bias. The pose is that of a frame on the odom frame's axes, at
    the base as it is now, relative to `origin`. A step turns it about itself, on the map's axes.
    """

    def __init__(
        self,
        space: PoseSpace,
        own: Key,
        oriented: bool,
        sights: np.ndarray,
        then: Array,
        known: Known,
        origin: Array | None = None,
    ) -> None:
        self._space, self._known, self._oriented = space, known, oriented
        self._sights = sights = sights.copy()
        self._measures = measures = sights["source"] == own
        self._base = _shift(space, known.devices[own].base)
        self.is_range = sights["kind"] < BEARING
        drift, turn = _drift(sights, then, known.devices)
        others = np.where(measures, sights["target"], sights["source"])
        self._mine = np.where(measures[:, None], sights["near"], sights["far"])
        self._mine[:, : space.axes] -= self._base[: space.axes]
        self._theirs = np.where(measures[:, None], sights["far"], sights["near"])
        doubts = self._put_in_map(others)
        self.origin = _shift(space, self._theirs[-1]) if origin is None else origin
        self._theirs[:, : space.axes] -= self.origin[: space.axes]
        lengths = sights["value"][self.is_range]
        extent = max(float(np.ptp(self._theirs, axis=0).max()), 2.0)
        self._reach = float(np.median(lengths)) if len(lengths) else extent
        lasting = np.where(self.is_range, drift + doubts, (drift + doubts) / self._reach**2 + turn)
        self.variances = sights["variance"] + lasting
        self.resolution = 0.02 * self._reach
        """Minima that are closer are the same."""
        self._used = [known.poses[key] for key in np.unique(others).tolist() if key > 0]

    def guesses(self, rng: np.random.Generator) -> Array:
        """Return states that each fit one of the sights, in random directions and headings."""
        space, axes = self._space, self._space.axes
        count = GUESSES[axes]
        rows = rng.integers(len(self._sights), size=count)
        directions = rng.normal(size=(count, axes))
        unknown = self._reach * rng.lognormal(size=count)
        lengths = np.where(self.is_range[rows], self._sights["value"][rows], unknown)
        steps = np.zeros((count, space.dim))
        if self._oriented:  # Odom frames are mostly level, so every other guess is.
            steps[::2, axes:] = rng.uniform(-2, 2, size=steps[::2, axes:].shape)
            steps[:, -1] = rng.uniform(-math.pi, math.pi, size=count)
        poses = space.retract(space.identity(), steps)
        poses[:, :axes] = self._theirs[rows, :axes] - space.transform(
            poses, self._mine[rows, :axes]
        )
        poses[:, :axes] += directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
        return self._with_bias(poses)

    def states_of(self, poses: Array) -> Array:
        """Return the states of some map←odom."""
        space = self._space
        return self._with_bias(space.between(self.origin, space.compose(poses, self._base)))

    def poses_of(self, states: Array) -> Array:
        """Undo `states_of`."""
        space = self._space
        at_base = space.compose(self.origin, states[:, :-BIAS])
        return space.compose(at_base, space.inverse(self._base))

    def places(self, states: Array) -> Array:
        """Return each state's position and the tips of its axes, which tell two states apart."""
        poses = states[:, :-BIAS]
        tips = self._space.rotation(poses).reshape(len(poses), -1) * self._reach / 3
        return np.hstack([poses[:, : self._space.axes], tips])

    def linearize(self, states: Array) -> Linearized:
        space, axes, poses = self._space, self._space.axes, states[:, :-BIAS]
        turns, shifts = space.rotation(poses)[:, None], poses[:, None, :axes]
        turns = np.broadcast_to(turns, (len(poses), len(self._mine), axes, axes))
        mine, measures = placed(turns, shifts, self._mine), self._measures[:, None]
        sign = np.where(measures, -1.0, 1.0)
        of_source = (
            None if self.is_range.all() else np.where(measures[..., None], turns, np.eye(axes))
        )
        seen = predict(self._sights, sign * (mine - self._theirs), of_source, states[:, -BIAS:])
        far = np.where(measures, self._theirs, mine)[..., :axes] - shifts
        by_pose = sign * by_step(seen.by_line, far, axes)
        by_pose[..., axes:] *= self._oriented
        jacobian = np.concatenate([by_pose, seen.by_bias], axis=2)
        return Linearized(seen.residuals, jacobian, *self._priors(states))

    def retract(self, states: Array, steps: Array) -> Array:
        space, axes = self._space, self._space.axes
        turns = np.zeros((len(steps), space.dim))
        turns[:, axes:] = np.clip(steps[:, axes:-BIAS], -1, 1) * self._oriented
        poses = space.compose(space.retract(space.identity(), turns), states[:, :-BIAS])
        poses[:, :axes] = states[:, :axes] + steps[:, :axes]
        return np.hstack([poses, states[:, -BIAS:] + steps[:, -BIAS:]])

    def conclude(self, plausible: Minima) -> tuple[Belief, str]:
        """Return the belief in map←odom, and what it leaves open."""
        space, axes, dim = self._space, self._space.axes, self._space.dim
        # Nothing is less known than a point on a circle, or an angle on its whole turn.
        widest = [self._reach**2] * axes + [UNKNOWN_HEADING] * (dim - axes) + [math.inf] * BIAS
        local = np.linalg.inv(plausible.information[0] + np.diag(1 / np.array(widest)))[:dim, :dim]
        poses = plausible.states[:, :-BIAS]
        turns = space.local(space.identity(), space.compose(poses, space.inverse(poses[0])))
        apart = np.hstack([poses[:, :axes] - poses[0, :axes], turns[:, axes:]])
        covariance = local + (apart.T * plausible.weights()) @ apart
        to_own = np.linalg.inv(self._to_steps(poses[0]))
        pose = self.poses_of(plausible.states[:1])[0]
        covariance = to_own @ covariance @ to_own.T + self.inherited(pose)
        if not self._oriented:
            covariance[axes:], covariance[:, axes:] = 0.0, 0.0
        is_rival = np.einsum("hi,ij,hj->h", apart, np.linalg.inv(local), apart) > 2 * CLEAR
        return Belief(pose, covariance), self._open(plausible, local, apart[is_rival])

    def inherited(self, pose: Array) -> Array:
        """Return the neighbours' mean covariance, as that of a motion which carries this node."""
        total = np.zeros((self._space.dim,) * 2)
        for theirs, covariance in self._used:
            carried = self._space.adjoint(self._space.between(pose, theirs))
            total += carried @ covariance @ carried.T / len(self._used)
        return total

    def _open(self, plausible: Minima, local: Array, rivals: Array) -> str:
        axes, limit = self._space.axes, max(MAX_SHIFT * self._reach, BIAS_SHIFT)
        if plausible.sound[0].mean() < LEAST_SOUND:
            return MISFIT
        if np.linalg.eigvalsh(local[:axes, :axes])[-1] > limit**2:
            return POSITION
        if (np.linalg.norm(rivals[:, :axes], axis=1) > limit).any():
            return MIRROR
        if self._oriented and np.linalg.eigvalsh(local[axes:, axes:])[-1] > MAX_TURN**2:
            return HEADING
        return MIRROR if len(rivals) else ""

    def _put_in_map(self, others: Array) -> Array:
        """Move the neighbours' ends of the sights to the map, and return their variances there."""
        space, axes, doubts = self._space, self._space.axes, np.zeros(len(others))
        for key in self._known.poses.keys() & set(others.tolist()):
            pose, covariance = self._known.poses[key]
            rows = np.flatnonzero(others == key)
            turns = np.broadcast_to(space.rotation(pose), (len(rows), axes, axes))
            slopes = point_jacobian(self._theirs[rows, :axes])
            doubts[rows] = np.einsum("mij,jk,mik->m", slopes, covariance, slopes) / axes
            self._theirs[rows] = placed(turns, pose[:axes], self._theirs[rows])
            looks = ~self._measures[rows]
            for name in "ahead", "across":
                axis = self._sights[name]
                axis[rows[looks]] = placed(turns[looks], np.zeros(1), axis[rows[looks]])
        return np.minimum(doubts, MAX_DOUBT**2)

    def _to_steps(self, poses: Array) -> Array:
        """Return the matrices that take a step of map←odom, on its right, to one of a state."""
        unshifted = poses.copy()
        unshifted[..., : self._space.axes] = 0.0
        return self._space.adjoint(self._space.compose(unshifted, self._space.inverse(self._base)))

    def _priors(self, states: Array) -> tuple[Array, Array]:
        space, (bias, covariance), prior = self._space, self._known.bias, self._known.prior
        residuals = np.zeros((len(states), space.dim + BIAS))
        jacobian = np.zeros((*residuals.shape, space.dim + BIAS))
        jacobian[:, -BIAS:, -BIAS:] = root = whitener(covariance)
        residuals[:, -BIAS:] = (states[:, -BIAS:] - bias) @ root.T
        if prior is not None:
            spectrum, vectors = np.linalg.eigh(prior.information)
            root = (vectors * np.sqrt(np.maximum(spectrum, 0.0))).T
            error, _, slope = space.linearize(space.identity(), self.poses_of(states), prior.value)
            residuals[:, :-BIAS] = error @ root.T
            to_own = np.linalg.inv(self._to_steps(states[:, :-BIAS]))
            jacobian[:, :-BIAS, :-BIAS] = root @ slope @ to_own
        return residuals, jacobian

    def _with_bias(self, poses: Array) -> Array:
        return np.hstack([poses, np.tile(self._known.bias.mean, (len(poses), 1))])


def _shift(space: PoseSpace, point: Array) -> Array:
    pose = space.identity()
    pose[: space.axes] = point[: space.axes]
    return pose


def _drift(sights: np.ndarray, then: Array, devices: Mapping[Key, Device]) -> tuple[Array, Array]:
    """Return the variance that odometry has since added to each line, and to its source's heading.

    Errors of heading that gather evenly over a distance d move its far end by a variance of d²/3
    times theirs.
    """
    total, since = np.zeros(len(sights)), np.zeros(then.shape)
    for index, (end, point) in enumerate((("source", "near"), ("target", "far"))):
        for key, device in devices.items():
            rows = sights[end] == key
            since[rows, index] = np.maximum(device.variances - then[rows, index], 0.0)
            squares = np.sum((sights[point][rows] - device.base) ** 2, axis=1)
            total[rows] += since[rows, index, 0] + since[rows, index, 1] * squares / 3
    return DRIFT_FACTOR**2 * total, DRIFT_FACTOR**2 * since[:, 0, 1]
