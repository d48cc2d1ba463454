"""A Kalman filter over a node's neighbourhood: its own state, its neighbours', and the bias.

A range moves both of its ends, and what one end learns later corrects the other only if their
errors' correlation is kept. So the filter is joint. Its errors are on the left, Exp(δ)·T, which
makes it the right-invariant filter of Barrau and Bonnabel: it learns nothing about a motion of the
whole fleet, as an ordinary extended filter spuriously does.

It is a bank of filters that differ in how much they take odometry to drift (see `drift_bank`), and
every array has that bank as its first axis.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from grds_ros.frontend.ranges.belief import BIAS, Belief, intersect, inverse_of, mixture, turn_about
from grds_ros.frontend.ranges.drift_bank import DRIFT_FACTORS, DriftBank
from grds_ros.frontend.ranges.errors import blocked_next, judge
from grds_ros.frontend.ranges.sights import (
    BEARING,
    Key,
    Pair,
    by_step,
    ends_of,
    pairs_of,
    placed,
    predict,
)
from grds_ros.geometry.linalg import weaken
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.point import point_jacobian

LASTING = 0.5
"""The share of a reading's variance that is its link's for a while: multipath and the antennas'
patterns depend on where both ends are, so readings from one place do not average out."""
LASTS_FOR = 1.0
"""The metres that the ends move until that error is a new one, but for 1/e."""
LEARNING, NOISIEST = 0.02, 10.0
"""Readings that scatter more than stated raise their variance: at this rate a step, up to this
factor. It never falls below what was stated, since lasting errors do not show as scatter."""
MAX_BEND = 25.0
"""The limit on the variance of a range's second-order term, in variances of the reading. With more,
a vague state would never learn enough to sharpen."""
MAX_LINKS = 96
"""Links whose lasting errors are held. Beyond that, the one unused for longest is dropped."""
LEAST_WEIGHT = 1e-6


@dataclass
class _Link:
    ends: Array
    """Where both ends were at its last reading, each in its own odom frame."""
    used: int
    blocked: Array
    """The chance that its last reading had no line of sight, as each of the bank sees it."""


class NeighbourhoodFilter:
    """The state is the bias, then each member's map←odom, then each link's lasting error.

    Positions are held relative to `origin`, so that a map's large coordinates lose nothing.
    """

    def __init__(self, space: PoseSpace, origin: Array, bias: Belief, robust: bool) -> None:
        count = len(DRIFT_FACTORS)
        self.space, self._robust = space, robust
        self.members: list[Key] = []
        self._origin = space.origin_at(origin)
        self._links: dict[Pair, _Link] = {}
        self._poses = np.empty((count, 0, space.size))
        self._bias = np.tile(bias.mean, (count, 1))
        self._errors = np.empty((count, 0))
        """Each link's lasting error, in units of its standard deviation."""
        self._covariance = np.tile(bias.covariance, (count, 1, 1))
        self._bank = DriftBank()
        self._noise = np.ones(count)
        self._steps = 0

    def add(self, key: Key, belief: Belief, carries: Key | None = None) -> None:
        """Take in a member. Its error is unrelated to the others', but for that of a member which
        it `carries`: that one was placed from it, and its covariance includes this one.
        """
        pose = self.space.between(self._origin, belief.mean)
        to_left = self.space.adjoint(pose)
        covariance = to_left @ belief.covariance @ to_left.T
        self._grow(self._first_link, covariance)
        poses = np.broadcast_to(pose, (len(self._poses), 1, len(pose)))
        self._poses = np.concatenate([self._poses, poses], axis=1)
        self.members.append(key)
        if carries is not None:
            rows, carried = self._rows(key), self._rows(carries)
            self._covariance[:, rows, carried] = self._covariance[:, carried, rows] = covariance

    def remove(self, key: Key) -> None:
        """Marginalise a member and its links."""
        for pair in [pair for pair in self._links if key in pair[:2]]:
            self._remove_link(pair)
        self._shrink(self._rows(key))
        self._poses = np.delete(self._poses, self.members.index(key), axis=1)
        self.members.remove(key)

    def belief(self, key: Key) -> Belief:
        """Return a member's state: the mean and the covariance of the bank's mixture."""
        space, rows, weights = self.space, self._rows(key), self._bank.weights
        poses = self._poses[:, self.members.index(key)]
        best = poses[weights.argmax()]
        to_own = space.adjoint(space.inverse(poses))
        covariances = to_own @ self._covariance[:, rows, rows] @ to_own.swapaxes(1, 2)
        step, covariance = mixture(weights, space.local(best, poses), covariances)
        return Belief(space.compose(self._origin, space.retract(best, step)), covariance)

    def bias(self) -> Belief:
        """Return the offset and the scale less 1."""
        return mixture(self._bank.weights, self._bias, self._covariance[:, :BIAS, :BIAS])

    def adopt(self, key: Key, other: Difference) -> None:
        """Take what another source says of a member's state, where it is the sharper.

        The others follow by their correlation with that member. All of the bank gets the same
        shift and the same information, so that its filters stay as different as they were.
        """
        space, rows, ours = self.space, self._rows(key), self.belief(key)
        gain, added = intersect(ours.covariance, other.information)
        pose = space.between(self._origin, ours.mean)
        shift = space.adjoint(pose) @ gain @ space.local(ours.mean, other.value)
        to_own = space.adjoint(space.inverse(pose))
        cross, marginal = self._covariance[:, :, rows], self._covariance[:, rows, rows]
        gained = cross @ weaken(to_own.T @ added @ to_own, marginal) @ cross.swapaxes(1, 2)
        self._correct(cross @ inverse_of(marginal) @ shift, gained)

    def drift(self, drifts: Mapping[Key, tuple[Array, float, float]]) -> None:
        """Add odometry's errors: where each base is in its odom frame, and the variances in
        position and in rotation that it has gathered there.
        """
        space, axes = self.space, self.space.axes
        for key, (base, position, rotation) in drifts.items():
            rows = self._rows(key)
            place = space.transform(self._poses[0, self.members.index(key)], base[:axes])
            turn = turn_about(place)
            noise = rotation * turn @ turn.T
            noise[:axes, :axes] += position * np.eye(axes)
            self._covariance[:, rows, rows] += DRIFT_FACTORS[:, None, None] ** 2 * noise

    def update(self, sights: np.ndarray) -> tuple[Array, Array]:
        """Take sights among members and landmarks, one a link at most.

        Return the chance that each was sound, and that it had no line of sight.
        """
        self._steps += 1
        pairs = pairs_of(sights)
        columns = self._follow_links(pairs, sights)
        residuals, jacobian, bend = self._linearize(sights, columns)
        links = [self._links[pair] for pair in pairs]
        cross = jacobian @ self._covariance
        spread = cross @ jacobian.swapaxes(1, 2)
        white, diagonal = (
            self._noise[:, None] * (1 - LASTING) * sights["variance"],
            np.arange(len(sights)),
        )
        total = spread[:, diagonal, diagonal] + white + bend
        before = blocked_next(np.array([link.blocked for link in links]).T)
        judged = judge(-residuals, total, sights["variance"], sights["kind"] < BEARING, before)
        # More noise, such that the reading moves the state by its weight's share.
        spread[:, diagonal, diagonal] = total / np.maximum(
            judged.sound, LEAST_WEIGHT if self._robust else 1.0
        )
        gain = np.linalg.solve(spread, cross).swapaxes(1, 2)
        self._correct(-(gain @ residuals[..., None])[..., 0], gain @ cross)
        weights = self._bank.weights
        for link, blocked in zip(links, judged.blocked.T, strict=True):
            link.blocked = blocked
        surprise = judged.sound * (residuals**2 / total - 1) * white / total
        growth = np.exp(LEARNING * surprise.sum(axis=1) / np.sqrt(len(sights)))
        self._noise = np.clip(self._noise * growth, 1.0, NOISIEST)
        if refuted := self._bank.weigh(-judged.cost.sum(axis=1) / 2):
            for part in self._poses, self._bias, self._errors, self._covariance:
                part[refuted:] = part[refuted - 1]
        return weights @ judged.sound, weights @ judged.blocked

    @property
    def _first_link(self) -> int:
        return BIAS + self.space.dim * len(self.members)

    def _rows(self, key: Key) -> slice:
        start = BIAS + self.space.dim * self.members.index(key)
        return slice(start, start + self.space.dim)

    def _grow(self, at: int, block: Array) -> None:
        count, size = len(self._covariance), self._covariance.shape[1] + len(block)
        old = np.r_[:at, at + len(block) : size]
        grown = np.zeros((count, size, size))
        grown[:, old[:, None], old] = self._covariance
        grown[:, at : at + len(block), at : at + len(block)] = block
        self._covariance = grown

    def _shrink(self, rows: slice | int) -> None:
        self._covariance = np.delete(np.delete(self._covariance, rows, axis=1), rows, axis=2)

    def _remove_link(self, pair: Pair) -> None:
        index = list(self._links).index(pair)
        self._shrink(self._first_link + index)
        self._errors = np.delete(self._errors, index, axis=1)
        del self._links[pair]

    def _follow_links(self, pairs: list[Pair], sights: np.ndarray) -> np.ndarray:
        """Let each link's error fade by how far its ends have moved, and return its index."""
        ends = ends_of(sights)
        new = {pair: at for pair, at in zip(pairs, ends, strict=True) if pair not in self._links}
        if new:
            idle = sorted(self._links.keys() - set(pairs), key=lambda pair: self._links[pair].used)
            for pair in idle[: max(len(self._links) + len(new) - MAX_LINKS, 0)]:
                self._remove_link(pair)
            self._grow(self._covariance.shape[1], np.eye(len(new)))
            self._errors = np.pad(self._errors, ((0, 0), (0, len(new))))
            clear = np.zeros(len(self._poses))
            self._links |= {pair: _Link(at, self._steps, clear) for pair, at in new.items()}
        links = [self._links[pair] for pair in pairs]
        moved = np.linalg.norm(ends - [link.ends for link in links], axis=2).sum(axis=1)
        for link, at in zip(links, ends, strict=True):
            link.ends, link.used = at, self._steps
        order = {pair: index for index, pair in enumerate(self._links)}
        indices = np.array([order[pair] for pair in pairs])
        kept, rows = np.exp(-moved / LASTS_FOR), self._first_link + indices
        self._errors[:, indices] *= kept
        self._covariance[:, rows] *= kept[:, None]
        self._covariance[:, :, rows] *= kept
        self._covariance[:, rows, rows] += 1 - kept * kept
        return indices

    def _linearize(self, sights: np.ndarray, links: np.ndarray) -> tuple[Array, ...]:
        """Return the residuals, their Jacobian, and the variance that linearising leaves out."""
        space, axes, count = self.space, self.space.axes, len(self._poses)
        order = {key: index for index, key in enumerate(self.members)}
        sources, targets = (
            np.array([order.get(key, -1) for key in sights[end].tolist()])
            for end in ("source", "target")
        )
        of_map = np.broadcast_to(space.inverse(self._origin), (count, 1, space.size))
        poses = np.concatenate([self._poses, of_map], axis=1)
        turns, shifts = space.rotation(poses), poses[..., :axes]
        far = placed(turns[:, targets], shifts[:, targets], sights["far"])
        near = placed(turns[:, sources], shifts[:, sources], sights["near"])
        residuals, by_line, by_bias = predict(sights, far - near, turns[:, sources], self._bias)
        slopes, rows = by_step(by_line, far, axes), np.arange(len(sights))
        by_poses = np.zeros((count, len(sights), len(self.members) + 1, space.dim))
        by_poses[:, rows, targets], by_poses[:, rows, sources] = slopes, -slopes
        lasting = np.sqrt(LASTING * sights["variance"])
        by_links = np.zeros((count, len(sights), len(self._links)))
        by_links[:, rows, links] = lasting
        parts = by_bias, by_poses[:, :, :-1].reshape(count, len(sights), -1), by_links
        bend = self._bend(sources, targets, near, far) * (sights["kind"] < BEARING)
        bend = np.minimum(bend, MAX_BEND * sights["variance"])
        return residuals + lasting * self._errors[:, links], np.concatenate(parts, axis=2), bend

    def _bend(self, sources: np.ndarray, targets: np.ndarray, near: Array, far: Array) -> Array:
        """A range of length d errs by e²/2d if its ends are off by e across the line. For a
        Gaussian e of variance s², that term has the variance s⁴/2d².
        """
        axes, dim, count, first = self.space.axes, self.space.dim, len(far), self._first_link
        poses = np.pad(self._covariance[:, BIAS:first, BIAS:first], ((0, 0), (0, dim), (0, dim)))
        blocks = poses.reshape(count, len(self.members) + 1, dim, -1, dim).swapaxes(2, 3)
        both = blocks[:, sources, targets]
        apart = (
            blocks[:, sources, sources] + blocks[:, targets, targets] - both - both.swapaxes(2, 3)
        )
        slopes = point_jacobian(far[..., :axes])
        squares = np.sum((slopes @ apart) * slopes, axis=(2, 3))
        return np.asarray(squares**2 / 2 / (np.sum((far - near) ** 2, axis=2) + squares + 1e-9))

    def _correct(self, steps: Array, gained: Array) -> None:
        space, first = self.space, self._first_link
        moves = space.retract(
            space.identity(), steps[:, BIAS:first].reshape(len(steps), -1, space.dim)
        )
        self._poses = space.compose(moves, self._poses)
        self._bias += steps[:, :BIAS]
        self._errors += steps[:, first:]
        self._covariance -= (gained + gained.swapaxes(1, 2)) / 2
