"""A fixed-lag smoother of one node: marginalise, add, optimise."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.smoother.calibration import Calibration, remount
from grds_ros.smoother.draws import seed_of
from grds_ros.smoother.factors import Factors
from grds_ros.smoother.readings import Readings, Source
from grds_ros.smoother.summary import Mapped, Neighbour
from grds_ros.smoother.system import Others, System
from grds_ros.smoother.window import Drift, Window

HORIZON = 90.0
"""Seconds of readings in a window. It is what remembers that robots' errors are shared."""
MAX_READINGS = 1000
"""Where they come faster the window is shorter, so a node's cost has a bound."""
LEAST_DRIFT_SCALE = 0.01
"""Odometry is believed to be at most ten times better than configured."""
DRIFT_PERIOD = 1.0
"""Seconds between two estimates of that."""
MARGIN = 2.5
"""Wheels err in bursts and by their scale, which a window's misfit shows only in part. So that
counts so many times."""
NOBODY = -1
"""The slot of a far end that cannot be used."""


class Smoother:
    """A peer's readings go when none has come for `lifetime` seconds, unless that is 0."""

    def __init__(
        self, space: PoseSpace, name: str, lifetime: float = 0.0, calibrate: Collection[str] = ()
    ) -> None:
        self.space = space
        self.window = Window(
            space, seed_of(name), Calibration(space, calibrate) if calibrate else None
        )
        self.readings = Readings(space, name)
        self.system: System | None = None
        """The last linearisation, unless the window has been placed anew."""
        self.peers: list[str] = []
        """The neighbours in it, in the order of their slots."""
        self.untried = 0
        """How many of its last rows were new."""
        self.is_corrected = False
        """Whether the window has moved as a whole since."""
        self.landmarks: Mapping[str, Mapped] = {}
        """Those that the map has placed."""
        self.unmapped_since = math.inf
        """Readings from this time on may close a loop that the map has yet to take in."""
        self._lifetime = lifetime
        self.newest = 0
        """How many readings have come since."""
        self._drift_due = 0.0

    def marginalise(
        self,
        neighbours: Mapping[str, Neighbour],
        seconds: float,
        lasting: Collection[str],
        unseen_by: Collection[str],
    ) -> None:
        """Let old keyframes and readings go, and keep what they said as the prior.

        The labels in `lasting` outlive the lifetime. The peers `unseen_by` have forgotten their
        readings of this node.
        """
        window, system, rows = self.window, self.system, self.readings.rows
        times = np.sort(rows.time[rows.moves])
        oldest = max(
            seconds - HORIZON, times[-MAX_READINGS] if len(times) > MAX_READINGS else -math.inf
        )
        first = min(int(np.searchsorted(window.times, oldest)), len(window) - 1)
        stale = self._stale(seconds, lasting)
        stale |= np.array([s.incoming and s.peer in unseen_by for s in self.readings.sources], bool)

        def are_gone(rows: Factors) -> Mask:
            return np.asarray(
                stale[rows.sources] | (rows.moves & (rows.time < oldest - 2 * window.moves))
            )

        if system is not None:
            held, links = system.rows, ~system.others.are_exact & system.rows.moves
            leaving = held.moves & (
                are_gone(held) | (self._slots(held, neighbours, True)[0] == NOBODY)
            )
            weights = system.weights * links
            if weights @ leaving > weights.sum() / 2:
                # What a node knew by its main links is surest where it last had them.
                first = max(first, int(system.keys[leaving & links].max()))
            leaving |= system.keys < first
            if first or leaving.any():
                staying = len(np.unique(system.others.slots[links & ~leaving]))
                memory = weights @ leaving / max(weights.sum(), 1e-300) / (1 + staying)
                window.prior = system.marginal(first, leaving, float(memory))
        elif first:
            window.prior = None
        window.cut(first)
        self.readings.drop(are_gone(rows) | (rows.drifts()[0] < window.since))
        self.system = None

    def add(self, drift: Drift | None, seconds: float) -> None:
        """Take the odometry until now, and the readings that have come."""
        if drift is not None:
            self.window.extend(drift, seconds)
        self.newest = self.readings.merge()
        self.readings.release()

    def optimise(
        self,
        neighbours: Mapping[str, Neighbour],
        in_map: bool,
        ignored: Collection[str],
        is_fixed: bool,
        width: float = 1.0,
    ) -> System:
        """Linearise. Readings with `ignored` neighbours are judged, but do not pull."""
        self.window.recentre()
        rows, others, self.peers, used = self.usable(neighbours, in_map)
        muted = np.array([False, *(peer in ignored for peer in self.peers)])[others.slots]
        self.untried = int(used[len(used) - self.newest :].sum())
        if self.landmarks:
            self.untried = max(self.untried, int((rows.time >= self.unmapped_since).sum()))
        self.newest, self.is_corrected = 0, False
        self.system = System(self.window, rows, others, is_fixed, muted, width)
        return self.system

    def linked(self, neighbours: Mapping[str, Neighbour]) -> list[str]:
        """Return the neighbours with which it shares readings, in the order of their slots."""
        return sorted({source.peer or "" for source in self.readings.in_use()} & neighbours.keys())

    def usable(
        self, neighbours: Mapping[str, Neighbour], in_map: bool, among: Mask | None = None
    ) -> tuple[Factors, Others, list[str], Mask]:
        """Return the readings that both ends' windows cover, their far ends, and which they are."""
        rows = self.readings.rows
        slots, peers = self._slots(rows, neighbours, in_map)
        used = (slots != NOBODY) & (rows.drifts()[0] >= self.window.since)
        used &= True if among is None else among
        rows, slots, linked = rows[used], slots[used], [neighbours[peer] for peer in peers]
        remount(rows, slots, self.window.mountings(), [each.mountings for each in linked])
        others = Others(rows, slots, linked)
        sources = self.readings.sources
        if placed := [k for k, each in enumerate(sources) if each.mapped and self.can_use(each)]:
            poses, draws = zip(*(self.landmarks[sources[k].label] for k in placed), strict=True)
            numbers = np.zeros(len(sources), dtype=np.intp)
            numbers[placed] = 1 + np.arange(len(placed))
            others.mapped = numbers[rows.sources]
            others.mapped_draws = np.concatenate([others.mapped_draws, draws])
            rows.far[others.mapped > 0] = np.array(poses)[others.mapped[others.mapped > 0] - 1]
        return rows, others, peers, used

    def can_use(self, source: Source) -> bool:
        """Return False for a landmark that has no place yet."""
        return not source.mapped or source.label in self.landmarks

    def restart(self, pose: Array, since: float = -math.inf) -> None:
        """Place the window anew. A robot forgets all readings from before a time."""
        window, rows = self.window, self.readings.rows
        if window.moves and since > -math.inf:
            window.cut(min(int(np.searchsorted(window.times, since)), len(window) - 1))
            self.readings.drop((rows.time < since) | (rows.drifts()[0] < window.since))
            window.drift_scale = 1.0
        window.place(pose)
        if window.moves and since > -math.inf:
            window.bias = window.bias_centre.copy()
        self.system = None

    def forget_past(self, sparing: Collection[str]) -> None:
        """Have a robot forget all its readings until now, but those of some labels."""
        if self.window.moves:
            self.window.cut(len(self.window) - 1)
            self.readings.forget([source.label not in sparing for source in self.readings.sources])
            rows = self.readings.rows
            rows.target_drift[:] = np.maximum(rows.target_drift, self.window.since)

    def correct(self, correction: Array, origin: Array) -> None:
        """Move the whole window: see `Window.move`."""
        self.window.move(correction, origin)
        self.is_corrected = True

    def learn_drift(self, seconds: float) -> None:
        """Scale the odometry's variance by its misfit over its redundancy (Helmert's estimate)."""
        system, window = self.system, self.window
        if system is None or len(window) < 3 or seconds < self._drift_due:
            return
        self._drift_due = seconds + DRIFT_PERIOD
        count, dim, (misfit, stiffness) = len(window), self.space.dim, system.odometry_misfit()
        inverse = system.solve(np.eye(len(system.hessian)))[system.frames, system.frames].reshape(
            count, dim, count, dim
        )
        keys = np.arange(count - 1)
        uncertain = np.diff(np.diff(inverse, axis=0), axis=2)[keys, :, keys]
        redundancy = (count - 1) * dim - np.einsum("kij,kji->", stiffness, uncertain)
        square = np.einsum("ki,kij,kj->", misfit, stiffness, misfit)
        ratio = (MARGIN * square + 0.5) / (max(redundancy, 0.0) + 0.5)  # 1 with no evidence.
        window.drift_scale = float(np.clip(window.drift_scale * ratio, LEAST_DRIFT_SCALE, 1.0))

    def _slots(
        self, rows: Factors, neighbours: Mapping[str, Neighbour], in_map: bool
    ) -> tuple[Indices, list[str]]:
        sources = self.readings.sources
        peers = self.linked(neighbours)
        slot_of = {None: 0 if in_map else NOBODY} | {peer: k + 1 for k, peer in enumerate(peers)}
        by_source = [slot_of.get(s.peer, NOBODY) if self.can_use(s) else NOBODY for s in sources]
        slots = np.array(by_source, dtype=np.intp)[rows.sources]
        since = np.array([-math.inf, *(neighbours[peer].summary.since for peer in peers), math.inf])
        return np.where(rows.drifts()[1] >= since[slots], slots, NOBODY), peers

    def _stale(self, seconds: float, lasting: Collection[str]) -> Mask:
        """Mark the sources that have timed out. A robot's readings of the map never do."""
        sources, rows = self.readings.sources, self.readings.rows
        if not self._lifetime:
            return np.zeros(len(sources), dtype=bool)
        fresh = {sources[k].label for k in rows.sources[rows.time >= seconds - self._lifetime]}
        return np.array(
            [
                not (s.incoming or s.label in fresh or s.label in lasting)
                and not (s.peer is None and self.window.moves)
                for s in sources
            ],
            dtype=bool,
        )
