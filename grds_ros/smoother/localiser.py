"""Whether a node has the right pose: its start, its relocalisation, and what speaks for it."""

import math
import random
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.spaces import Array
from grds_ros.measurements.kinds import RANGE
from grds_ros.smoother.datum import free_axes
from grds_ros.smoother.factors import Factors
from grds_ros.smoother.faults import Fault, likeliest_fault
from grds_ros.smoother.integrity import (
    CONTRADICTS,
    LOST,
    REMEMBERED,
    SINGLE,
    SUSPECT,
    Tallies,
    Tally,
    route,
    unhealthy_sources,
)
from grds_ros.smoother.readings import Source
from grds_ros.smoother.search import APART, MAX_ROWS, TIE, Found, search, votes_for
from grds_ros.smoother.smoother import Smoother
from grds_ros.smoother.summary import Neighbour, State
from grds_ros.smoother.system import OUT_OF_REACH, System

SEARCH_PERIOD, FAULT_PERIOD = 0.39, 1.99
"""Seconds between two searches, and between two tests for faults."""
LONGEST_SPAN = 30.0
"""Seconds of readings in a search. It begins with `lost_after`, and takes more while it is open."""
SETTLING = 0.79
"""Seconds for which a pose is new at least, so that a wrong first reading meets its successors."""
UNCONFIRMED_FOR, JUMPED_FOR = 10.0, 30.0
"""Seconds after a start, and after a jump, for which it waits for confirmation at most."""
FITS = 0.7
"""The share of the votes that a better pose must have. The rest may be outliers."""
ONE_SOURCE = 2.5
"""A robot waits so many times longer before it jumps on the word of one source."""
FOLLOWER = 0.1
"""The vote of a neighbour that may only have followed this node."""

Neighbours = Mapping[str, Neighbour]


class Rival(NamedTuple):
    """A pose that readings agree on which the estimate rejects."""

    found: Found
    sources: int
    wins: bool


class Localiser:
    """Call `enter` until the node has a pose, and `review` after each linearisation."""

    def __init__(self, smoother: Smoother, lost_after: float, robust: bool) -> None:
        self.smoother = smoother
        self.jumps = 0
        self.depth = float(LOST)
        self.is_new = self.has_jumped = self.is_root = self.is_datum = False
        """A root defines its frame. A datum takes a freedom that its frame has left."""
        self.open: Found | None = None
        self.rival: Rival | None = None
        self.fault: Fault | None = None
        self.tallies: Tallies | None = None
        self.rests_on: list[str] = []
        self.knows_map = False
        """Whether a reading of the map has placed it."""
        self._lost_after, self._robust = lost_after, robust
        self._span = lost_after
        self._rank = self.depth
        self._placed_at = self._search_due = self._fault_due = 0.0
        self._lost_at = math.inf
        self._is_told = False
        self._searched_on: object = None
        self._coin = random.Random(smoother.window.seed)

    @property
    def by_source(self) -> dict[Source, Tally]:
        """The last tallies."""
        return self.tallies.by_source if self.tallies else {}

    @property
    def is_busy(self) -> bool:
        """Whether time alone may change its findings."""
        return self.is_new or self._lost_at < math.inf

    def age(self, seconds: float) -> float:
        """Return the seconds since it was last placed."""
        return seconds - self._placed_at

    def state(self, doubted: bool) -> State:
        """Return what neighbours are told."""
        axes = self.smoother.space.axes
        spread = math.sqrt(abs(self.open.spread[:axes, :axes].trace())) + 1e-3 if self.open else 0
        return State(self.depth, self.is_new, doubted, float(np.float16(min(spread, 1e4))))

    def is_upstream(self, tally: Tally) -> bool:
        """Return whether a source is no further from the map than this node was."""
        return tally.depth <= self._rank

    def ignored(self, neighbours: Neighbours, doubted: bool) -> set[str]:
        """Return the unhealthy neighbours that this node can do without."""
        is_sound = not doubted and self._has_sound_source(neighbours)
        return {
            peer
            for peer, each in neighbours.items()
            if each.state.doubted and (is_sound or each.state.depth >= LOST > self.depth)
        }

    def start(self, pose: Array, seconds: float, is_root: bool = False) -> None:
        """Take a pose that no search has found: a given one, or the origin of a new frame."""
        self._place(pose, seconds)
        self.open, self.is_root, self.is_datum, self._is_told = None, is_root, False, True
        self.depth = self._rank = 0.0 if is_root else float(REMEMBERED)
        self.has_jumped, self.is_new = False, self.is_new and not is_root

    def enter(self, neighbours: Neighbours, in_map: bool, seconds: float) -> bool:
        """Look for this node's pose in the frame of some neighbours. Return whether it has one."""
        self._span, self._rank = self._lost_after, float(LOST)
        if (searched := self._search(neighbours, in_map, has_pose=False)) is None:
            return False
        found, rows, _ = searched
        self._place(found.pose, seconds)
        self.is_root = self.is_datum = self.has_jumped = self._is_told = self.knows_map = False
        self.open = found if found.open else None
        self.depth = self._rank = SINGLE + min(self._depths(rows, neighbours))
        return True

    def review(self, neighbours: Neighbours, in_map: bool, seconds: float) -> bool:
        """Judge the last linearisation. Return whether the pose has jumped, which outdates that."""
        smoother, system = self.smoother, self.smoother.system
        assert system
        self.tallies = Tallies(system, smoother.readings.sources, smoother.untried)
        tallies = self.tallies.by_source
        upstream = [source for source, each in tallies.items() if self.is_upstream(each)]
        against = max([self.tallies.evidence(upstream), *(tallies[s].evidence for s in upstream)])
        self.knows_map |= any(s.peer is None and each.agrees for s, each in tallies.items())
        if not self.is_root:
            self._find_depth(upstream, against)
            if tallies:
                states = {peer: each.state for peer, each in neighbours.items()}
                self.rests_on = unhealthy_sources(tallies, states, self.depth)
        if seconds >= self._fault_due and self._robust and not self.open:
            self._fault_due = seconds + FAULT_PERIOD
            self._test_faults(system)
        contradicted = sum(each.contradicts for each in tallies.values())
        if (
            system.is_fixed
            or self.is_root
            or not (self.open or (self._robust and (against >= SUSPECT or contradicted > 1)))
        ):
            self.rival, self._lost_at, self._span = None, math.inf, self._lost_after
        elif self._is_search_due(system, seconds) and self._relocalise(
            neighbours, in_map, against, seconds
        ):
            return True
        if self.is_new and not self.open and self._lost_at == math.inf:
            self.is_new = not self._is_confirmed(neighbours, upstream, self.age(seconds))
            self.has_jumped &= self.is_new
        return False

    def _is_search_due(self, system: System, seconds: float) -> bool:
        """Among still devices the answer changes only with a neighbour's jump or depth."""
        if system.rows.are_static and not self.open:
            lost = [source for source, each in self.by_source.items() if each.contradicts]
            heard = [
                (n.summary.tag, n.state.depth <= self._rank, n.state.depth < LOST)
                for n in system.others.neighbours
            ]
            before, self._searched_on = self._searched_on, (lost, heard, self.jumps)
            is_due = before != self._searched_on or seconds >= self._search_due + 4 * SEARCH_PERIOD
        else:
            is_due = seconds >= self._search_due
        self._search_due = seconds + SEARCH_PERIOD if is_due else self._search_due
        return is_due

    def _has_sound_source(self, neighbours: Neighbours) -> bool:
        doubted = {peer for peer, each in neighbours.items() if each.state.doubted}
        return any(
            each.agrees and each.depth < self.depth and source.peer not in doubted
            for source, each in self.by_source.items()
        )

    def _find_depth(self, upstream: list[Source], against: float) -> None:
        """While its sources contradict it, a node keeps its rank, so its followers stay behind."""
        tallies = self.by_source
        if against >= CONTRADICTS or self._lost_at < math.inf:
            depth = route(tallies[source] for source in upstream)
            self.depth = LOST if depth == math.inf or self._lost_at < math.inf else depth
            return
        depth = min(route(tallies.values()), REMEMBERED if self.knows_map else math.inf)
        self.depth = self._rank = max(self._rank, REMEMBERED) if depth == math.inf else depth

    def _test_faults(self, system: System) -> None:
        """Followers have taken on this node's errors, as its map has. So only others are asked."""
        smoother = self.smoother
        depths = np.array([0.0, *(each.state.depth for each in system.others.neighbours)])
        muted = (depths[system.others.slots] > self._rank) | (system.weights == 0)
        muted |= system.others.mapped > 0
        fault = None
        if system.rows.moves[~muted].any():
            if muted.any():
                system = system.of_rows(~muted)
            fault = likeliest_fault(system, smoother.readings.sources)
        self.fault = fault if fault and fault.excess > (0.5 if self.fault else 1.0) else None

    def _is_confirmed(self, neighbours: Neighbours, upstream: list[Source], age: float) -> bool:
        """Sources that are confirmed themselves must have measured the pose three times over."""
        tallies, dim = self.by_source, self.smoother.space.dim
        if age < SETTLING or any(SUSPECT <= tallies[s].evidence < CONTRADICTS for s in upstream):
            return False
        sure = [
            tallies[source]
            for source in upstream
            if tallies[source].agrees and source.peer not in _new_among(neighbours)
        ]
        if self.has_jumped:
            return len(sure) > 1 or age >= JUMPED_FOR
        is_measured = sum(each.inliers for each in sure) >= 3 * dim or (
            sure and not self.smoother.window.moves
        )
        is_given = self._is_told and all(tallies[source].agrees for source in upstream)
        return bool(is_measured) or is_given or age >= UNCONFIRMED_FOR

    def _relocalise(
        self, neighbours: Neighbours, in_map: bool, against: float, seconds: float
    ) -> bool:
        smoother, window = self.smoother, self.smoother.window
        if (searched := self._search(neighbours, in_map, has_pose=True)) is None:
            return False
        found, rows, votes = searched
        support, total = votes_for(rows, np.array([found.inliers, np.ones(len(rows), bool)]), votes)
        fits = support >= FITS * total
        span, self._span = self._span, self._lost_after
        if found.open and (fits or self.open):
            self._span = min(2 * span, LONGEST_SPAN)
        if self.open:
            self.open = found if found.open and not self.is_datum else None
            error = smoother.space.local(
                window.base, smoother.space.compose(found.pose, window.odometry[-1])
            )
            moves = error @ np.linalg.lstsq(found.covariance, error, rcond=None)[0] > APART**2
            moves &= self._coin.random() < 0.5  # Two that follow each other could swap for ever.
            if moves or not self.open:
                self._place(found.pose, seconds)
            if found.open and self.is_datum:
                window.hold(free_axes(found.covariance, smoother.space.axes))
            return bool(moves) or not self.open
        assert smoother.system
        held = smoother.system
        keys, held_keys = (each.serial * 1e4 + each.source for each in (rows, held.rows))
        now = np.isin(keys, held_keys[held.fit.cauchy > OUT_OF_REACH])
        gained = found.inliers & ~now
        sources = int(votes_for(rows, gained, np.ceil(votes - FOLLOWER)) + 1 - TIE)
        refuted = [
            self.by_source.get(smoother.readings.sources[k])
            for k in set(rows.sources[gained & (votes > FOLLOWER)])
        ]
        denied = sum(bool(each and each.contradicts) for each in refuted)
        # One pose fits any one reading, so a robot asks for three times what would fix it.
        is_shown = not window.moves or bool(rows.dof @ found.inliers >= 3 * smoother.space.dim)
        # Obstacles explain ranges that read long as well as another pose does.
        is_long = (held.rows.kind == RANGE) & (held.fit.values[:, 0] < 0)
        is_shown &= against >= CONTRADICTS or not np.isin(keys[gained], held_keys[is_long]).all()
        gain = support - votes_for(rows, now, votes)
        wins = bool(gain > TIE and is_shown and (fits or not window.moves))
        self.rival = Rival(found, sources, wins) if wins or (is_shown and denied > 1) else None
        self._lost_at = min(self._lost_at, seconds) if wins else math.inf
        wait = self._lost_after * (1 if sources > 1 else ONE_SOURCE)
        # It follows at once where its own pose is a first guess, or where its sources have jumped.
        leaders = {
            smoother.readings.sources[k].peer for k in rows.sources[gained & (votes > FOLLOWER)]
        }
        is_start = self.is_new and not (self._is_told or self.has_jumped)
        is_start |= leaders <= _new_among(neighbours)
        if not window.moves and not rows.moves.any():
            wait = SEARCH_PERIOD
        # A wrong mounting puts the best pose elsewhere at every turn, and a jump would hide that.
        if not wins or (found.open and not is_start) or (self.fault and not is_start):
            return False
        if not is_start and (
            seconds - self._lost_at < wait - SEARCH_PERIOD
            or (window.moves and against < CONTRADICTS)
        ):
            return False
        if not window.moves and self._coin.random() < 0.5:  # As above. It tries again at once.
            self._searched_on = None
            return False
        self._place(found.pose, seconds, since=float(rows.time.min()))
        self.open, self.has_jumped = found if found.open else None, window.moves and not is_start
        self.depth = self._rank = SINGLE + min(self._depths(rows[found.inliers], neighbours))
        return True

    def _search(
        self, neighbours: Neighbours, in_map: bool, has_pose: bool
    ) -> tuple[Found, Factors, Array] | None:
        """Return what the latest readings say, those readings, and the vote of each."""
        smoother, every = self.smoother, self.smoother.readings.rows
        if has_pose and not self.open:
            neighbours = {peer: each for peer, each in neighbours.items() if peer in smoother.peers}
        used = smoother.usable(neighbours, in_map)[3]
        if not used.any():
            return None
        used &= ~every.moves | (every.time >= every.time[used].max() - self._span)
        count = int(used.sum())
        if count > MAX_ROWS:
            thinned = np.random.default_rng(count).permutation(np.flatnonzero(used))[MAX_ROWS:]
            used[thinned] = False
        rows, others, peers, _ = smoother.usable(neighbours, in_map, used)
        rows.share[:] *= count / len(rows)
        states = [State(0.0, False, False, 0.0), *(neighbours[peer].state for peer in peers)]
        sources = [smoother.readings.sources[number] for number in rows.sources]
        votes = np.array(
            [self._vote(s, states[k]) for s, k in zip(sources, others.slots, strict=True)]
        )
        trusted = np.array([not each.spread for each in states])[others.slots]
        if rows.are_static:
            # A cluster that began from one wrong reading agrees with itself, but lies deeper.
            # So a vote is halved with each unconfirmed step from the map.
            depths = np.array([each.depth for each in states])[others.slots]
            votes = votes * np.maximum(0.5 ** ((depths - depths.min()) / SINGLE), 0.01)
            trusted[:] = True
        return search(smoother.window, rows, others, votes, trusted, has_pose), rows, votes

    def _vote(self, source: Source, state: State) -> float:
        """A deeper neighbour that contradicts this node has evidently not followed it."""
        if state.spread or state.depth >= LOST:
            return FOLLOWER
        tally = self.by_source.get(source)
        return (
            1.0
            if state.depth <= self._rank or self.open or (tally and tally.contradicts)
            else FOLLOWER
        )

    def _depths(self, rows: Factors, neighbours: Neighbours) -> list[float]:
        peers = {self.smoother.readings.sources[number].peer for number in rows.sources}
        return [LOST, *(0.0 if peer is None else neighbours[peer].state.depth for peer in peers)]

    def _place(self, pose: Array, seconds: float, since: float = -math.inf) -> None:
        self.smoother.restart(pose, since)
        self.jumps += 1
        self.is_new, self._placed_at, self._lost_at = self._robust, seconds, math.inf
        self.rival = self.fault = self.tallies = None
        self.rests_on = []


def _new_among(neighbours: Neighbours) -> set[str]:
    return {peer for peer, each in neighbours.items() if each.state.is_new}
