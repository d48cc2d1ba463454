"""What a node owns: a window of keyframes, its constants, and the prior that stands for the past.

A device that stands still has one keyframe. The constants are its radio's offset and scale, and
then those of a `Calibration`.
"""

from typing import NamedTuple

import numpy as np

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.smoother.calibration import RADIO, SHOWN, Calibration, Mountings
from grds_ros.smoother.draws import DRAWS, noise
from grds_ros.smoother.factors import STILL, Attached

BIAS_SIGMAS = np.array([0.3, 0.04])
"""Of an uncalibrated radio's offset, in metres, and of its scale."""
SPACING = 0.45
"""Seconds between new keyframes. Until then the newest moves along with the robot."""
MAX_KEYFRAMES = 32
"""Beyond these, older ones are thinned out."""
LEAST_DRIFT = 1e-6
"""A robot whose odometry has gathered less variance is parked, and needs no new keyframe."""
HELD_SIGMA = 0.01
"""Metres and radians: how firmly a node holds a pose that defines its frame."""
REACH = 5.0
"""Metres from the robot within which the origin of steps stays, to keep levers short."""


class Drift(NamedTuple):
    """A robot's odometry now."""

    pose: Array
    """odom←base"""
    variances: tuple[float, float]
    """The sums so far of its variances in position and in rotation."""
    covariance: Array
    """What map←odom has gathered from those, as a step on the right."""
    travel: Array | None = None
    """Where its scales are calibrated: the sum so far of `calibration.travel`."""


class Prior(NamedTuple):
    """The cost δᵀ·information·δ/2 − δᵀ·force, for the step δ of the oldest keyframe and the
    constants from `pose` and `bias`. Column 0 of `force` is the estimate's, the rest the draws'.
    """

    pose: Array
    bias: Array
    information: Array
    force: Array


class Track(NamedTuple):
    """Keyframes, as a factor attaches to them. A neighbour's are known only in this form."""

    poses: Array
    """(n, size) map←odom."""
    drifts: Array
    """(n,) increasing."""
    mix: Array
    """(2,) the variances in position and in rotation that one unit of drift stands for."""

    def nearest(self, drifts: Array) -> Indices:
        """Return the keyframe with the least odometry between it and each of some moments."""
        return np.searchsorted(self.drifts[1:] + self.drifts[:-1], 2 * drifts)

    def attach(self, drifts: Array) -> tuple[Indices, Attached]:
        """Return `nearest`, with those keyframes."""
        keys = self.nearest(drifts)
        return keys, Attached(
            self.poses[keys], np.abs(drifts - self.drifts[keys])[:, None] * self.mix
        )


class Window:
    """Arrays have a row for each keyframe, the oldest first."""

    _ROWS = "poses", "times", "odometry", "variances", "covariances", "travels", "walks", "errors"

    def __init__(self, space: PoseSpace, seed: int, calibration: Calibration | None = None) -> None:
        dim = space.dim
        self.space = space
        self.poses = space.identity()[None]
        """map←odom, or for a device that stands still its pose."""
        self.times = np.zeros(1)
        self.odometry = space.identity()[None]
        self.variances = np.array([[STILL, 0.0]])
        self.covariances = np.zeros((1, dim, dim))
        self.travels = np.zeros((1, dim, 3))
        """These four are those of `Drift`."""
        self.walks = np.zeros((1, dim, DRAWS))
        """Draws of the odometry's error, whose covariance that is."""
        self.errors = np.zeros((1, dim, DRAWS))
        """Draws of the estimate's error, as steps on the left about `origin`."""
        self.calibration = calibration
        self.bias_sigmas = np.append(BIAS_SIGMAS, calibration.sigmas if calibration else [])
        count = len(self.bias_sigmas)
        self.bias, self.bias_errors = np.zeros(count), np.zeros((count, DRAWS))
        """The constants, and their draws."""
        self.bias_centre, self.bias_variances = np.zeros(count), self.bias_sigmas**2
        """Where their prior is centred, and their variances as last stated."""
        self.velocity = np.empty(0)
        """The last step of the draws."""
        self.origin = np.zeros(space.axes)
        self.prior: Prior | None = None
        self.since = STILL
        """The drift at which the window begins. Neither end of a link uses older readings."""
        self.drift_scale = 1.0
        """The odometry's variance, as a share of the configured one."""
        self.seed = self._next_seed = seed

    def __len__(self) -> int:
        return len(self.times)

    @property
    def moves(self) -> bool:
        """Whether it has had odometry."""
        return bool(self.variances[-1, 0] > STILL)

    @property
    def base(self) -> Array:
        """map←base at the newest keyframe."""
        return self.space.compose(self.poses[-1], self.odometry[-1])

    @property
    def shown(self) -> Mask:
        """Which of the constants have been learnt."""
        return self.bias_variances < (SHOWN * self.bias_sigmas) ** 2

    def mountings(self) -> Mountings | None:
        """Return the corrections of its mountings, if they are variables."""
        return self.calibration.mountings(self.bias, self.bias_errors) if self.calibration else None

    def track(self) -> Track:
        """Return the keyframes."""
        gathered = self.variances[-1] - self.variances[0]
        mix = gathered / gathered.sum() if len(self) > 1 else np.full(2, 0.5 * self.moves)
        return Track(self.poses, self.variances.sum(axis=1), self.drift_scale * mix)

    def extend(self, drift: Drift, seconds: float) -> None:
        """Bring the newest keyframe to the present, or add one."""
        if self.moves:
            if sum(drift.variances) - self.variances[-1].sum() < LEAST_DRIFT:
                if len(self) == 1:  # With no drift at all, only this tells where the base is.
                    self.odometry = drift.pose[None]
                return
            if len(self) == 1 or self.times[-1] - self.times[-2] >= SPACING:
                self.keep(np.minimum(np.arange(len(self) + 1), len(self) - 1))
            strengths, axes = np.linalg.eigh(drift.covariance - self.covariances[-1])
            self._next_seed += 1
            step = axes * np.sqrt(strengths.clip(0.0)) @ noise(self._next_seed, self.space.dim)
            self.walks[-1] += step
            self.errors[-1] += self.drift_scale**0.5 * self.to_left(self.poses[-1]) @ step
        self.times[-1], self.odometry[-1] = seconds, drift.pose
        self.variances[-1], self.covariances[-1] = drift.variances, drift.covariance
        if drift.travel is not None:
            self.travels[-1] = drift.travel
        if len(self) > MAX_KEYFRAMES:
            self._thin(seconds)

    def keep(self, chosen: Mask | Indices) -> None:
        """Keep some keyframes. The prior is that of whichever is then the oldest."""
        for name in self._ROWS:
            setattr(self, name, getattr(self, name)[chosen])

    def cut(self, first: int) -> None:
        """Begin at a keyframe, with the readings that are nearer to it than to the one before."""
        if first:
            self.since = float(self.variances[first - 1 : first + 1].sum() / 2)
            self.keep(np.arange(first, len(self)))

    def place(self, pose: Array) -> None:
        """Give every keyframe one map←odom, and forget the past. A calibration keeps its values."""
        self.poses, self.prior = np.tile(pose, (len(self), 1)), None
        self.errors, self.bias_errors = (
            np.zeros(self.errors.shape),
            np.zeros(self.bias_errors.shape),
        )
        self.bias_centre[RADIO:] = np.where(self.shown, self.bias, self.bias_centre)[RADIO:]
        self.bias_variances = self.bias_sigmas**2
        if self.calibration:
            self.calibration.forget_advice()
        self.origin = self.base[: self.space.axes]

    def hold(self, axes: Array) -> None:
        """Keep a newly placed base where it is along some (dim, k) axes of its own."""
        dim, to_base = self.space.dim, np.linalg.inv(self.to_left(self.base))
        information = np.zeros((dim + len(self.bias),) * 2)
        information[:dim, :dim] = to_base.T @ axes @ axes.T @ to_base / HELD_SIGMA**2
        force = np.zeros((len(information), 1 + DRAWS))
        self.prior = Prior(self.poses[0], self.bias, information, force)

    def recentre(self) -> None:
        """Keep the origin near the robot."""
        space, position = self.space, self.base[: self.space.axes]
        if np.abs(position - self.origin).max() > REACH * self.moves:
            self.errors = space.recentring(self.origin, position) @ self.errors
            if prior := self.prior:
                back = np.eye(len(prior.information))
                back[: space.dim, : space.dim] = space.recentring(position, self.origin)
                information = back.T @ prior.information @ back
                self.prior = prior._replace(information=information, force=back.T @ prior.force)
            self.origin = position

    def move(self, correction: Array, origin: Array) -> None:
        """Move all keyframes by one step on the left. Its further columns move the draws."""
        steps = np.tile(correction[:, 0], (len(self), 1))
        self.poses = self.space.retract_left(self.poses, steps, origin)
        self.errors = self.errors + self.space.recentring(origin, self.origin) @ correction[:, 1:]

    def to_left(self, poses: Array) -> Array:
        """Return the matrices that take steps of poses on the right to steps on the left."""
        return self.space.adjoint(self.space.about(poses, self.origin))

    def _thin(self, seconds: float) -> None:
        """Drop the keyframe that leaves the least drift between its neighbours, for its age."""
        drifts, ages = self.variances.sum(axis=1), seconds - self.times[1:-2]
        gaps = (drifts[2:-1] - drifts[:-3]) / np.sqrt(ages + SPACING)
        self.keep(np.arange(len(self)) != 1 + gaps.argmin())
