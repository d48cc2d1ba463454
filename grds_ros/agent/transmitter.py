"""When a node speaks, and how much it says."""

import math
from typing import cast

from grds_ros.agent.messages import Broadcast
from grds_ros.agent.packets import BY_ROW, FIELDS, MAX_AGE, Packet, pack
from grds_ros.agent.peers import Peers
from grds_ros.agent.settings import Settings
from grds_ros.geometry.checks import Floats

KEEP_ALIVE = 0.5
"""Seconds between two packets of a node at rest, or a quarter of its timeout if that is less."""

OVERDUE = 1.5
"""A neighbour that is silent for so many of those is asked for a reply on every tick. So loss is
hardly more likely to cut a quiet link than a busy one."""

STREAM_REST = 0.5
"""A stream's value is soon replaced by the next, so it is sent only once. One that
has stood for these seconds may be the last, and is then delivered like any other field."""

DATAGRAM = 1340
"""The bytes of a packet that fit Ethernet's 1,500, with the headers of IP, UDP and DDS."""

_STREAMS = set(range(Broadcast._fields.index("motion"), len(Broadcast._fields)))


class Transmitter:
    """Sends on every tick until all neighbours hold the newest broadcast, and then goes quiet."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._last: Broadcast | None = None
        self._changed_at = dict.fromkeys(FIELDS, 0)
        """The sequence number at which each field last changed."""
        self._rows_changed_at: dict[int, list[int]] = {index: [] for index in BY_ROW}
        """The same for each row, of a field whose shape has stayed."""
        self._acknowledged: dict[str, int] = {}
        self._owes_reply = self._owes_all = False
        self._sent_at = self._refreshed_at = -math.inf
        self._turn = 0
        self._streamed_at: dict[int, float] = {}

    def hear(self, packet: Packet, place: int | None) -> None:
        """Take what a neighbour's packet says of this node, which is at `place` among its peers."""
        self._owes_reply |= packet.wants_reply
        peer = packet.broadcast.id
        if place is None or place >= len(packet.acknowledged) or self._last is None:
            self._acknowledged.pop(peer, None)
        else:
            newest = self._last.sequence
            self._acknowledged[peer] = newest - (newest - packet.acknowledged[place]) % 2**16

    def start_over(self) -> None:
        """Make the next packet whole, for a listener that holds nothing."""
        self._owes_all = True

    def send(self, message: Broadcast, peers: Peers, seconds: float) -> bytes | None:
        """Return this tick's packet, or None if there is nothing to say."""
        fresh = self._note_changes(message, seconds)
        held = self._acknowledged = {p: self._acknowledged.get(p, 0) for p in peers.alive}
        base = min(held.values(), default=message.sequence - 1)
        fields = self._changed_since(base)
        whole = self._owes_all or base <= 0 or message.sequence - base > MAX_AGE
        period = min(KEEP_ALIVE, self._settings.timeout / 4)
        wants_reply = bool(held and fields) or peers.longest_silence(seconds) > OVERDUE * period
        is_due = seconds - self._sent_at >= period - 1e-6
        if not (whole or wants_reply or (held and fresh) or is_due or self._owes_reply):
            return None
        self._sent_at, self._owes_reply, self._owes_all = seconds, False, False
        heard = [
            peers.alive[peer].message.sequence % 2**16 if peer in peers.alive else 0
            for peer in message.peers
        ]
        packet = Packet(message, wants_reply, heard)
        dim = self._settings.space.dim
        if whole:
            return pack(packet, None, 0, dim)
        needed = fields | dict.fromkeys(fresh, 0)
        optional = self._refresher(message, seconds)
        data = pack(packet, optional | needed, base, dim)
        if optional and len(data) > DATAGRAM:  # A fragmented packet is lost if any part is.
            data = min(data, pack(packet, needed, base, dim), key=_fragments)
        return data

    def _refresher(self, message: Broadcast, seconds: float) -> dict[int, int]:
        """Return now and then one field, or one row of it, that has not changed.

        They take turns. Otherwise a neighbour would keep for ever what a damaged packet told it.
        """
        if seconds - self._refreshed_at < KEEP_ALIVE - 1e-6:
            return {}
        self._refreshed_at, self._turn = seconds, self._turn + 1
        lap, place = divmod(self._turn, len(FIELDS))
        index = FIELDS[place]
        has_rows = index in BY_ROW and message[index]
        return {index: 1 << lap % message.measured if has_rows else 0}

    def _note_changes(self, message: Broadcast, seconds: float) -> set[int]:
        """Return the fields that are to be sent just once."""
        last, self._last = self._last, message
        changed = {
            i
            for i in FIELDS
            if last is None or (message[i] is not last[i] and message[i] != last[i])
        }
        once = changed & _STREAMS
        self._streamed_at |= dict.fromkeys(once, seconds)
        for index, at in list(self._streamed_at.items()):
            if seconds - at > STREAM_REST:
                del self._streamed_at[index]
                changed.add(index)
        for index in BY_ROW:
            if last is None or last.measured != message.measured:
                self._rows_changed_at[index] = [0] * message.measured
                changed.add(index)
            elif index in changed and self._note_rows(index, message, last):
                changed.remove(index)
        for index in changed - once:
            self._changed_at[index] = message.sequence
        return once

    def _note_rows(self, index: int, message: Broadcast, last: Broadcast) -> bool:
        """Note the rows of a field that have changed. Return False if its length has."""
        new, old = cast(Floats, message[index]), cast(Floats, last[index])
        if len(new) != len(old):
            return False
        rows, width = self._rows_changed_at[index], len(new) // message.measured
        for k in range(message.measured):
            if new[k * width : (k + 1) * width] != old[k * width : (k + 1) * width]:
                rows[k] = message.sequence
        return True

    def _changed_since(self, base: int) -> dict[int, int]:
        """Return the fields to send, as `pack` takes them."""
        fields = {index: 0 for index, at in self._changed_at.items() if at > base}
        for index, rows in self._rows_changed_at.items():
            if index not in fields and max(rows, default=0) > base:
                fields[index] = sum(1 << k for k, at in enumerate(rows) if at > base)
        return fields


def _fragments(data: bytes) -> int:
    return math.ceil(len(data) / DATAGRAM)
