"""Find a table's header, its separator, and what each column holds."""

import csv
import difflib
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from grds_ros.errors import InputError
from grds_ros.io.tables.units import is_unit

MAX_LINES_ABOVE = 1000
MAX_COLUMNS = 1000
"""They bound the search for the header, which tries every separator on every line."""

_SEPARATORS = (",", ";", "\t", "|", " ")
_UNIT = re.compile(
    r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|[\s_/]((?:mm|cm|km|m|ft|ms|us|ns|s|deg|rad)(?:\^?2)?))\s*:?"
)


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table, each with the other names that it goes by."""

    ids: Mapping[str, str]
    """Columns of text, all required."""
    numbers: Mapping[str, str]
    example: str
    has_gaps: bool = False
    """Whether "NaN" counts as a blank, as it does in a sensor's log."""


@dataclass(frozen=True)
class Header:
    """Where a table begins, and where its known columns are."""

    line: int
    separator: str
    cells: list[str]
    places: dict[str, int]
    units: Sequence[str] = ()
    """The cells of a row of units under the titles."""

    def unit(self, column: str) -> str:
        """Return a column's unit in lower case: from its title, as in "sigma (mm)", or below it."""
        place = self.places[column]
        below = self.units[place] if place < len(self.units) else ""
        return _name_and_unit(self.cells[place])[1] or below


def find_header(lines: Sequence[str], layout: Layout, path: str) -> Header:
    """Return the first line that names the layout's id columns, past any title or comment."""
    roles = {
        name: role
        for role, synonyms in {**layout.ids, **layout.numbers}.items()
        for name in (role, *synonyms.split())
    }
    found: list[tuple[tuple[int, int], int, str, list[str]]] = []
    for number, line in enumerate(lines[:MAX_LINES_ABOVE], 1):
        text = line[: 100 * MAX_COLUMNS].lstrip("#%/")
        for separator in _SEPARATORS:
            cells = split_line(text, separator)[:MAX_COLUMNS]
            named = {roles.get(_name_and_unit(cell)[0], "") for cell in cells} - {""}
            prose = separator == " " and len(named) < len(cells) - 1
            if named >= set(layout.ids) and not prose:
                full = len(named) > len(layout.ids)
                found.append(
                    ((full + (full and text == line), len(named)), number, separator, cells)
                )
        if found and number > found[0][1] + 20:
            break
    if not found:
        raise _no_header(lines, layout, path)
    # A title may name some columns too, and a header may be in a comment if there is no other.
    _, number, separator, cells = max(found, key=lambda candidate: candidate[0])
    header = Header(number, separator, cells, _places(cells, roles, f"{path}:{number}"))
    return _with_units(header, lines, layout)


def _with_units(header: Header, lines: Sequence[str], layout: Layout) -> Header:
    """Take the next line into the header if it has units where the numbers should be."""
    below = lines[header.line] if header.line < len(lines) else ""
    cells = split_line(below[: 100 * MAX_COLUMNS].lstrip("#%/"), header.separator)
    units = [_folded(cell).strip("()[] ") for cell in cells]
    places = [place for name, place in header.places.items() if name in layout.numbers]
    given = [unit for place, unit in enumerate(units) if place in places and unit not in ("", "-")]
    if not given or not all(map(is_unit, given)):
        return header
    return replace(header, line=header.line + 1, units=[unit.strip("-") for unit in units])


def split_line(line: str, separator: str) -> list[str]:
    """Return the cells of a single line, without the empty ones at its end."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _folded(title: str) -> str:
    """East Asian keyboards type brackets and units in full width, as in `dh（m）` and `㎜`."""
    return unicodedata.normalize("NFKC", title).casefold()


def _name_and_unit(cell: str) -> tuple[str, str]:
    title = _folded(cell[:100]).strip()
    match = _UNIT.fullmatch(title)
    name, unit = (match[1], match[2] or match[3] or "") if match else (title, "")
    if unit in ("x", "y", "z"):
        name, unit = name + unit, ""
    return re.sub(r"[\W_]", "", name).replace("σ", "sigma").replace("δ", "d"), unit.strip()


def _places(cells: list[str], roles: dict[str, str], here: str) -> dict[str, int]:
    names = [_name_and_unit(cell)[0] for cell in cells]
    places = {}
    for role in dict.fromkeys(roles[name] for name in names if name in roles):
        exact = [k for k, name in enumerate(names) if name == role]
        first, *others = exact or [k for k, name in enumerate(names) if roles.get(name) == role]
        if others:
            raise InputError(
                f"{here}: the columns {cells[first]!r} and {cells[others[0]]!r} "
                f"could both be {role!r}: rename one"
            )
        places[role] = first
    unused = [name for name, role in roles.items() if role not in places]
    for cell, name in zip(cells, names, strict=True):
        if name not in roles and (near := difflib.get_close_matches(name, unused, 1, 0.8)):
            message = f"{here}: the column {cell!r} is ignored: did you mean {roles[near[0]]!r}?"
            warnings.warn(message, stacklevel=2)
    return places


def _no_header(lines: Sequence[str], layout: Layout, path: str) -> InputError:
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.startswith("#"):
            return InputError(
                f"{path}:{number}: no header names the column{'s' * (len(layout.ids) > 1)} "
                f"{' and '.join(map(repr, layout.ids))}: begin with a line such as "
                f"{layout.example!r}, not {line[:40]!r}"
            )
    return InputError(f"{path}: the file is empty")
