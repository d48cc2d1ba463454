"""What a node may be called, and how many others it may know."""

import unicodedata
import zlib
from collections.abc import Sequence

from grds_ros.errors import Refused

MAX_ID_LENGTH = 200
"""Ids travel in every broadcast."""

MAX_NEIGHBOURS = 256
"""It bounds a broadcast's size, and the memory that strangers can make a node spend."""


def check_id(name: str) -> None:
    """Raise unless `name` can be the id of a node."""
    if not 0 < len(name) <= MAX_ID_LENGTH:
        raise Refused("bad id", f"an id must have 1 to {MAX_ID_LENGTH} characters")
    if not name.isprintable() and any(unicodedata.category(c) == "Cs" or c == "\0" for c in name):
        raise Refused("bad id", f"the id {name!r} is not text")


def some(names: Sequence[str]) -> str:
    """Quote the first few of some ids."""
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(map(repr, names[:5])) + more


def key_of(name: str) -> float:
    """Return a number that stands for an id. Two in 4·10⁹ have the same."""
    return float(zlib.crc32(name.encode(errors="replace")))
