"""Fit one rigid motion of a node's window to its readings, from many guesses.

That starts a node from poses, points, ranges or bearings alike. It also finds a robot that was
carried away, and a mirror image.
"""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.spaces import Array, Mask
from grds_ros.measurements.kinds import POSE
from grds_ros.measurements.loss import cauchy_cost, cauchy_weight
from grds_ros.smoother.factors import Attached, Factors, Residuals, evaluate, measure
from grds_ros.smoother.system import MAX_TURN, UNKNOWN_SIGMAS, Others
from grds_ros.smoother.window import BIAS_SIGMAS, Window

MAX_ROWS = 48
"""More readings are thinned out, and the rest weigh more."""
GUESSES = {2: 24, 3: 64}
"""By the number of axes, where no reading gives a whole pose."""
STEPS = 14
RULED_OUT = 2 * math.log(1000)
"""A rival that costs so much more is a thousand times less likely."""
APART = 5.0
"""Sigmas between two poses that are not the same answer."""
KNOWN_SIGMAS = 100.0, 0.3
"""Metres and radians. With a larger sigma there is no position, or no heading to linearise at."""
TIE = 0.4
"""Poses whose votes differ by less, about half a source, are equally well supported."""


class Open(Enum):
    """What the readings leave undecided, and what would settle it."""

    POSITION = "its position is still open: it needs readings from more directions"
    MIRROR = (
        "its readings fit a mirror image of its place as well: it needs another beacon or a turn"
    )
    HEADING = "its heading is still open: its readings show it only once the robot has driven"


class Found(NamedTuple):
    """The best pose for some readings."""

    pose: Array
    """map←odom"""
    inliers: Mask
    """Of each reading."""
    covariance: Array
    """Of the newest base on its own axes, if this is the right one of the rivals."""
    spread: Array
    """The same, wide enough for all rivals."""
    open: Open | None


class RigidFit:
    """Readings, with this node's window as one keyframe. Its drift adds to their noise."""

    def __init__(self, window: Window, rows: Factors, others: Others) -> None:
        self.space = space = window.space
        self.rows, self._other, self._odometry = rows, others.attached, window.odometry[-1]
        self.bias_costs = np.zeros(0)
        """What the bias of each pose of the last descent costs."""
        self._bias = others.link_bias(window.bias)
        track, then = window.track(), rows.by_end(rows.near, rows.far)[0]
        self._variances = np.abs(track.drifts[-1] - rows.drifts()[0])[:, None] * track.mix
        # A heading that drifts along a path of length L costs a third of L² in position.
        lengths = ((then - self._odometry)[:, : space.axes] ** 2).sum(axis=1)
        self._variances[:, 0] += self._variances[:, 1] * lengths / 3
        sigmas = np.repeat(UNKNOWN_SIGMAS, [space.axes, space.dim - space.axes])
        self._damping = np.diag(np.append(sigmas, BIAS_SIGMAS) ** -2.0)

    def bases(self, poses: Array) -> Array:
        """Return map←base at the newest keyframe."""
        return self.space.compose(poses, self._odometry)

    def residuals(self, poses: Array, biases: Array | None = None) -> Residuals:
        """Return those of all rows at each of G poses, as G·m rows. Steps turn about the base."""
        count, rows = len(poses), self.rows

        def tiled(array: Array) -> Array:
            return np.tile(array, (count, 1))

        bias = tiled(self._bias) + (0.0 if biases is None else biases.repeat(len(rows), axis=0))
        return evaluate(
            Factors(self.space, tiled(rows.table)),
            Attached(poses.repeat(len(rows), axis=0), tiled(self._variances)),
            Attached(*map(tiled, self._other)),
            bias,
            self.bases(poses)[:, : self.space.axes].repeat(len(rows), axis=0),
        )

    def guesses(self, rng: np.random.Generator) -> tuple[Array, bool]:
        """Return poses to start from, and whether readings of whole poses gave them."""
        space, rows, axes = self.space, self.rows, self.space.axes
        own, other = rows.by_end(rows.near, rows.far)
        there = space.compose(self._other.poses, other)
        whole = (rows.kind == POSE) & (np.linalg.matrix_rank(rows.root) == space.dim)
        if whole.any():
            newest = np.flatnonzero(whole)[::-1]
            # Each source's newest comes first, so that a busy one does not crowd out the others.
            chosen = list(
                dict.fromkeys([*newest[np.unique(rows.source[newest], True)[1]], *newest])
            )
            value = rows.numbers[:, : space.size]
            back = np.where(rows.as_target[:, None] > 0, value, space.inverse(value))
            poses = space.compose(space.compose(there, back), space.inverse(own))
            return poses[chosen[: GUESSES[2] // 2]], True
        # With both ends at one place, a reading's residual tells how far apart they are.
        together = np.tile(space.identity(), (len(rows), 1))
        reach = np.linalg.norm(measure(rows, together)[0], axis=1)
        chosen = rng.integers(len(rows), size=GUESSES[axes]).tolist()
        bases = space.normalize(rng.normal(size=(len(chosen), space.size)) * 100)
        ways = bases[:, :axes] / np.linalg.norm(bases[:, :axes], axis=1, keepdims=True)
        bases[:, :axes] = there[chosen, :axes] + reach[chosen, None] * ways
        return space.compose(bases, space.inverse(own[chosen])), False

    def descend(self, poses: Array, weights: Array, steps: int) -> tuple[Array, Residuals, Array]:
        """Take Gauss-Newton steps from each pose, with a common bias of the radios.

        Return the poses, their residuals, and their (G, dim, dim) covariances on the left. The loss
        is at first as wide as the median residual, so that a far guess has readings to follow.
        """
        space, rows, dim, axes = self.space, self.rows, self.space.dim, self.space.axes
        count, biases = len(poses), np.zeros((len(poses), 2))
        for step in range(steps + 1):
            fit = self.residuals(poses, biases)
            squares = fit.squares.reshape(count, -1)
            if steps - step > STEPS // 3:
                squares = squares / np.median(squares / rows.dof, axis=1, keepdims=True).clip(1.0)
            roots = np.sqrt(
                weights * np.where(rows.robust > 0, cauchy_weight(squares, rows.dof), 1)
            )
            stack = np.concatenate([fit.by_step, fit.by_bias, fit.values[..., None]], axis=2)
            stack = (stack * roots.reshape(-1, 1, 1)).reshape(count, -1, dim + 3)
            normal = stack.swapaxes(1, 2) @ stack
            hessian = normal[:, :-1, :-1] * (1 + 1e-9 * np.eye(dim + 2)) + self._damping
            covariances = np.linalg.inv(hessian)
            if step == steps:
                break
            normal[:, dim:-1, -1] += biases / BIAS_SIGMAS**2
            move = -(covariances @ normal[:, :-1, -1:])[..., 0]
            # No step leaves the linearisation: it turns little, and is shorter than a sightline.
            sight = np.linalg.norm(fit.relative[:, :axes], axis=1).reshape(count, -1).max(axis=1)
            excess = np.linalg.norm(move[:, :axes], axis=1) / (sight + 1.0)
            move /= np.maximum(excess, space.turn(move[:, :dim]) / (2 * MAX_TURN)).clip(1.0)[
                :, None
            ]
            poses = space.retract_left(poses, move[:, :dim], self.bases(poses)[:, :axes])
            biases += move[:, dim:]
        self.bias_costs = ((biases / BIAS_SIGMAS) ** 2).sum(axis=1)
        return poses, fit, covariances[:, :dim, :dim]


def votes_for(rows: Factors, inliers: Mask, votes: Array) -> Array:
    """Return the sum over sources of each one's vote, times the share of its readings that fit.

    Mistakes repeat, so a source has one vote however many readings it has. `votes` is by row.
    """
    return np.asarray(inliers @ (votes / np.bincount(rows.sources)[rows.sources]))


def search(
    window: Window, rows: Factors, others: Others, votes: Array, trusted: Mask, has_pose: bool
) -> Found:
    """Return the pose with the most votes, and of those the cheapest.

    Only `trusted` rows can rule out a rival. If the window `has_pose`, that stays where it can.
    """
    fit, space, axes = RigidFit(window, rows, others), window.space, window.space.axes
    guesses, are_whole = fit.guesses(np.random.default_rng([window.seed, len(rows)]))
    guesses = np.vstack([window.poses[-1:], guesses]) if has_pose else guesses
    weights = rows.share * votes
    poses, residuals, covariances = fit.descend(
        guesses, weights * (trusted | ~trusted.any()), 2 if are_whole else STEPS
    )
    squares = residuals.squares.reshape(len(poses), -1)
    inliers = residuals.inliers.reshape(squares.shape) | (rows.robust == 0)
    losses = np.where(rows.robust > 0, cauchy_cost(squares, rows.dof), squares)
    support = votes_for(rows, inliers, votes)
    costs = np.where(support > support.max() - TIE, losses @ weights + fit.bias_costs, np.inf)
    best = (
        0
        if has_pose and costs[0] < costs.min() + 1
        else int(np.nan_to_num(costs, nan=np.inf).argmin())
    )

    bases = fit.bases(poses)
    to_base = space.inverse_adjoint(space.about(bases[best], bases[best, :axes]))
    covariance = to_base @ covariances[best] @ to_base.T
    gaps = losses @ (rows.share * trusted) + fit.bias_costs
    # A pose that fits other sources is no rival but a contradiction, which the verdict judges.
    fits_alike = votes_for(rows, inliers[best] & ~inliers, votes * trusted) < TIE
    rivals = (gaps < gaps[best] + RULED_OUT) & fits_alike
    offsets = space.local(bases[best], bases[rivals])
    offsets[:, :axes] = (bases[rivals, :axes] - bases[best, :axes]) @ space.rotation(bases[best])
    spread, what = _spread(covariance, offsets, axes, window.moves)
    return Found(
        poses[best],
        inliers[best],
        covariance,
        spread,
        what or (None if trusted.any() else Open.POSITION),
    )


def _spread(covariance: Array, offsets: Array, axes: int, turns: bool) -> tuple[Array, Open | None]:
    """Return a covariance that covers some rivals, and what is open. Only a robot `turns`."""
    position, heading = covariance[:axes, :axes], covariance[axes:, axes:]
    shifts = offsets[:, :axes]
    apart = (
        np.einsum("ki,ik->k", shifts, np.linalg.lstsq(position, shifts.T, rcond=None)[0]) > APART**2
    )
    turned = turns & (np.linalg.norm(offsets[:, axes:], axis=1) > 2 * APART * KNOWN_SIGMAS[1] / 3)
    others = offsets[apart | turned]
    spread = others.T @ others / max(2 * len(others), 1)
    sigma = math.sqrt(abs(position.trace()))
    if apart.any():
        is_mirror = APART * sigma < np.linalg.norm(shifts, axis=1).max()
        # Along a curve, the linearised sigma means nothing beyond the rivals.
        scales = np.ones(len(covariance))
        scales[:axes] = min(math.sqrt(spread[:axes, :axes].trace()) / sigma, 1.0)
        return spread + covariance * np.outer(
            scales, scales
        ), Open.MIRROR if is_mirror else Open.POSITION
    if sigma > KNOWN_SIGMAS[0]:
        return spread + covariance, Open.POSITION
    is_open = turned.any() or (turns and np.linalg.eigvalsh(heading)[-1] > KNOWN_SIGMAS[1] ** 2)
    return spread + covariance, Open.HEADING if is_open else None
