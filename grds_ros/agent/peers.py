"""Whom a node listens to, and what each of them last said."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from grds_ros.agent.guards import Heard
from grds_ros.agent.messages import Broadcast
from grds_ros.agent.settings import Settings
from grds_ros.errors import Refused
from grds_ros.graph.ids import check_id

LINGER = 10
"""A silent peer is listened to for this many timeouts, since subscribing anew is slow."""

MAX_SEQUENCE_LEAP = 1_000_000
"""A larger step is damage, and would make all the sender's later messages look old."""


@dataclass
class _Peer:
    wanted_at: float
    """When it last called this node, or said that it senses it."""
    heard_at: float


class Peers:
    """The table of peers. A peer enters it by being sensed, or by calling this node."""

    def __init__(self, settings: Settings, on_evict: Callable[[str], None]) -> None:
        self.alive: dict[str, Heard] = {}
        self._settings = settings
        self._on_evict = on_evict
        self._table: dict[str, _Peer] = {}

    def listening(self) -> list[str]:
        """Return the peers whose broadcasts this node needs."""
        return list(self._table)

    def admit(self, name: str, seconds: float) -> None:
        """Make room for a peer, or raise Refused."""
        if name in self._table:
            self._table[name].wanted_at = seconds
            return
        check_id(name)
        if name == self._settings.id:
            raise Refused("own id", "a node cannot measure or call itself")
        if self._settings.allowed_peers and name not in self._settings.allowed_peers:
            raise Refused("peer not allowed", f"{name!r} is not in allowed_peers")
        if len(self._table) >= self._settings.max_neighbours:
            self._evict(seconds)
        self._table[name] = _Peer(wanted_at=seconds, heard_at=seconds)

    def is_news(self, message: Broadcast, seconds: float) -> bool:
        """Return whether a broadcast is newer than what is held; raise if it cannot be right."""
        if message.id not in self._table:
            raise Refused("not a neighbour", "it is not a neighbour")
        if message.id not in self.alive:
            return True
        last = self.alive[message.id].message
        if message.boot != last.boot:
            # A restart or a namesake: the one that was there first keeps the id while it talks.
            return seconds - self._table[message.id].heard_at > self._settings.timeout / 3
        if message.sequence > last.sequence + MAX_SEQUENCE_LEAP:
            raise Refused("from the future", f"sequence number {message.sequence}")
        return message.sequence > last.sequence

    def store(self, heard: Heard, seconds: float) -> None:
        """Keep a broadcast that passed the guards."""
        self.alive[heard.message.id] = heard
        peer = self._table[heard.message.id]
        peer.heard_at = seconds
        if heard.place is not None and heard.place < heard.message.sensed:
            peer.wanted_at = seconds

    def expire(self, sensed: Sequence[str], seconds: float) -> None:
        """Forget the silent, and stop listening to those that neither side senses."""
        timeout = self._settings.timeout
        for name in sensed:
            if name in self._table:
                self._table[name].wanted_at = seconds
        for name, peer in list(self._table.items()):
            unwanted = seconds - peer.wanted_at > LINGER * timeout
            if unwanted or seconds - peer.heard_at > timeout:
                self.alive.pop(name, None)
            if unwanted:
                del self._table[name]

    def hears_us(self, name: str) -> bool:
        """Return whether messages pass both ways between this node and a peer."""
        return name in self.alive and self.alive[name].place is not None

    def longest_silence(self, seconds: float) -> float:
        """Return the longest time for which a living peer has not been heard."""
        return seconds - min((self._table[name].heard_at for name in self.alive), default=seconds)

    def _evict(self, seconds: float) -> None:
        name = min(self._table, key=lambda name: self._table[name].heard_at)
        if seconds - self._table[name].heard_at <= LINGER * self._settings.timeout:
            raise Refused("too many neighbours", f"max_neighbours is {len(self._table)}")
        del self._table[name]
        self.alive.pop(name, None)
        self._on_evict(name)
