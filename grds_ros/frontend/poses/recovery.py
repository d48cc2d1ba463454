"""Notice that a node is lost, and say where it should start again."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.base import NO_DEPTH, Neighbour
from grds_ros.frontend.poses.aligned import TimeAligned
from grds_ros.frontend.poses.condense import guesses
from grds_ros.frontend.poses.confirmation import (
    SINGLE,
    Challenge,
    Witness,
    challenge,
    depth_by,
    hangs,
    refined,
    supporters,
)
from grds_ros.frontend.poses.consensus import CLOSER, NEAR, Hypothesis, disputes, judge
from grds_ros.frontend.poses.matching import INITIAL_POSE
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.geometry.linalg import weaken
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.loss import REJECTED_BELOW, cauchy_weight

PATIENCE = 2.5
"""A hypothesis that nothing confirms must insist for this many times `lost_after`."""
CALM = 5.0
"""No rejected reading has a smaller squared distance, under its robust weight."""
ADRIFT = 10
"""Checks for which no agreeing reading may lead to an anchor. A depth travels one link a check."""
MOST = 0.6
"""The share of its own readings that must accept a new pose: more than one target of two."""
UNWEIGHED = 1e-4
"""A neighbour's factor with this share of the others' information has had no estimate yet."""
DOWNSTREAM_WEIGHT = 0.3
"""The vote of a neighbour that is less certain than this node, whose echo it may be."""
ECHOES = 2
"""All of a robot's followers together vote as so many. Else a few of them would outvote the second
of two landmarks, and hold it in a local minimum that fits the first."""


class Evidence(NamedTuple):
    """The newest readings that bear on a node's state."""

    of_map: Mapping[str, TimeAligned]
    of_peers: Mapping[str, TimeAligned]
    neighbours: Mapping[str, Neighbour]
    unsure: set[str]
    """The neighbours that doubt their own poses."""
    robots: set[str]
    """The neighbours that move."""
    covariance: Array | None
    """This node's own."""
    rejects: bool
    """Whether this node rejects any of its own readings."""
    held: Mapping[str | None, Sequence[TimeAligned]]
    """All readings, of each peer and of the map."""
    is_anchor: bool
    """Whether it is a soft anchor by its parameters."""
    is_new: bool
    """Whether it has only just started from a reading, so that its pose deserves no patience."""


class _Claim(NamedTuple):
    """A factor on this node's state, by way of a peer or of the map."""

    time: float
    peer: str | None
    factor: Difference
    dof: int | None
    """None if a neighbour has given the factor its robust weight already."""


def _factor(space: PoseSpace, reading: TimeAligned, z: Array) -> Difference:
    return Difference(*reading.measurement.as_difference(space, z))


def _is_whole(factor: Difference) -> bool:
    """Return whether a factor fixes all of a pose, which that of a point does not."""
    information = factor.information
    roots = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    return bool(np.linalg.det(information / np.outer(roots, roots)) > 1e-12)


def _is_downstream(peer: str, evidence: Evidence) -> bool:
    ours, theirs = evidence.covariance, evidence.neighbours[peer].covariance
    return ours is not None and bool(np.linalg.det(theirs) > np.linalg.det(ours))


def _with_few_echoes(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    share = ECHOES / max(sum(each.weight < 1 for each in hypotheses), ECHOES)
    return [h._replace(weight=h.weight * share) if h.weight < 1 else h for h in hypotheses]


def _is_trusted(claim: _Claim, evidence: Evidence) -> bool:
    """Another robot's factor may be one old mistake, which only looks new as that robot moves."""
    if claim.dof is None and claim.peer in evidence.robots:
        return False
    return claim.peer not in evidence.unsure


class Recovery:
    """A fixed device follows the majority at once; a robot once the majority has lasted."""

    def __init__(self, space: PoseSpace, settings: PoseSettings) -> None:
        self._space = space
        self._settings = settings
        self._outvoted_since = self._alone_since = math.inf
        self._proposed: Array | None = None
        self._heard: dict[str, tuple[bytes, float]] = {}
        self._adrift = 0
        self.depth = NO_DEPTH
        self.contested = self.hangs = False
        """Of a fixed device: see `confirmation`."""
        self.incoming: dict[str, bool] = {}
        """Of a fixed device: whether each fixed neighbour's reading of it agrees."""

    @property
    def sure(self) -> bool:
        """Whether some recent reading supports the estimate, or at least none rejects it."""
        return self._alone_since == math.inf

    def check(self, x: Array, evidence: Evidence, seconds: float) -> Array | None:
        """Return the state to restart from, if the node is lost."""
        settings = self._settings
        heard = self._incoming(evidence, seconds)
        calm = settings.robust and not evidence.rejects
        calm = calm and all(self._square(each.factor, x) < CALM for each in heard)
        heard += [] if calm else self._own(x, evidence)
        witnesses = self._witnesses(x, heard, evidence, calm)
        if (confirmed := self._confirm(x, witnesses, evidence)) is not None:
            return confirmed
        if calm or not heard:
            self._outvoted_since = self._alone_since = math.inf
            return None
        patience, time = 0.0, seconds
        if settings.moving:
            # Only new readings let time pass: one wrong frame cannot win by being the last.
            patience, time = settings.lost_after, max(each.time for each in heard)
            heard = [each for each in heard if each.time >= time - patience]
        hypotheses = [self._hypothesis(x, each, evidence) for each in heard]
        if settings.moving:
            hypotheses = _with_few_echoes(hypotheses)
        disputing, better = judge(self._space, x, hypotheses, settings.robust)
        if better is None or not self._is_proposed_again(x, better, hypotheses):
            self._outvoted_since = math.inf if better is None else time
        self._proposed = better
        alone = settings.robust and disputing.all()
        self._alone_since = min(self._alone_since, time) if alone else math.inf
        if time - self._outvoted_since < (0.0 if evidence.is_new else patience):
            trusted = [each for each in heard if _is_trusted(each, evidence)]
            if not trusted or time - self._alone_since < PATIENCE * settings.lost_after:
                return None
            better = max(trusted, key=lambda each: each.time).factor.value
            better = self._best_for_own([better, *self._alignments(evidence)], x, evidence)
        elif better is not None and settings.moving:
            better = self._best_for_own([better], x, evidence)
        elif better is not None and settings.robust:
            better = self._worth_jump(better, witnesses)
        if better is not None:
            self._outvoted_since = self._alone_since = math.inf
            self.depth, self.contested = NO_DEPTH, False
        return better

    def _witnesses(
        self, x: Array, claims: list[_Claim], evidence: Evidence, calm: bool
    ) -> list[Witness]:
        """Return a fixed device's readings of whole poses, to or from things that stand still."""
        space, neighbours = self._space, evidence.neighbours
        if self._settings.moving:
            return []
        claims = [each for each in claims if each.peer not in evidence.robots]
        own = [*evidence.of_map.values(), *evidence.of_peers.values()]
        turns = [each.factor.information[-1, -1] for each in claims if each.dof is None]
        full = max([*turns, *(r.measurement.information[-1, -1] for r in own)], default=0.0)
        found, self.incoming = [], {}
        for _, peer, factor, dof in claims:
            square, turn = self._square(factor, x), factor.information[-1, -1]
            agrees = cauchy_weight(square, space.dim) >= REJECTED_BELOW
            if dof is None and peer is not None:
                agrees = not disputes(square, space.dim) and turn > UNWEIGHED * full
                self.incoming[peer] = agrees
                if not agrees and turn > 0:  # Its robust weight hides how wrong it is.
                    factor = Difference(factor.value, factor.information * (full / turn))
            if _is_whole(factor):
                found.append(Witness(factor, 0 if peer is None else neighbours[peer].depth, agrees))
        if calm:  # All of its own agree, so their factors are not needed.
            depths = [0 for r in evidence.of_map.values() if r.measurement.is_complete]
            depths += [
                neighbours[peer].depth
                for peer, r in evidence.of_peers.items()
                if peer in neighbours and r.measurement.is_complete and not r.moves
            ]
            found += [Witness(Difference(x, np.empty(0)), depth, True) for depth in depths]
        return found

    def _confirm(self, x: Array, witnesses: list[Witness], evidence: Evidence) -> Array | None:
        """Find the depth of the estimate, and return a pose whose depth is clearly less."""
        is_root = evidence.covariance is not None and not evidence.covariance.any()
        self.depth = depth_by(each.depth for each in witnesses if each.agrees)
        if evidence.is_anchor or is_root:
            self.depth = 0
        rival = challenge(self._space, x, witnesses)
        self.contested = rival.contested
        self.hangs = self.depth >= SINGLE and hangs(witnesses)
        self._adrift = self._adrift + 1 if self.depth == NO_DEPTH else 0
        if self._adrift > ADRIFT and rival.depth == NO_DEPTH and witnesses:
            nearest = min(witnesses, key=lambda each: each.depth)  # One is better than none.
            rival = Challenge(False, nearest.factor.value, depth_by([nearest.depth]))
        is_better = self._settings.robust and rival.depth + SINGLE // 2 <= self.depth
        if rival.pose is None or not is_better:
            return None
        self.depth, self.contested = NO_DEPTH, False
        return refined(self._space, rival.pose, witnesses)

    def _worth_jump(self, pose: Array, witnesses: list[Witness]) -> Array | None:
        """Return where a fixed device should go, given the pose that the majority is for.

        Not anywhere if the estimate is better confirmed, or so near that steps will get there.
        """
        there = supporters(self._space, pose, witnesses)
        is_confirmed = self.depth < min(SINGLE, depth_by(w.depth for w in there) - SINGLE // 2)
        if is_confirmed or any(each.agrees for each in there):
            return None
        return refined(self._space, pose, there)

    def _recent(self, evidence: Evidence) -> dict[str | None, list[TimeAligned]]:
        """Return this node's own readings of its last `lost_after` seconds of seeing."""
        held = {
            peer: [each for each in readings if each.detected and each.label != INITIAL_POSE]
            for peer, readings in evidence.held.items()
            if peer is None or peer in evidence.neighbours
        }
        newest = max((each.time for readings in held.values() for each in readings), default=0.0)
        since = newest - self._settings.lost_after if self._settings.moving else -math.inf
        return {peer: [r for r in readings if r.time >= since] for peer, readings in held.items()}

    def _alignments(self, evidence: Evidence) -> list[Array]:
        """Return the poses that the recent readings of each one source point to."""
        space, found = self._space, []
        for peer, readings in self._recent(evidence).items():
            for z in guesses(space, readings) if len(readings) > 2 else ():
                there = None if peer is None else evidence.neighbours[peer].estimate
                found.append(z if there is None else space.compose(there, space.inverse(z)))
        return found

    def _best_for_own(self, poses: list[Array], x: Array, evidence: Evidence) -> Array | None:
        """Return the pose that most of its own recent readings accept, unless most reject all.

        Readings of a less certain neighbour that fit the estimate do not count: it has followed.
        """
        accepted: list[list[bool]] = []
        for peer, readings in self._recent(evidence).items():
            for reading in readings:
                at_x, *there = (self._accepts(at, peer, reading, evidence) for at in (x, *poses))
                if not (at_x and peer is not None and _is_downstream(peer, evidence)):
                    accepted.append(there)
        shares = np.mean(accepted, axis=0) if accepted else np.ones(1)
        return poses[int(shares.argmax())] if shares.max() >= MOST else None

    def _accepts(self, x: Array, peer: str | None, reading: TimeAligned, seen: Evidence) -> bool:
        claim = self._claim(x, peer, reading, seen)._replace(dof=None)
        return self._square(self._hypothesis(x, claim, seen).factor, x) < NEAR

    def _is_proposed_again(self, x: Array, better: Array, hypotheses: list[Hypothesis]) -> bool:
        """Wrong readings can agree by chance, but not on the same pose time after time."""
        if self._proposed is None or self._outvoted_since == math.inf:
            return False
        at = Difference(better, np.mean([each.factor.information for each in hypotheses], axis=0))
        return self._square(at, self._proposed) < CLOSER * self._square(at, x)

    def _incoming(self, evidence: Evidence, seconds: float) -> list[_Claim]:
        """A neighbour's reading carries no stamp. It is as new as the last change of its value."""
        found, before, self._heard = [], self._heard, {}
        for peer, (estimate, _, reading, *_) in evidence.neighbours.items():
            if reading is not None:
                key, time = before.get(peer, (b"", seconds))
                time = time if key == reading.value.tobytes() else seconds
                self._heard[peer] = reading.value.tobytes(), time
                found.append(
                    _Claim(time, peer, reading.attached(self._space, estimate, None), None)
                )
        return found

    def _own(self, x: Array, evidence: Evidence) -> list[_Claim]:
        found = [self._claim(x, None, reading, evidence) for reading in evidence.of_map.values()]
        return found + [
            self._claim(x, peer, reading, evidence)
            for peer, reading in evidence.of_peers.items()
            if peer in evidence.neighbours
        ]

    def _claim(self, x: Array, peer: str | None, reading: TimeAligned, seen: Evidence) -> _Claim:
        space = self._space
        if peer is None:
            factor = _factor(space, reading, x)
        else:
            there = seen.neighbours[peer].estimate
            factor = _factor(space, reading, space.between(x, there))
            factor = factor.reversed(space).attached(space, there, None)
        return _Claim(reading.time, peer, factor, reading.measurement.dof)

    def _hypothesis(self, x: Array, claim: _Claim, evidence: Evidence) -> Hypothesis:
        """A robot is not lost by an error that its own and its peer's covariance allow."""
        _, peer, (value, information), dof = claim
        ours, weight = evidence.covariance, 1.0
        neighbour = None if peer is None else evidence.neighbours[peer]
        if ours is not None and self._settings.moving:
            if neighbour:
                to_ours = self._space.adjoint(self._space.between(x, neighbour.estimate))
                ours = ours + to_ours @ neighbour.covariance @ to_ours.T
            information = weaken(information, ours)
        if peer is not None and _is_downstream(peer, evidence):
            weight = DOWNSTREAM_WEIGHT
        if dof is not None and self._settings.robust:
            square = self._square(Difference(value, information), x)
            information = information * cauchy_weight(square, dof)
        return Hypothesis(Difference(value, information), weight)

    def _square(self, factor: Difference, x: Array) -> float:
        residual = self._space.local(factor.value, x)
        return max(float(residual @ factor.information @ residual), 0.0)
