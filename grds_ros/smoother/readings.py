"""The readings that a node holds: its own, and those that its neighbours have made of it.

Both ends of a link must use the same, so each reading is sent until its target has acknowledged it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.errors import Refused
from grds_ros.geometry.checks import MAX_STATE, Floats, check_numbers, rounded
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.graph.ids import key_of
from grds_ros.measurements.kinds import KINDS
from grds_ros.smoother.draws import SEEDS, seed_of
from grds_ros.smoother.factors import Factors

BATCH = 8
"""The most readings of one neighbour in a packet."""
STILL_LINKS = 2
"""The most links whose readings a packet renews, where all stand still."""
MAX_CHANNELS = 16
"""Sources that one neighbour may have for this node."""
MAX_STILL = 1000
"""Readings of one source between ends that stand still."""


class Source(NamedTuple):
    """A stream of readings that can be wrong as a whole."""

    peer: str | None
    """The other end, or None for the map."""
    label: str
    """What was seen: the peer, a landmark, or an absolute topic."""
    sensor: str = ""
    topic: str = ""
    channel: int = 0
    """Tells apart the kinds that come as streams of their own: ranges, and angles."""
    incoming: bool = False
    """Whether the peer took the readings."""
    mapped: bool = False
    """Whether it is of a landmark whose place is estimated."""


class Readings:
    """`rows` are in order of arrival. New ones wait until `merge`."""

    def __init__(self, space: PoseSpace, name: str) -> None:
        self.rows = Factors(space)
        self.sources: list[Source] = []
        self.received: dict[str, float] = {}
        """The last serial number of each neighbour's readings."""
        self._name = name
        self._numbers: dict[Source, int] = {}
        self._counts: dict[int, int] = {}
        self._new: list[Array] = []
        self._serial = 0

    @property
    def has_news(self) -> bool:
        """Whether readings are waiting."""
        return bool(self._new)

    def add(self, rows: Factors, sources: Sequence[Source]) -> None:
        """Take this node's own readings. It fills in what identifies them."""
        for k, source in enumerate(sources):
            number, self._serial = self._number(source), self._serial + 1
            count = self._counts[number] = self._counts.get(number, 0) + 1
            # A reading that replaces another takes over its draws, so the sigma stays calm.
            turn = count % rows.keep[k] if rows.keep[k] else count
            rows.seed[k] = (seed_of(self._name, source.label, source.channel) + turn) % SEEDS
            rows.source[k] = rows.channel[k] = number
            rows.serial[k] = self._serial
            if count == 1:  # The peer may still hold an earlier source of this number.
                rows.keep[k] = 1
        links = rows.moves & np.array([source.peer is not None for source in sources])
        rough = slice(Factors.EXACT + 1, None)
        rows.table[links, rough] = rounded(rows.table[links, rough], np.float32)
        rows.root[links] = rounded(rows.root[links], np.float16)
        self._new.append(rows.table)

    def outgoing(self, acknowledged: Mapping[str, float], seconds: float) -> list[float]:
        """Return the readings that some peers lack, each led by the `key_of` its target."""
        rows = self.rows
        held = [
            np.inf if s.incoming else acknowledged.get(s.peer or "", np.inf) for s in self.sources
        ]
        due = np.flatnonzero(rows.serial > np.array(held)[rows.sources])
        chosen: dict[str | None, list[int]] = {}
        for k, number in zip(due.tolist(), rows.sources[due].tolist(), strict=True):
            chosen.setdefault(self.sources[number].peer, []).append(k)
        if not chosen:
            return []
        # Between still devices the condensed links carry the news, so the raw ones may take turns.
        known = [p for p in chosen if acknowledged[p or ""]] * rows.are_static
        for peer in sorted(known, key=lambda p: acknowledged[p or ""])[STILL_LINKS:]:
            del chosen[peer]
        sent = rows[np.concatenate([places[:BATCH] for places in chosen.values()])]
        sent.time[:] = rounded(seconds - sent.time, np.float16) * sent.moves
        sent.table[:, Factors.EXACT :] = rounded(sent.table[:, Factors.EXACT :], np.float32)
        keys = [key_of(self.sources[number].peer or "") for number in sent.sources]
        return list(np.column_stack([keys, sent.table[:, Factors.SHARED :]]).ravel().tolist())

    def hear(self, peer: str, numbers: Floats, seconds: float) -> None:
        """Take a neighbour's `outgoing`, or raise InputError."""
        width, key = self.rows.width - Factors.SHARED + 1, key_of(self._name)
        last = self.received.get(peer, 0.0)
        ours = [
            [0.0, 1.0, *numbers[at + 1 : at + width]]
            for at in range(0, len(numbers) - 1, width)
            if numbers[at] == key and numbers[at + 1] > last
        ][:BATCH]
        if not ours:
            return
        for row in ours:
            check_numbers("a reading", row, self.rows.width, MAX_STATE)
        rows = Factors(self.rows.space, np.array(ours))
        kinds, shares = set(rows.kind.tolist()), rows.share.tolist()
        is_sound = kinds <= set(range(len(KINDS))) and min(rows.dof) >= 1
        if not (is_sound and min(shares) > 0 and max(shares) <= 1 and min(rows.keep) >= 0):
            raise Refused("invalid value", "a reading is of no known kind")
        sources = [
            Source(peer, peer, str(number), channel=int(kind), incoming=True)
            for number, kind in zip(rows.channel.tolist(), rows.kind.tolist(), strict=True)
        ]
        held = {each for each in self._numbers if each.peer == peer and each.incoming}
        if len(held.union(sources)) > MAX_CHANNELS:
            raise Refused("wrong length", "it has too many sensors for one link")
        rows.keep[:] = np.where(rows.moves, rows.keep, rows.keep.clip(1, MAX_STILL))
        rows.source[:] = list(map(self._number, sources))
        rows.time[:] = seconds - rows.time
        self.received[peer] = float(rows.serial.max())
        self._new.append(rows.table)

    def merge(self) -> int:
        """Add the waiting readings to `rows`, drop those that they replace, and count the new."""
        new = sum(map(len, self._new))
        if not new:
            return 0
        rows = Factors(self.rows.space, np.concatenate([self.rows.table, *self._new]))
        self._new, kept = [], np.ones(len(rows), dtype=bool)
        for k in len(rows) - new + np.flatnonzero(rows.keep[-new:]):
            kept[np.flatnonzero(rows.source[: k + 1] == rows.source[k])[: -int(rows.keep[k])]] = (
                False
            )
        self.rows = rows if kept.all() else rows[kept]
        return int(kept[-new:].sum())

    def drop(self, gone: Mask) -> None:
        """Forget some of `rows`."""
        if gone.any():
            self.rows = self.rows[~gone]

    def forget(self, chosen: Sequence[bool]) -> None:
        """Forget all readings of some `sources`."""
        self.merge()
        self.drop(np.array(chosen, dtype=bool)[self.rows.sources])
        for number in np.flatnonzero(chosen).tolist():
            self._counts.pop(number, None)

    def release(self) -> None:
        """Free the numbers of the sources that have no readings left."""
        held = set(self.held().tolist())
        self._numbers = {s: number for s, number in self._numbers.items() if number in held}
        self._counts = {number: count for number, count in self._counts.items() if number in held}

    def held(self) -> Indices:
        """Return the numbers of the sources that have readings in `rows`."""
        return np.flatnonzero(np.bincount(self.rows.sources))

    def in_use(self) -> list[Source]:
        """Return the sources that have readings, or just had."""
        return list(self._numbers)

    def _number(self, source: Source) -> int:
        if source not in self._numbers:
            free = min(set(range(len(self.sources) + 1)) - set(self._numbers.values()))
            self.sources[free : free + 1] = [source]
            self._numbers[source] = free
        return self._numbers[source]
