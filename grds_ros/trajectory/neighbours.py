"""The robots that a node shares closures with: who is heard, and what each still has to be sent."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from grds_ros.errors import Refused
from grds_ros.graph.ids import MAX_NEIGHBOURS, check_id
from grds_ros.trajectory.block import Trajectory
from grds_ros.trajectory.edges import Edges, owners, robot_number
from grds_ros.trajectory.messages import Broadcast, Offer, Receipt


@dataclass
class Retry:
    """Repeats a parcel only once it is known to be lost, since the receiver may just be busy."""

    sent: int = 0
    """The sequence number of the broadcast that last carried it."""

    def is_due(self, sequence: int, receipt: Receipt | None) -> bool:
        """Return whether this broadcast is to carry a parcel that `receipt` does not cover."""
        if self.sent > (receipt.sequence if receipt else 0):
            return False
        self.sent = sequence
        return True


@dataclass(eq=False)
class Neighbour:
    """One robot. Closures are numbered in the order of their offering, so receipts are counts."""

    number: int
    reported: Edges
    """The closures with it that this node's own front end reported."""
    last: Broadcast | None = None
    """Its newest broadcast, or None while it is silent."""
    heard_at: float = 0.0
    receipt: Receipt | None = None
    """What it holds of this node, or None if it does not hear it."""
    taken: int = 0
    """How many of its closures this node holds."""
    offer: Offer | None = None
    """Its newest offer."""
    version: int = 0
    """Of this node's offer."""
    separators: int = 0
    strength: int = 0
    retry: Retry = field(default_factory=Retry)


class Neighbours:
    """A robot is a neighbour once a closure names it, or once it calls."""

    def __init__(self, block: Trajectory, boot: int, allowed: Collection[str]) -> None:
        self.table: dict[str, Neighbour] = {}
        self._block, self._boot, self._allowed = block, boot, allowed

    def listening(self) -> list[str]:
        """Return the robots whose broadcasts this node needs."""
        return list(self.table)

    def admit(self, name: str) -> None:
        """Make room for a robot, or raise Refused."""
        if name in self.table:
            return
        check_id(name)
        if self._allowed and name not in self._allowed:
            raise Refused("peer not allowed", f"{name!r} is not in allowed_peers")
        for other in (self._block.name, *self.table):
            if robot_number(other) == robot_number(name):
                raise Refused("same number", f"the ids {name!r} and {other!r} clash: rename one")
        if len(self.table) >= MAX_NEIGHBOURS:
            raise Refused("too many neighbours", f"a node has at most {MAX_NEIGHBOURS} neighbours")
        self.table[name] = Neighbour(robot_number(name), Edges.empty(self._block.space))

    def report(self, edges: Edges) -> None:
        """Take the front end's new edges, to offer each closure to the robot at its other end."""
        for peer in self.table.values():
            shared = (owners(edges.ends) == peer.number).any(axis=1)
            if shared.any():
                peer.reported = Edges.joined([peer.reported, edges[shared]])
            self._review(peer)

    def hear(self, message: Broadcast, seconds: float) -> bool:
        """Take a neighbour's newest broadcast, and return whether it has brought closures."""
        peer, name = self.table[message.id], self._block.name
        if peer.last is None or peer.last.boot != message.boot:
            peer.taken, peer.offer = 0, None
        receipt = message.receipts.get(name)
        peer.receipt = receipt if receipt and receipt.boot == self._boot else None
        peer.last, peer.heard_at = message, seconds
        offer = message.offers.get(name)
        if offer is None or offer.first > peer.taken:
            return False
        if peer.offer is not None and offer.version <= peer.offer.version:
            return False
        peer.taken, peer.offer = offer.first + len(offer.closures), offer
        theirs = offer.closures[(owners(offer.closures.ends) == peer.number).any(axis=1)]
        self._block.add(theirs, np.zeros(0, dtype=np.int64))
        self._review(peer)
        return True

    def expire(self, seconds: float, timeout: float) -> list[str]:
        """Return the robots that have just fallen silent."""
        silent = [n for n, p in self.table.items() if p.last and seconds - p.heard_at > timeout]
        for name in silent:
            self.table[name].last = self.table[name].receipt = None
        return silent

    def links(self) -> dict[str, int]:
        """Return the strength of each link that works both ways and has a believable closure."""
        return {name: p.strength for name, p in self.table.items() if p.receipt and p.strength}

    def versions(self) -> list[tuple[int, int]]:
        """Return what changes whenever a closure with a neighbour is added or becomes usable."""
        return [(peer.version, peer.separators) for peer in self.table.values()]

    def calls(self) -> list[str]:
        """Return the robots that do not hear this node."""
        return [name for name, peer in self.table.items() if peer.receipt is None]

    @property
    def all_agree(self) -> bool:
        """Whether every neighbour holds this node's offer."""
        return all(p.receipt and p.receipt.offer >= p.version for p in self.table.values())

    def offers(self, sequence: int) -> dict[str, Offer]:
        """Return the offers to send now."""
        block, offers = self._block, {}
        for name, peer in self.table.items():
            first, version = (peer.receipt.closures, peer.receipt.offer) if peer.receipt else (0, 0)
            if version >= peer.version or peer.last is None:
                peer.retry = Retry()
            elif peer.retry.is_due(sequence, peer.receipt):
                places = block.separators(peer.number)[: None if block.robust else 0]
                ends = block.keys[places], block.poses[places]
                offers[name] = Offer(peer.version, first, peer.reported[first:], *ends)
        return offers

    def _review(self, peer: Neighbour) -> None:
        """Bring what depends on the closures with a robot up to date."""
        block = self._block
        separators = peer.separators = len(block.separators(peer.number))
        peer.version = len(peer.reported) + (separators if block.robust else 0)
        if block.robust and peer.offer is not None:
            block.screen(peer.number, peer.offer.keys, peer.offer.poses)
        count = int(block.supported[block.others == peer.number].sum()) if separators else 0
        # A new strength begins a new epoch, so it takes a doubling of the closures to change it.
        peer.strength = count.bit_length()
