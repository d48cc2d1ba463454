"""All keyframes of a fleet, as each node holds them: passed on by gossip, and kept in a file.

An author sends each keyframe once. Every node also tells how many it has of each author. One that
hears of more asks that node for them, so loss heals, and the map outlives its authors.
"""

import json
import math
import os
import zlib
from collections.abc import Callable
from typing import Any

from grds_ros.errors import InputError, Refused
from grds_ros.geometry.poses import PoseSpace
from grds_ros.io.saved_state import set_aside
from grds_ros.mapping.keyframe import Keyframe

VERSION = 1
"""Of the file, and of the messages."""
MAX_KEYFRAMES = 20_000
TELL_PERIOD, ASK_PERIOD = 2.0, 0.25
"""Seconds between two lists of what a node has, and between two requests."""
BATCH = 16
"""Keyframes in answer to one request."""
MAX_BYTES = 2**20
"""Of a message, unpacked."""
FULL = f"its map is full, at {MAX_KEYFRAMES:,} keyframes: save the landmarks, and start from those"


class Archive:
    """A `Channel`. Trouble with the file at `path`, if there is one, goes to `note`."""

    def __init__(self, space: PoseSpace, boot: int, path: str, note: Callable[[str], None]) -> None:
        self.keyframes: list[Keyframe] = []
        """Each author's are in order."""
        self.by_author: dict[int, list[Keyframe]] = {}
        self._space, self._boot, self._path, self._note = space, boot, path, note
        self._header = json.dumps({"version": VERSION, "state": space.name})
        self._early: dict[tuple[int, int], Keyframe] = {}
        self._outbox: dict[tuple[int, int], Keyframe] = {}
        self._ahead: dict[int, dict[int, int]] = {}
        """What each node has said that it holds, if that is more than this one does."""
        self._told_at = -math.inf
        self._saved = 0
        if path and os.path.exists(path):
            self._load()

    def add(self, keyframe: Keyframe) -> None:
        """Take one of this node's own. It is rounded as the others will get it."""
        keyframe = Keyframe.decode(self._space, keyframe.encode())
        self._store(keyframe)
        self._outbox[keyframe[:2]] = keyframe

    def outgoing(self, seconds: float) -> list[bytes]:
        """Return new and requested keyframes, and now and then what this node has."""
        lines, self._outbox = [each.encode() for each in self._outbox.values()], {}
        self._ahead = {boot: has for boot, has in self._ahead.items() if self._lacks(has)}
        if seconds - self._told_at >= (ASK_PERIOD if self._ahead else TELL_PERIOD):
            self._told_at = seconds
            has = {author: len(own) for author, own in self.by_author.items()}
            asks = next(reversed(self._ahead), 0)  # The last that was heard is surely there.
            lines.append(json.dumps({"has": has, "from": self._boot, "asks": asks}))
        self._save()
        return [bytes([VERSION]) + zlib.compress(line.encode()) for line in lines]

    def hear(self, data: bytes, seconds: float) -> None:
        """Take a message, or raise InputError."""
        if data[:1] != bytes([VERSION]):
            raise Refused("other protocol", "its map is of another release")
        try:
            line = zlib.decompressobj().decompress(data[1:], MAX_BYTES).decode()
            if line.startswith('{"has"'):
                self._hear_list(json.loads(line))
                return
        except (zlib.error, AttributeError, KeyError, OverflowError, TypeError, ValueError):
            raise Refused("invalid value", "it is no part of a map") from None
        keyframe = Keyframe.decode(self._space, line)
        self._outbox.pop(keyframe[:2], None)
        self._store(keyframe)

    def _hear_list(self, fields: dict[str, Any]) -> None:
        has = {int(author): int(count) for author, count in fields["has"].items()}
        self._ahead.pop(int(fields["from"]), None)
        self._ahead[int(fields["from"])] = has
        if fields["asks"] == self._boot:
            lacking = [
                each
                for author, own in sorted(self.by_author.items())
                for each in own[max(has.get(author, 0), 0) :][:BATCH]
            ]
            self._outbox |= {each[:2]: each for each in lacking[:BATCH]}

    def _lacks(self, has: dict[int, int]) -> bool:
        is_more = (count > len(self.by_author.get(author, ())) for author, count in has.items())
        return len(self.keyframes) < MAX_KEYFRAMES and any(is_more)

    def _store(self, keyframe: Keyframe) -> None:
        if len(self.keyframes) >= MAX_KEYFRAMES:
            self._note(FULL)
            return
        author, count = keyframe.author, len(self.by_author.get(keyframe.author, ()))
        if keyframe.number >= count:
            self._early[keyframe[:2]] = keyframe
        while (author, count) in self._early:
            self.keyframes.append(self._early.pop((author, count)))
            self.by_author.setdefault(author, []).append(self.keyframes[-1])
            count += 1
        if len(self._early) > 16 * BATCH:
            del self._early[next(iter(self._early))]

    def _save(self) -> None:
        """Append to the file. A line that a power cut leaves unfinished is skipped on loading."""
        if not self._path or self._saved == len(self.keyframes):
            return
        try:
            with open(self._path, "a", encoding="ascii") as file:
                lines = [each.encode() for each in self.keyframes[self._saved :]]
                file.write(self._header * (not file.tell()) + "".join(f"\n{x}" for x in lines))
            self._saved = len(self.keyframes)
        except OSError as error:
            self._note(f"{self._path}: cannot write it: {error.strerror}")

    def _load(self) -> None:
        try:
            with open(self._path, encoding="ascii", errors="replace") as file:
                if file.readline(200).strip() not in (self._header, ""):
                    raise InputError(f"it is no {self._space.name} map of version {VERSION}")
                for number, line in enumerate(file, 2):
                    try:
                        self._store(Keyframe.decode(self._space, line))
                    except InputError as error:
                        self._note(f"{self._path}:{number}: {error}; the line is skipped")
        except (OSError, InputError) as error:
            text = f"{self._path}: {error.strerror if isinstance(error, OSError) else error}"
            try:
                self._note(f"{text}; it is set aside as {set_aside(self._path)}")
            except InputError as failure:
                self._note(f"{text}; {failure}; the map will not be saved")
                self._path = ""
        self._saved = len(self.keyframes)
