"""Read numbers as people and spreadsheets write them, and never guess at a separator."""

import re
from collections.abc import Iterable

from grds_ros.errors import InputError

_SIGNS = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "--------")
"""The minus signs, hyphens and dashes that word processors and PDFs put for a minus."""
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SPACED = re.compile(r"[+-]?\d{1,3}([\s'’]\d{3})+([.,]\d*)?")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER = {",": ".", ".": ","}


def parse_number(text: str) -> float:
    """Return a number that is written with a decimal point.

    >>> parse_number("\N{MINUS SIGN}1.5E3")
    -1500.0
    """
    return _parse(_tidy(text), text)


def looks_like_number(text: str) -> bool:
    """Return whether `text` is a number, whatever its separators mean."""
    return bool(_NUMBER.fullmatch(re.sub("[.,]", "", _tidy(text))))


class Notation:
    """What points and commas mean in one file. Only its other numbers can settle "1,234".

    >>> Notation(["1,234", "0,5"], semicolons=False).parse("1,234")
    1.234
    >>> Notation(["1,234", "2,000.5"], semicolons=False).parse("1,234")
    1234.0
    """

    def __init__(self, cells: Iterable[str], semicolons: bool) -> None:
        self._decimal: set[str] = set()
        self._grouping: set[str] = set()
        ambiguous = set()
        for cell in map(_tidy, cells):
            if mark := _grouping_mark(cell):
                if _is_ambiguous(cell):
                    ambiguous.add(mark)
                else:
                    self._grouping.add(mark)
                    self._decimal.add(_OTHER[mark])
            elif looks_like_number(cell):
                self._decimal.update(mark for mark in ",." if mark in cell)
        # With no other evidence a point is decimal, and so is a comma where semicolons separate.
        if not self._decimal and (ambiguous == {"."} or (ambiguous == {","} and semicolons)):
            self._decimal = ambiguous

    def parse(self, text: str) -> float:
        """Return the number, or raise InputError with the cause."""
        cell = _tidy(text)
        mark = _grouping_mark(cell)
        if mark and _is_ambiguous(cell):
            if self._decimal == {mark}:
                mark = ""
            elif mark in self._decimal or mark not in self._grouping:
                raise InputError(
                    f"{text!r} is ambiguous: it may be {cell.replace(mark, '.')} or "
                    f"{cell.replace(mark, '')}; write all numbers with a decimal point only"
                )
        return _parse(cell.replace(mark, "").replace(",", "."), text)


def _tidy(text: str) -> str:
    cell = text.strip().translate(_SIGNS)
    return re.sub(r"[\s'’]", "", cell) if _SPACED.fullmatch(cell) else cell


def _grouping_mark(cell: str) -> str:
    """Return the mark that could separate thousands in `cell`, if any."""
    return next((mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(cell)), "")


def _is_ambiguous(cell: str) -> bool:
    return cell.count(",") + cell.count(".") == 1


def _parse(cell: str, typed: str) -> float:
    if not _NUMBER.fullmatch(cell):
        raise InputError(f"{typed[:40]!r} is not a number")
    number = float(cell)
    if abs(number) == float("inf"):
        raise InputError(f"{typed[:40]!r} is too large")
    return number
