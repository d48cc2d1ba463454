"""Notice that a node is lost, and say where it should start again."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from grds_ros.core.loss import cauchy_weight
from grds_ros.core.poses import PoseSpace
from grds_ros.core.readings import Factor
from grds_ros.core.spaces import Array
from grds_ros.protocol.poses.consensus import Witness, judge
from grds_ros.protocol.poses.factors import inverted
from grds_ros.protocol.poses.placed import Placed, as_factor
from grds_ros.protocol.poses.settings import PoseSettings
from grds_ros.protocol.sensing import Neighbour

PATIENCE = 2.5
"""A witness that nothing confirms must insist for this many times `lost_after`."""
DOWNSTREAM_SAY = 0.3
"""The say of a neighbour that is less certain than this node, whose echo it may be."""


class Evidence(NamedTuple):
    """The newest readings that bear on a node's state."""

    of_map: Mapping[str, Placed]
    of_peers: Mapping[str, Placed]
    neighbours: Mapping[str, Neighbour]
    doubters: set[str]
    """The neighbours that doubt their own poses."""
    covariance: Array | None
    """This node's own."""


class _Testimony(NamedTuple):
    time: float
    trusted: bool
    witness: Witness


class Recovery:
    """A fixed device follows the majority at once; a robot once the majority has lasted."""

    def __init__(self, space: PoseSpace, settings: PoseSettings) -> None:
        self._space = space
        self._settings = settings
        self._outvoted_since = self._alone_since = math.inf
        self._heard: dict[str, tuple[bytes, float]] = {}

    @property
    def sure(self) -> bool:
        """Whether some recent reading supports the estimate, or at least none rejects it."""
        return self._alone_since == math.inf

    def check(self, x: Array, evidence: Evidence, seconds: float) -> Array | None:
        """Return the state to restart from, if the node is lost."""
        settings = self._settings
        heard = self._incoming(evidence, seconds) + self._own(x, evidence)
        if not heard:
            return None
        patience, time = 0.0, seconds
        if settings.moving:
            # Only new readings let time pass: one wrong frame cannot win by being the last.
            patience, time = settings.lost_after, max(each.time for each in heard)
            heard = [each for each in heard if each.time >= time - patience]
        disputing, better = judge(self._space, x, [each.witness for each in heard], settings.robust)
        self._outvoted_since = math.inf if better is None else min(self._outvoted_since, time)
        self._alone_since = min(self._alone_since, time) if disputing.all() else math.inf
        if time - self._outvoted_since < patience:
            trusted = [each for each in heard if each.trusted]
            if not trusted or time - self._alone_since < PATIENCE * settings.lost_after:
                return None
            better = max(trusted, key=lambda each: each.time).witness.factor.value
        self._outvoted_since = self._alone_since = math.inf
        return better

    def _incoming(self, evidence: Evidence, seconds: float) -> list[_Testimony]:
        """A neighbour's reading carries no stamp. It is as new as the last change of its value."""
        found, before, self._heard = [], self._heard, {}
        for peer, (estimate, _, reading) in evidence.neighbours.items():
            if reading is not None:
                key, time = before.get(peer, (b"", seconds))
                time = time if key == reading.value.tobytes() else seconds
                self._heard[peer] = reading.value.tobytes(), time
                found.append(self._through(peer, estimate, reading, time, evidence))
        return found

    def _own(self, x: Array, evidence: Evidence) -> list[_Testimony]:
        space = self._space
        found = [
            _Testimony(reading.time, True, Witness(self._weighed(reading, x)))
            for reading in evidence.of_map.values()
        ]
        for peer, reading in evidence.of_peers.items():
            if peer in evidence.neighbours:
                estimate = evidence.neighbours[peer].estimate
                factor = inverted(space, self._weighed(reading, space.between(x, estimate)))
                found.append(self._through(peer, estimate, factor, reading.time, evidence))
        return found

    def _through(
        self, peer: str, estimate: Array, factor: Factor, time: float, evidence: Evidence
    ) -> _Testimony:
        """Return the testimony of a factor on this node's state as seen from a neighbour's."""
        theirs, ours = evidence.neighbours[peer].covariance, evidence.covariance
        downstream = ours is not None and np.linalg.det(theirs) > np.linalg.det(ours)
        on_state = Factor(self._space.compose(estimate, factor.value), factor.information)
        witness = Witness(on_state, DOWNSTREAM_SAY if downstream else 1.0)
        return _Testimony(time, peer not in evidence.doubters, witness)

    def _weighed(self, reading: Placed, z: Array) -> Factor:
        space = self._space
        value, information = as_factor(space, reading, z)
        if self._settings.robust:
            residual = space.local(value, z)
            square = float(residual @ information @ residual)
            information = information * cauchy_weight(square, reading.dof)
        return Factor(value, information)
