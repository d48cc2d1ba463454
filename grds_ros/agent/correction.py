"""The epoch of a moving fleet: one rigid correction for each node's window.

Local steps cannot straighten a long chain, or move a crowd that few landmarks hold. Those slow
modes are rigid motions of whole windows. Projected on them and frozen, the cost is exactly the
paper's problem: a vector a node, a reading and a weight a link, and soft anchors. It is linear, so
the supervisor's schedule fits however the robots drive, and the nodes solve it in lockstep.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from grds_ros.agent.block import Block, Own
from grds_ros.agent.guards import Heard, Round, to_matrix
from grds_ros.agent.lockstep import EpochEnded, Lockstep
from grds_ros.agent.messages import Plan
from grds_ros.agent.settings import Settings
from grds_ros.errors import InputError
from grds_ros.geometry.checks import MAX_STATE, Floats, check_numbers, rounded
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Vector
from grds_ros.graph.ids import key_of
from grds_ros.measurements.difference import Difference
from grds_ros.smoother.draws import DRAWS
from grds_ros.smoother.system import Projection

DAMPING_SIGMAS = 100.0, 1.0
"""Metres and radians. This prior on each correction holds what no reading measures."""
COLUMNS = 1 + DRAWS
"""The estimate's correction, and that of each draw of its error."""


class Correction:
    """One node's part of the frozen problem. Its vector is a (dim, COLUMNS) step on the left.

    Each node turns about a point of its own, to keep the levers short, and converts what it hears.
    """

    def __init__(
        self, space: PoseSpace, origin: Array, of_map: Projection, links: Mapping[str, Projection]
    ) -> None:
        self.origin, self.peers = origin, list(links)
        self.numbers: list[float] = origin.tolist()
        """What neighbours need: the origin, and for each link a key, its weight and its force."""
        self._space, self._vectors = space, Vector(space.dim * COLUMNS)
        sigmas = np.repeat(DAMPING_SIGMAS, [space.axes, space.dim - space.axes])
        self._of_map = Projection(of_map.weight + np.diag(sigmas**-2.0), of_map.force)
        self._links = {}
        for peer, (weight, force) in links.items():
            self._links[peer] = link = Projection(weight, rounded(force, np.float32))
            if weight.any():
                self.numbers += [
                    key_of(peer),
                    *weight.ravel().tolist(),
                    *link.force.ravel().tolist(),
                ]
        self._theirs: dict[str, tuple[Array, Difference | None]] = {}
        self._name = ""

    def weights(self) -> tuple[list[float], list[float]]:
        """Return the links' weights and the prior's, as `Network` has them."""
        of_links = [x for each in self._links.values() for x in (each.weight / 2).ravel().tolist()]
        return of_links, (self._of_map.weight / 2).ravel().tolist()

    def start(self, plan: Plan, settings: Settings, is_fixed: bool, seconds: float) -> Lockstep:
        """Return the rounds that solve it, from zero."""
        zero, self._name = self._vectors.identity(), settings.id
        settings = replace(settings, space=self._vectors, fixed=zero if is_fixed else None)
        links = {
            p: _reading(each.weight, -each.force)
            for p, each in self._links.items()
            if each.weight.any()
        }
        own = Own(links, _reading(*self._of_map))
        return Lockstep(plan, settings, Block(self._vectors), zero, own, seconds)

    def advance(self, lockstep: Lockstep, alive: Mapping[str, Heard], seconds: float) -> bool:
        """Take one round if the neighbours allow it. Raise EpochEnded if they never will.

        Return whether this node and all its neighbours have taken the last.
        """
        linked, plan = {}, lockstep.plan
        for peer in self.peers:
            if peer not in alive:
                raise EpochEnded(f"{peer!r} has gone")
            heard, message = alive[peer], alive[peer].message
            if message.applied == plan.epoch:
                continue  # It has seen that this node has taken the last round.
            rounds: list[Round | None] = [None, None]
            behind = message.round - lockstep.round
            if message.lockstep and message.epoch == plan.epoch and behind in (0, 1):
                try:
                    rounds[behind] = self._round(
                        peer, message.correction_links, message.correction, behind
                    )
                except InputError as error:
                    raise EpochEnded(f"{peer!r} sent a bad round: {error}") from None
            linked[peer] = heard._replace(current=rounds[0], previous=rounds[1])
        if lockstep.round == plan.rounds and all(heard.current for heard in linked.values()):
            return True
        lockstep.advance(linked, lockstep.own, seconds)
        return False

    def _round(self, peer: str, links: Floats, rounds: Floats, behind: int) -> Round:
        size = self._vectors.size
        check_numbers("its correction", rounds, 2 * size, MAX_STATE)
        if peer not in self._theirs:
            self._theirs[peer] = self._link_from(links)
        to_ours, reading = self._theirs[peer]
        theirs = np.reshape(rounds[behind * size : (behind + 1) * size], (-1, COLUMNS))
        return Round((to_ours @ theirs).ravel(), reading)

    def _link_from(self, numbers: Floats) -> tuple[Array, Difference | None]:
        """Return the matrix that takes a neighbour's steps to ours, and its reading of us."""
        space, dim, axes = self._space, self._space.dim, self._space.axes
        width = 1 + dim * dim + self._vectors.size
        count = max(len(numbers) - axes, 0) // width
        check_numbers("its links", numbers, axes + count * width, MAX_STATE**2)
        origin, rows = np.array(numbers[:axes]), np.reshape(numbers[axes:], (count, width))
        reading, back = None, space.recentring(self.origin, origin)
        to_ours = space.recentring(origin, self.origin)
        for row in rows[rows[:, 0] == key_of(self._name)]:
            weight = to_matrix(space, "its weight", row[1 : 1 + dim * dim].tolist())
            value = _value(weight, -row[1 + dim * dim :].reshape(dim, -1))
            information = _for_all_columns(back.T @ weight @ back)
            reading = Difference((to_ours @ value).ravel(), information)
        return to_ours, reading


def _reading(weight: Array, force: Array) -> Difference:
    return Difference(_value(weight, force).ravel(), _for_all_columns(weight))


def _for_all_columns(weight: Array) -> Array:
    return np.asarray(np.kron(weight, np.eye(COLUMNS)), dtype=float)


def _value(weight: Array, force: Array) -> Array:
    """Return the shortest step that has a force. A longer would lose digits about other origins."""
    return np.asarray(np.linalg.pinv(weight, 1e-12, hermitian=True) @ force)
