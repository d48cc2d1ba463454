"""Notice that a node is lost, and say where it should start again."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.base import Neighbour
from grds_ros.frontend.poses.aligned import TimeAligned
from grds_ros.frontend.poses.consensus import CLOSER, Hypothesis, judge
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.geometry.linalg import weaken
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.loss import cauchy_weight

PATIENCE = 2.5
"""A hypothesis that nothing confirms must insist for this many times `lost_after`."""
CALM = 5.0
"""No rejected reading has a smaller squared distance, under its robust weight."""
DOWNSTREAM_WEIGHT = 0.3
"""The vote of a neighbour that is less certain than this node, whose echo it may be."""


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


class _Claim(NamedTuple):
    """A factor on this node's state, by way of a peer or of the map."""

    time: float
    peer: str | None
    factor: Difference
    dof: int | None
    """None if a neighbour has given the factor its robust weight already."""


def _factor(space: PoseSpace, reading: TimeAligned, z: Array) -> Difference:
    return Difference(*reading.measurement.as_difference(space, z))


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

    @property
    def sure(self) -> bool:
        """Whether some recent reading supports the estimate, or at least none rejects it."""
        return self._alone_since == math.inf

    def check(self, x: Array, evidence: Evidence, seconds: float) -> Array | None:
        """Return the state to restart from, if the node is lost."""
        settings = self._settings
        heard = self._incoming(evidence, seconds)
        calm = settings.robust and not evidence.rejects
        if calm and all(self._square(each.factor, x) < CALM for each in heard):
            heard = []
        else:
            heard += self._own(x, evidence)
        if not heard:
            self._outvoted_since = self._alone_since = math.inf
            return None
        patience, time = 0.0, seconds
        if settings.moving:
            # Only new readings let time pass: one wrong frame cannot win by being the last.
            patience, time = settings.lost_after, max(each.time for each in heard)
            heard = [each for each in heard if each.time >= time - patience]
        hypotheses = [self._hypothesis(x, each, evidence) for each in heard]
        disputing, better = judge(self._space, x, hypotheses, settings.robust)
        if better is None or not self._is_proposed_again(x, better, hypotheses):
            self._outvoted_since = math.inf if better is None else time
        self._proposed = better
        alone = settings.robust and disputing.all()
        self._alone_since = min(self._alone_since, time) if alone else math.inf
        if time - self._outvoted_since < patience:
            trusted = [each for each in heard if _is_trusted(each, evidence)]
            if not trusted or time - self._alone_since < PATIENCE * settings.lost_after:
                return None
            better = max(trusted, key=lambda each: each.time).factor.value
        self._outvoted_since = self._alone_since = math.inf
        return better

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
        space = self._space
        found = [
            _Claim(reading.time, None, _factor(space, reading, x), reading.measurement.dof)
            for reading in evidence.of_map.values()
        ]
        for peer, reading in evidence.of_peers.items():
            if peer in evidence.neighbours:
                estimate = evidence.neighbours[peer].estimate
                seen = _factor(space, reading, space.between(x, estimate))
                factor = seen.reversed(space).attached(space, estimate, None)
                found.append(_Claim(reading.time, peer, factor, reading.measurement.dof))
        return found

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
        elif ours is not None and neighbour:
            downstream = np.linalg.det(neighbour.covariance) > np.linalg.det(ours)
            weight = DOWNSTREAM_WEIGHT if downstream else 1.0
        if dof is not None and self._settings.robust:
            square = self._square(Difference(value, information), x)
            information = information * cauchy_weight(square, dof)
        return Hypothesis(Difference(value, information), weight)

    def _square(self, factor: Difference, x: Array) -> float:
        residual = self._space.local(factor.value, x)
        return max(float(residual @ factor.information @ residual), 0.0)
