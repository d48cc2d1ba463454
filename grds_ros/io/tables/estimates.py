"""Write estimates as CSV that a spreadsheet shows safely, and that serves as a file of anchors."""

import csv
import io
import re
from collections.abc import Sequence

from grds_ros.geometry.spaces import Array, Space
from grds_ros.io.atomic import write_atomically
from grds_ros.io.ids import guarded
from grds_ros.io.text import PathLike


def column_names(space: Space) -> tuple[list[str], list[str]]:
    """Return the titles of a state's numbers, and of their sigmas."""
    if space.size == 1:
        return ["value"], ["sigma"]
    if space.linear:
        axes = (
            list("xyz"[: space.size]) if space.size <= 3 else [f"v{k}" for k in range(space.size)]
        )
        return axes, [f"s{axis}" for axis in axes]
    if space.dim == 3:
        return ["x", "y", "yaw"], ["sx", "sy", "syaw"]
    return ["x", "y", "z", "qx", "qy", "qz", "qw"], ["sx", "sy", "sz", "srx", "sry", "srz"]


def write_estimates(
    path: PathLike, space: Space, nodes: Sequence[str], states: Array, sigmas: Array | None = None
) -> None:
    """Write one row a node, with every digit. The sigmas of a fixed node are left blank."""
    names, sigma_names = column_names(space)
    out = io.StringIO()
    plain = csv.writer(out, lineterminator="\n")
    quoting = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    plain.writerow(["id", *names, *(sigma_names if sigmas is not None else [])])
    for k, node in enumerate(nodes):
        row = [guarded(node), *states[k].tolist()]
        if sigmas is not None:
            row += sigmas[k].tolist() if sigmas[k].any() else [None] * space.dim
        # Unquoted, such an id could begin a comment, or split where a semicolon separates.
        (quoting if re.search(r"^[#%/]|[;\t\r]", node) else plain).writerow(row)
    text = out.getvalue()
    # Excel reads UTF-8 only after a byte-order mark.
    write_atomically(path, text if text.isascii() else f"\ufeff{text}")
