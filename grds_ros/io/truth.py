"""Read true positions: a table of time, id, x, y and z. Without times, each stands still."""

from collections.abc import Collection

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import some
from grds_ros.io.ids import finder
from grds_ros.io.tables.columns import ID
from grds_ros.io.tables.header import Layout
from grds_ros.io.tables.table import Table, parse_table
from grds_ros.io.tables.units import conversion
from grds_ros.io.text import PathLike, read_text


def read_truth(path: PathLike, nodes: Collection[str], axes: list[str]) -> dict[str, Array]:
    """Return for some nodes rows of a time and the `axes`, in order. A lone time may be NaN."""
    numbers = {"time": "t stamp timestamp", **dict.fromkeys(axes, "")}
    layout = Layout(ID, numbers, ",".join(["time", "id", *axes]), has_gaps=True)
    table = parse_table(read_text(path), str(path), layout, nodes)
    columns = [np.full(len(table.lines), np.nan)]
    if "time" in table.numbers:
        columns = [_in_unit(table, "time", "s")]
        table.refuse(np.isnan(columns[0]), "'time' is missing")
    for axis in axes:
        if axis not in table.numbers:
            raise table.header_error(f"there is no column {axis!r}: expected {layout.example}")
        columns.append(_in_unit(table, axis, "m"))
        if np.isnan(columns[-1]).all():
            raise table.header_error(f"the column {axis!r} has no numbers")
    rows, ids = np.column_stack(columns), np.array(list(map(finder(nodes), table.ids["id"])))
    known = ~np.isnan(rows[:, 1:]).any(axis=1)  # Motion capture leaves blanks where it lost one.
    found = {name: rows[known & (ids == name)] for name in nodes}
    if not any(map(len, found.values())):
        others = some(sorted(set(table.ids["id"])))
        raise InputError(f"{path}: it has no position for the fleet's ids, but names {others}")
    return {name: own[np.argsort(own[:, 0])] for name, own in found.items() if len(own)}


def _in_unit(table: Table, column: str, wanted: str) -> Array:
    unit = table.header.unit(column) or wanted
    if (factor := conversion(unit, wanted)) is None:
        raise table.header_error(f"{column} is in {unit!r}, which is no multiple of {wanted!r}")
    return table.numbers[column] * factor
