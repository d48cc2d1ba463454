"""The node that owns a trajectory: edges, messages and time in, and a broadcast out."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grds_ros.errors import InputError, Refused
from grds_ros.frontend.clock import SteadyClock
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.solver.misfit import measured_axes, misfit
from grds_ros.solver.ordering import TooDense
from grds_ros.trajectory.block import Trajectory
from grds_ros.trajectory.edges import Edges, Keys, Loss, find, owners, robot_number
from grds_ros.trajectory.least_squares import squared_distances, weights_of
from grds_ros.trajectory.messages import Broadcast, Receipt, decode, encode
from grds_ros.trajectory.neighbours import Neighbours
from grds_ros.trajectory.sweeps import Sweeps
from grds_ros.trajectory.tree import LinkTable
from grds_ros.trajectory.view import Subgraph, View

_MAX_REFUSALS = 100
"""Kinds of trouble that are told apart. Their texts may quote the input, so could be endless."""

_PATIENCE = 1 / 6
"""The share of `timeout` for which an epoch waits for links that are not confirmed yet."""


@dataclass(eq=False)
class TrajectorySettings:
    """Named as the trajectory node's parameters."""

    id: str
    space: PoseSpace
    robust: bool = False
    timeout: float = 3.0
    tolerance: float = 1e-4
    """Sweeps stop once no pose moves by more, in metres or radians."""
    allowed_peers: frozenset[str] = frozenset()
    address: str = ""


class Output(NamedTuple):
    """What to send after a tick, in the fields that the runner reads of any agent."""

    broadcast: bytes
    calls: list[str]
    """Robots that share a closure with this one but do not hear it: each is sent a hello."""
    status: None = None
    """No supervisor tunes these nodes."""


class TrajectoryAgent:
    """`block` holds the estimate. `boot` tells this life of the node from its others."""

    def __init__(self, settings: TrajectorySettings, boot: int) -> None:
        self.settings = settings
        self.block = Trajectory(settings.id, settings.space, settings.robust)
        self.peers = Neighbours(self.block, boot, settings.allowed_peers)
        self.sweeps: Sweeps | None = None
        """None until the links of the present epoch are known."""
        self.refusals: Counter[str] = Counter()
        """How often each kind of trouble has occurred, by its description."""
        self.too_dense: str | None = None
        """Why it has given up solving, until its links change."""
        self.ticks = 0
        self.sweeps_done = 0
        self.bytes_sent = 0
        self._boot = boot
        self._clock = SteadyClock(settings.timeout / 2)
        self._table = LinkTable(settings.id, boot)
        self._epoch, self._epoch_since = self._table.epoch, 0.0
        self.linked: frozenset[str] = frozenset()
        """The robots in the tree of the latest sweeps."""
        self._last_summaries: dict[str, Subgraph] = {}
        self._memory: dict[tuple[str, ...], Subgraph] = {}

    @property
    def at_rest(self) -> bool:
        """Whether the estimate has settled, for all that this node has heard."""
        return self.sweeps is not None and self.sweeps.at_rest

    def add(self, edges: Edges, keyframes: Keys, peers: Iterable[str], stamp: float = 0.0) -> None:
        """Take the front end's edges and keyframes. `peers` names the other robots in the edges."""
        numbers = [0, robot_number(self.settings.id)]
        for name in peers:
            self.hello(name)
        numbers += [peer.number for peer in self.peers.table.values()]
        keys, links = self.block.keys, self.peers.versions()
        edges = edges[np.flatnonzero(np.isin(owners(edges.ends), numbers).all(axis=1))]
        new = self.block.add(edges, keyframes, stamp)
        self.peers.report(new)
        # Odometry that only lengthens the trajectory changes no other pose.
        lengthens = len(new) <= len(self.block.keys) - len(keys) and not new.losses.any()
        lengthens &= not (self.block.needs_start or find(keys, new.ends)[1].all(axis=1).any())
        if self.sweeps and (not lengthens or links != self.peers.versions()):
            self.sweeps.wake()

    def refuse(self, trouble: str) -> None:
        """Count some trouble, for the node to report."""
        known = trouble in self.refusals or len(self.refusals) < _MAX_REFUSALS
        self.refusals[trouble if known else "more input was refused"] += 1

    def closures(self) -> tuple[Array, Mask]:
        """Return (m, 2, size) the ends of this robot's loop closures, and whether each counts."""
        poses, pairs, edges = self._own_edges()
        rows = (np.abs(np.diff(edges.ends)[:, 0]) > 1) & edges.ends.all(axis=1)
        rows &= ~np.isin(edges.marks(), self.block.bridges.marks())
        weights = weights_of(self.block.space, poses, pairs[rows], edges[rows])
        return poses[pairs[rows]], (weights > 0) | (edges.losses[rows] == Loss.IGNORED)

    def misfit(self) -> str | None:
        """Say so if this robot's edges cost more than they can with no false one among them.

        Each loop through them, whoever closes it, is one of their degrees of freedom at most.
        """
        block, (poses, pairs, edges) = self.block, self._own_edges()
        kept = weights_of(block.space, poses, pairs, edges) > 0
        cost = squared_distances(block.space, poses, pairs[kept], edges[kept]).sum()
        incoming = len(block.edges) + len(block.bridges) - len(edges)
        axes, dim = block.space.axes, block.space.dim
        turning = edges.ends[kept & edges.information[:, axes:, axes:].any(axis=(1, 2))]
        unknown = len(block.keys) * axes + int(np.isin(block.keys, turning).sum()) * (dim - axes)
        degrees = measured_axes(edges.information[kept]) + (incoming + 1) * dim - unknown
        return misfit(float(cost), max(degrees, 0))

    def contested(self) -> int:
        """Return how many of this robot's closures are rejected although others support them."""
        block, (poses, pairs, edges) = self.block, self._own_edges()
        lost = (weights_of(block.space, poses, pairs, edges) == 0) & (
            edges.losses == Loss.TRUNCATED
        )
        return int(np.isin(edges[lost].marks(), block.edges[block.supported].marks()).sum())

    def _own_edges(self) -> tuple[Array, Indices, Edges]:
        """Return all poses that this node knows, and the pairs and the edges from its own."""
        block, sweeps = self.block, self.sweeps
        others = [held.graph for held in sweeps.inbox.values()] if sweeps else []
        others += self._memory.values()
        own = block.subgraph()
        view = View(block.space, [own, *(part for part in others if part.frame == block.frame)])
        edges = Edges.joined([own.edges, own.closures])
        pairs, found = find(view.keys, edges.ends)
        rows = np.flatnonzero(found.all(axis=1))
        return view.poses, pairs[rows], edges[rows]

    def hello(self, name: str) -> None:
        """Listen to a robot from now on."""
        try:
            if name != self.settings.id:
                self.peers.admit(name)
        except InputError as error:
            self.refuse(str(error))

    def receive(self, payload: bytes) -> None:
        """Take a neighbour's broadcast."""
        try:
            message = decode(self.settings.space, payload, self.settings.id)
            if not self._is_news(message):
                return
        except InputError as error:
            self.refuse(str(error))
            return
        if self.peers.hear(message, self._clock.seconds) and self.sweeps:
            self.sweeps.wake()
        self._state_links()
        if message.table:
            self._table.merge(message.table)
        self._follow_epoch()
        if message.epoch != self._epoch:
            return
        summary = message.summaries.get(self.settings.id)
        if summary and not self.sweeps:  # A neighbour has begun, so there is no use in waiting.
            self._begin()
        if self.sweeps:
            self.sweeps.wanted = max(self.sweeps.wanted, message.wanted)
            if summary:
                self.sweeps.take(message.id, summary)
                self._last_summaries |= {n: held.graph for n, held in self.sweeps.inbox.items()}

    def tick(self, now: float) -> Output:
        """Solve if it is this node's turn, and return what to send."""
        self._clock.advance(now)
        self.ticks += 1
        for name in self.peers.expire(self._clock.seconds, self.settings.timeout):
            self._remember(name)
        self._state_links()
        self._follow_epoch()
        waited = self._clock.seconds - self._epoch_since > _PATIENCE * self.settings.timeout
        if not self.sweeps and (waited or (self._table.is_complete and self.peers.all_agree)):
            self._begin()
        if self.sweeps and not self.too_dense:
            self._advance(self.sweeps)
        payload = encode(self.settings.space, self._broadcast())
        self.bytes_sent += len(payload)
        return Output(payload, self.peers.calls())

    def _is_news(self, message: Broadcast) -> bool:
        if message.id not in self.peers.table:
            raise Refused("not a neighbour", f"{message.id!r} is not a neighbour")
        peer = self.peers.table[message.id]
        if peer.last is None:
            return True
        if message.boot != peer.last.boot:
            # A restart or a namesake: the one that was there first keeps the id while it talks.
            return self._clock.seconds - peer.heard_at > self.settings.timeout / 3
        return message.sequence > peer.last.sequence

    def _state_links(self, anew: bool = False) -> None:
        self._table.state(self.peers.links(), [list(members) for members in self._memory], anew)

    def _follow_epoch(self) -> None:
        """End the sweeps if the links have changed. The poses stay."""
        if self._table.epoch != self._epoch:
            self._epoch, self._epoch_since = self._table.epoch, self._clock.seconds
            self.sweeps, self.too_dense = None, None

    def _begin(self) -> None:
        if not len(self.block.keys):
            return
        tree = self._table.tree()
        self.block.retry(tree.members - self.linked)
        self.linked = tree.members
        remembered = [self._memory[tuple(members)] for members in tree.remembered]
        self.sweeps = Sweeps(self.block, tree, remembered, self.settings.tolerance)

    def _advance(self, sweeps: Sweeps) -> None:
        before = sweeps.done
        try:
            with np.errstate(all="ignore"):
                sweeps.advance()
        except TooDense as error:
            self.too_dense = str(error)
            return
        except np.linalg.LinAlgError:
            self.refuse("started again: some edges were too extreme to be combined")
            self.block.needs_start = True
            self._state_links(anew=True)
            self._follow_epoch()
            return
        self.sweeps_done += sweeps.done - before
        self._memory |= {part.members: part for part in sweeps.remembered}
        if sweeps.at_rest:  # The members have all spoken, so older summaries of them are of no use.
            self._forget(sweeps.tree.members)

    def _remember(self, name: str) -> None:
        """Keep the last summary from a neighbour that has left, for what its closures say."""
        if (graph := self._last_summaries.pop(name, None)) is not None:
            self._forget(graph.members)
            self._memory[graph.members] = graph

    def _forget(self, names: Iterable[str]) -> None:
        gone = set(names)
        self._memory = {key: part for key, part in self._memory.items() if gone.isdisjoint(key)}

    def _broadcast(self) -> Broadcast:
        sweeps, heard = self.sweeps, {n: p for n, p in self.peers.table.items() if p.last}
        inbox = sweeps.inbox if sweeps else {}
        receipts = {
            name: Receipt(
                peer.last.boot,
                peer.last.sequence,
                peer.taken,
                peer.offer.version if peer.offer else 0,
                inbox[name].sweep if name in inbox else -1,
            )
            for name, peer in heard.items()
            if peer.last
        }
        in_step = {n for n, p in heard.items() if p.last and p.last.epoch == self._epoch}
        # A receipt from another epoch says nothing of this one's sweeps.
        theirs = {
            name: peer.receipt if name in in_step else peer.receipt._replace(sweep=-1)
            for name, peer in heard.items()
            if peer.receipt
        }
        return Broadcast(
            self.settings.id,
            self._boot,
            self.ticks,
            self._epoch,
            sweeps.wanted if sweeps else 0,
            receipts,
            {} if in_step >= self.peers.links().keys() else self._table.entries,
            self.peers.offers(self.ticks),
            sweeps.due(theirs, self.ticks) if sweeps else {},
        )
