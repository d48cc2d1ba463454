"""The one reader of tables: readings, anchors, edge lists and gains."""

import contextlib
import csv
import itertools
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.io.ids import unify
from grds_ros.io.tables.header import Header, Layout, find_header, split_line
from grds_ros.io.tables.numbers import Notation, looks_like_number

MAX_LINES = 5_000_000
"""About as many readings as fit into the largest text file, at 50 bytes a line."""
MAX_ID_LENGTH = 1000
"""A longer cell is no id. Those of live nodes, which travel, have a lower limit."""

_COMMENT = ("#", "//", "%")
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")


@dataclass(frozen=True, eq=False)
class Table:
    """The known columns of a table. A blank number is NaN."""

    path: str
    header: Header
    lines: Indices
    ids: dict[str, list[str]]
    numbers: dict[str, Array]

    def where(self, row: int) -> str:
        """Return "FILE:LINE" of a row."""
        return f"{self.path}:{self.lines[row]}"

    def refuse(self, rows: Mask, cause: str) -> None:
        """Raise InputError for the first of some rows, if there is one."""
        if rows.any():
            raise InputError(f"{self.where(int(rows.argmax()))}: {cause}")

    def warn_of_blanks(self, rows: Mask, name: str) -> None:
        """Warn if only some rows leave out a number that is then taken as 1."""
        if rows.any() and not rows.all():
            others = f", as in {rows.sum() - 1} more rows" if rows.sum() > 1 else ""
            here = self.where(int(rows.argmax()))
            warnings.warn(f"{here}: {name} is blank and taken as 1{others}", stacklevel=2)

    def header_error(self, cause: str) -> InputError:
        """Return an error that names the header's line."""
        return InputError(f"{self.path}:{self.header.line}: {cause}")


def parse_table(text: str, path: str, layout: Layout, nodes: Collection[str] = ()) -> Table:
    """Return the table in `text`. Ids in `nodes` are not taken for comments, even if like "#1"."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: the file is longer than the limit of {MAX_LINES:,} lines")
    lines = text.split("\n")
    header = find_header(lines, layout, path)
    rows = _Rows(path, header, layout)
    for number, cells, marked in _records(lines, header, path):
        rows.add(number, cells, marked)
    columns, numbers = rows.finish(nodes)
    if not numbers.size:
        raise InputError(f"{path}:{header.line}: there are no rows below the header")
    table = Table(path, header, numbers, {name: columns.pop(name) for name in layout.ids}, {})
    for name, ids in table.ids.items():
        lengths = np.fromiter(map(len, ids), np.intp, len(ids))
        table.refuse(lengths == 0, f"{name!r} is missing: a note needs a '#' before it")
        table.refuse(lengths > MAX_ID_LENGTH, f"an id is longer than {MAX_ID_LENGTH} characters")
    unify(table.ids.values())
    for cells in columns.values() if layout.has_gaps else ():
        cells[:] = ["" if cell.lower() == "nan" else cell for cell in cells]
    table.numbers.update(_numbers(table, columns))
    return table


def _records(lines: list[str], header: Header, path: str) -> Iterator[tuple[int, list[str], bool]]:
    """Yield each row's line, its cells, and whether it begins like a comment."""
    separator = header.separator
    rest = enumerate(itertools.islice(lines, header.line, None), header.line + 1)
    for number, line in rest:
        marked = line.lstrip().startswith(_COMMENT)
        if '"' not in line:
            cells = line.split(None if separator == " " else separator)
        elif marked or separator == " ":
            cells = split_line(line, separator)
        else:
            tidy = re.sub(rf'(?<=") +(?={re.escape(separator)}|$)', "", line)
            more = itertools.chain([tidy], (f"\n{following}" for _, following in rest))
            reader = csv.reader(more, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                cells = next(reader)
            except csv.Error:
                raise InputError(f"{path}:{number}: a quote is misplaced or not closed") from None
        yield number, cells, marked


class _Rows:
    """Collects the known columns, and tells rows from comments."""

    def __init__(self, path: str, header: Header, layout: Layout) -> None:
        self._path, self._header, self._layout = path, header, layout
        self._places = list(header.places.values())
        self._cells: list[str] = []
        self._lines: list[int] = []
        self._marked: dict[int, str] = {}

    def add(self, line: int, cells: list[str], marked: bool) -> None:
        width = len(self._header.cells)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if not cells or cells == self._header.cells:
            return
        if len(cells) == 1 and cells[0].startswith(_COMMENT):
            return
        cells += [""] * (width - len(cells))
        if marked:
            if len(cells) > width or not self._could_be_row(cells):
                return
            self._marked[len(self._lines)] = cells[0]
        if len(cells) > width:
            hint = ": a decimal comma, or mixed dimensions?"
            raise InputError(
                f"{self._path}:{line}: {len(cells)} cells, but the header has {width}{hint}"
            )
        self._cells += [cells[place] for place in self._places]
        self._lines.append(line)

    def finish(self, nodes: Collection[str]) -> tuple[dict[str, list[str]], Indices]:
        step = len(self._places)
        columns = {name: self._cells[k::step] for k, name in enumerate(self._header.places)}
        lines = np.array(self._lines, dtype=np.intp)
        if not self._marked:
            return columns, lines
        known = set(nodes)
        for name in self._layout.ids:
            first = self._header.places[name] == 0
            known.update(
                node for k, node in enumerate(columns[name]) if not (first and k in self._marked)
            )
        keep = np.ones(len(lines), dtype=bool)
        for k, cell in self._marked.items():
            keep[k] = self._is_row(cell, known, self._lines[k])
        kept = {name: list(itertools.compress(cells, keep)) for name, cells in columns.items()}
        return kept, lines[keep]

    def _could_be_row(self, cells: list[str]) -> bool:
        named = {name: cells[place] for name, place in self._header.places.items()}
        ids = [named.pop(name) for name in self._layout.ids]
        numbers = [cell for cell in named.values() if cell]
        return all(ids) and bool(numbers or not named) and all(map(looks_like_number, numbers))

    def _is_row(self, cell: str, known: set[str], line: int) -> bool:
        """Tell the id "#1" from a row that is commented out, by the ids of the other rows."""
        bare = cell.lstrip("#/%")
        if cell in known:
            return True
        if bare in known or not bare[:1].strip():
            return False
        raise InputError(
            f"{self._path}:{line}: {cell!r} may be an id or begin a comment: "
            "put an id in double quotes, or a space after a comment's mark"
        )


def _numbers(table: Table, columns: dict[str, list[str]]) -> dict[str, Array]:
    with contextlib.suppress(ValueError):
        if not any(_NOT_PLAIN.search("".join(cells)) for cells in columns.values()):
            plain = {name: np.array(list(map(float, cells))) for name, cells in columns.items()}
            if all(np.isfinite(column).all() for column in plain.values()):
                return plain
    notation = Notation(set().union(*columns.values()), table.header.separator == ";")
    numbers = {name: np.full(len(table.lines), np.nan) for name in columns}
    for row, cells in enumerate(zip(*columns.values(), strict=True)):
        for name, cell in zip(columns, cells, strict=True):
            try:
                numbers[name][row] = notation.parse(cell) if cell else np.nan
            except InputError as error:
                raise InputError(f"{table.where(row)}: {name}: {error}") from None
    return numbers
