"""One cycle of a pose's estimation, and what it leaves for users: covariance and findings."""

import math
import operator
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from grds_ros.frontend.base import View
from grds_ros.frontend.poses.aligned import factors_of
from grds_ros.frontend.poses.front_end import LASTING, PoseFrontEnd
from grds_ros.geometry.checks import rounded
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import key_of
from grds_ros.measurements.kinds import POSE, RANGE
from grds_ros.smoother.datum import Datum
from grds_ros.smoother.links import Links
from grds_ros.smoother.localiser import FITS
from grds_ros.smoother.search import KNOWN_SIGMAS, Open
from grds_ros.smoother.summary import Mapped, Neighbour
from grds_ros.smoother.system import NO_HEADING, UNKNOWN_SIGMAS
from grds_ros.smoother.verdict import Findings, findings
from grds_ros.smoother.window import HELD_SIGMA

Neighbours = Mapping[str, Neighbour]

DRAWS_PERIOD = 0.35
"""Seconds between two updates of the draws and of the covariance, in a moving fleet."""
DRAWS_REST = 1e-3
"""Draws that would change by less than this share stand still, so that a node at rest is quiet."""
HURRY = 4.0
"""Seconds after a still device's start for which its draws are updated on every tick. They begin
with the errors of one path to the map, and fall at the untuned rate."""
START_WIDTH = 5.0
"""The loss is so much wider for the first half of that time. Still devices start along a tree,
whose errors would make the right readings that close its loops look wrong."""
FOLLOWING = 30.0, 10.0, 3.0
"""The widths of the loss in the steps by which a window follows a map that has moved."""
MOMENTUM = 0.7
"""Of the hurried draws, which no epoch speeds up as it does a still device's estimate."""


class Tracker:
    """Call `update`, give the window a pose if it needs one, and then call `optimise`."""

    def __init__(self, front_end: PoseFrontEnd, fixed: Array | None) -> None:
        space = self._space = front_end.space
        self.covariance = np.eye(space.dim) * UNKNOWN_SIGMAS[0] ** 2
        """Of the base when that was last computed, on its own axes."""
        self.draws_taken = 0
        self.findings = Findings([], [], [])
        self.is_outdated = False
        """Whether the next linearisation should not wait."""
        self._front_end, self._fixed = front_end, fixed
        self._smoother, self._localiser = front_end.smoother, front_end.localiser
        self._links, self._datum = Links(), Datum(space.axes)
        self._drawn_for = self._resets = -1
        self._inputs: tuple[object, ...] = ()
        self._values: object = None
        self._is_moving = self._is_settled = self._in_map = False
        self._seconds = self._draws_due = 0.0
        self._stated_at = space.identity(), np.zeros((space.dim, space.dim))
        """The odometry's pose and covariance at that time."""
        self._was_doubtful = self._has_map_moved = False

    @property
    def is_fixed(self) -> bool:
        """Whether it holds its pose: as an anchor, or as the still root of a moving fleet."""
        is_root = self._localiser.is_root and not self._smoother.window.moves
        return self._fixed is not None or (is_root and self._is_moving)

    @property
    def sees_map(self) -> bool:
        """Whether it holds a reading of the map."""
        smoother = self._smoother
        return any(s.peer is None and smoother.can_use(s) for s in smoother.readings.in_use())

    @property
    def is_anchor(self) -> bool:
        """Whether its own readings put it in the map. A robot's still do when they have left."""
        remembers = self._smoother.window.moves and self._localiser.knows_map
        return self._in_map and (self.sees_map or remembers)

    @property
    def has_ranges(self) -> bool:
        """Whether its radio's bias bears on any reading."""
        rows = self._smoother.readings.rows
        return bool((rows.has_offset + rows.has_scale).any())

    @property
    def ranges_only(self) -> bool:
        """Whether it stands still, and nothing tells its heading."""
        smoother = self._smoother
        kinds = set(smoother.readings.rows.kind.tolist())
        return not smoother.window.moves and kinds == {RANGE}

    @property
    def has_news(self) -> bool:
        """Whether readings have come since the last cycle."""
        return self._front_end.has_news or self._smoother.readings.has_news

    @property
    def datum(self) -> list[str]:
        """See `Datum`."""
        return self._datum.names

    def measured(self) -> set[str]:
        """Return the peers of which it holds readings of its own."""
        return {s.peer for s in self._smoother.readings.in_use() if s.peer and not s.incoming}

    def pulls(self, doubted: bool) -> bool:
        """Return whether its readings may move its neighbours in a correction."""
        return not (doubted or self._localiser.open)

    def reset(self) -> None:
        """Forget the pose."""
        self._smoother.restart(self._space.identity(), since=self._seconds)
        self._front_end.links, self.findings, self._in_map = View(), Findings([], [], []), False
        self._localiser.tallies = self._values = None

    def start(self, pose: Array, is_root: bool) -> None:
        """Take a pose that no reading gave. A robot holds on to it, having nothing else."""
        window, dim = self._smoother.window, self._space.dim
        self._smoother.add(self._front_end.matcher.odometry.drift(), self._seconds)
        self._localiser.start(pose, self._seconds, is_root or self._fixed is not None)
        if window.moves:
            window.hold(np.eye(dim))
        self.is_outdated, self._values = True, None

    def take_map(self, landmarks: Mapping[str, Mapped]) -> None:
        """Hold the estimated landmarks at new places."""
        smoother, space = self._smoother, self._space
        before, smoother.landmarks, self._values = smoother.landmarks, landmarks, None
        held = {s.label for s in smoother.readings.in_use()} & before.keys() & landmarks.keys()
        if held and not self.is_fixed:
            old, new = (
                np.array([each[name].pose for name in held]) for each in (before, landmarks)
            )
            self._has_map_moved |= bool(np.abs(space.local(old, new)).max() > HELD_SIGMA)

    def take_initial_pose(self) -> bool:
        """Start from a pose that a user has given, if there is a new one that is whole."""
        front_end, space = self._front_end, self._space
        initial, front_end.initial = front_end.initial, None
        if initial is None or (row := factors_of(space, [initial])).kind[0] != POSE:
            return False
        pose = space.compose(row.numbers[0, : space.size], space.inverse(row.far[0]))
        self._localiser.start(pose, self._seconds)
        self._smoother.forget_past(sparing=LASTING)
        return True

    def rests(
        self,
        estimate: Array | None,
        neighbours: Neighbours,
        unseen_by: Collection[str],
        doubted: bool,
    ) -> bool:
        """Return whether a still device's cycle would change nothing."""
        front_end, smoother = self._front_end, self._smoother
        if estimate is not None and not self._is_moving:
            smoother.window.poses = estimate[None]
        inputs = smoother.readings.rows, *neighbours.values()
        values = (
            None if estimate is None else estimate.tobytes(),
            doubted,
            len(unseen_by),
            len(inputs),
        )
        is_same = values == self._values and all(map(operator.is_, inputs, self._inputs))
        self._inputs, self._values = inputs, values
        is_busy = (
            self._localiser.is_busy or front_end.inspector.is_busy or front_end.settings.lifetime
        )
        is_young = self._localiser.age(self._seconds) < HURRY
        return is_same and self._is_settled and not (is_busy or is_young or self.has_news)

    def update(self, neighbours: Neighbours, unseen_by: Collection[str]) -> None:
        """Let the old go, and take in the new. `unseen_by` have forgotten their readings of it."""
        front_end, smoother = self._front_end, self._smoother
        odometry, self._seconds = front_end.matcher.odometry, front_end.matcher.seconds
        smoother.marginalise(neighbours, self._seconds, LASTING, unseen_by)
        front_end.deliver()
        smoother.add(odometry.drift(), self._seconds)
        if odometry.resets != self._resets:  # What it drove meanwhile is as unknown as stated.
            smoother.window.drift_scale, self._resets = 1.0, odometry.resets

    def name_datum(self, neighbours: Neighbours, hears: Mapping[str, Sequence[str]]) -> None:
        """Do a root's part in fixing a frame of still radios."""
        is_root = self._fixed is None and self.is_fixed and self.ranges_only
        self._datum.update(neighbours if is_root else {}, hears, self._seconds)

    def optimise(
        self, neighbours: Neighbours, in_map: bool, is_moving: bool, doubted: bool, q: float
    ) -> bool:
        """Linearise, judge the pose, and update its covariance. Return whether it has jumped."""
        front_end, smoother, localiser = self._front_end, self._smoother, self._localiser
        self._is_moving, self._in_map, self.is_outdated = is_moving, in_map, False
        ignored = localiser.ignored(neighbours, doubted) if is_moving else set()
        ignored |= front_end.adviser.take(neighbours, localiser.depth)
        if is_moving and not localiser.open:
            neighbours = {peer: each for peer, each in neighbours.items() if not each.state.spread}
        is_starting = not is_moving and localiser.age(self._seconds) < HURRY / 2
        width = START_WIDTH if is_starting and front_end.settings.robust else 1.0
        untried, follows = smoother.newest, self._has_map_moved and not localiser.open
        for wide in FOLLOWING * follows:
            system = smoother.optimise(neighbours, in_map, ignored, self.is_fixed, wide)
            system.step(0.0)
            smoother.newest = untried
            if system.fit.inliers.mean() > FITS:
                break
        self._has_map_moved = False
        system = smoother.optimise(neighbours, in_map, ignored, self.is_fixed, width)
        if has_jumped := localiser.review(neighbours, in_map, self._seconds):
            system = smoother.optimise(neighbours, in_map, ignored, self.is_fixed, width)
        self._update_covariance(q)
        # A point, a range or a bearing leaves so much to the odometry that its true drift matters.
        if (system.rows.kind[len(system.rows) - smoother.untried :] > POSE).any():
            smoother.learn_drift(self._seconds)
        links = {} if is_moving else self._links.update(system, smoother.peers)
        prior = links.pop(None, None)
        front_end.links = View({peer: link for peer, link in links.items() if peer}, prior)
        inspector, robust = front_end.inspector, front_end.settings.robust
        if not has_jumped:
            inspector.work(self.findings.suspects, neighbours, self._seconds)
        self.findings = findings(localiser, inspector.mistakes, self._fixed is not None, robust)
        self.findings.causes.extend(front_end.faults())
        if (
            not localiser.open
            and self.covariance[: self._space.axes].diagonal().max() > KNOWN_SIGMAS[0] ** 2
        ):
            self.findings.causes.append(Open.POSITION.value)
        return has_jumped or (follows and not is_moving)

    def base_pose(self, estimate: Array) -> tuple[Array, Array] | None:
        """Return map←base at the newest odometry, and its covariance on the base's own axes.

        `space.to_ros` and `space.covariance_to_ros` convert the result.
        """
        space, window = self._space, self._smoother.window
        if not self._front_end.settings.moving:
            return estimate, self.covariance
        if (drift := self._front_end.matcher.odometry.drift()) is None or not window.moves:
            return None
        ahead = space.inverse_adjoint(space.between(self._stated_at[0], drift.pose))
        to_base = space.inverse_adjoint(drift.pose)
        since = to_base @ (drift.covariance - self._stated_at[1]) @ to_base.T
        covariance = ahead @ self.covariance @ ahead.T + since
        return space.compose(estimate, drift.pose), (covariance + covariance.T) / 2

    def range_bias(self) -> dict[str, float]:
        """Return the radio's offset and scale with their sigmas, or nothing before ranges tell."""
        system, found = self._smoother.system, {}
        if system is None or not system.has_ranges or self._localiser.open:
            return {}
        for axis, name in enumerate(("offset", "scale")):
            given = getattr(self._front_end.settings, f"range_{name}")
            found[name] = float(axis + self._smoother.window.bias[axis]) if given is None else given
            variance = self._smoother.window.bias_variances[axis]
            found[f"{name}_sigma"] = math.sqrt(variance) if given is None else 0.0
        return found

    def misfits(self) -> list[float]:
        """Return for each link the key of its peer, and its newest reading's misfit in sigmas."""
        if (system := self._smoother.system) is None:
            return []
        sizes = rounded(np.sqrt(system.fit.squares / system.rows.dof), np.float16)
        newest = dict(zip(system.others.slots.tolist(), sizes.tolist(), strict=True))
        peers = self._smoother.peers
        return [x for slot, size in newest.items() if slot for x in (key_of(peers[slot - 1]), size)]

    def _update_covariance(self, q: float) -> None:
        localiser, window, system = self._localiser, self._smoother.window, self._smoother.system
        assert system
        is_first, self._drawn_for = self._drawn_for != localiser.jumps, localiser.jumps
        is_doubtful = localiser.open or localiser.rival or self._was_doubtful
        if self._is_moving and not (is_first or is_doubtful or self._seconds >= self._draws_due):
            return
        self._draws_due, self.draws_taken = self._seconds + DRAWS_PERIOD, self.draws_taken + 1
        self._was_doubtful = bool(localiser.open or localiser.rival)
        self._stated_at = window.odometry[-1].copy(), window.covariances[-1].copy()
        if localiser.is_root and not window.moves and not self.is_fixed:  # The frame is its own.
            self.covariance, self._is_settled = np.zeros(self.covariance.shape), True
            return
        before = window.errors, window.bias_errors
        hurries = not self._is_moving and localiser.age(self._seconds) < HURRY
        self._is_settled = system.step_draws(q, is_first, MOMENTUM * hurries) < DRAWS_REST
        self.is_outdated = hurries and not self._is_settled
        if self._is_settled and not self._is_moving:
            window.errors, window.bias_errors = before
        self.covariance, window.bias_variances = system.stated()
        if self.ranges_only and not self.is_fixed:
            axes = self._space.axes
            self.covariance[axes:] = self.covariance[:, axes:] = 0.0
            self.covariance[axes:, axes:] = NO_HEADING * np.eye(self._space.dim - axes)
        if localiser.open:
            self.covariance = localiser.open.spread
        elif localiser.rival:
            rival = self._space.compose(localiser.rival.found.pose, window.odometry[-1])
            offset = self._space.local(window.base, rival)
            self.covariance = self.covariance + np.outer(offset, offset)
