"""The size of a message on the wire, from its definition in `msg/` and with no ROS."""

import functools
import re
from collections.abc import Mapping
from typing import Any

from grds_ros.bootstrap.share import share_folder

_ENCAPSULATION = 4
"""The bytes of CDR's header. Alignment is counted from its end."""


def wire_size(kind: str, fields: Mapping[str, Any]) -> int:
    """Return the bytes of a NodeStatus or a FleetStatus in CDR, before any packet header.

    Only text and arrays matter, and those that `fields` leaves out are empty. CDR aligns each
    number to its own size, and puts a count of four bytes before an array or a text.

    >>> wire_size("FleetStatus", {"scheme": "matched"})
    65
    """
    size = 0
    for name, element, is_array in _layout(kind):
        if is_array:
            size = _after(size, 4)
        items = fields.get(name, ()) if is_array else [fields.get(name, "")]
        if element == "string":
            for text in items:
                size = _after(size, 4) + len(text.encode()) + 1
        elif len(items):
            width = 1 if element == "bool" else int(re.sub(r"\D", "", element)) // 8
            size = _after(size, width) + width * (len(items) - 1)
    return _ENCAPSULATION + size


def _after(size: int, width: int) -> int:
    return size + -size % width + width


@functools.cache
def _layout(kind: str) -> list[tuple[str, str, bool]]:
    definition = (share_folder("msg") / f"{kind}.msg").read_text(encoding="utf-8")
    rows = re.findall(r"^(\w+)(\[\])? +(\w+)", definition, re.MULTILINE)
    return [(name, element, bool(brackets)) for element, brackets, name in rows]
