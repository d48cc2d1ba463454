"""Ids are any text. In files, one node must not become two, nor an id a formula."""

import re
import unicodedata
from collections.abc import Callable, Collection

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r＝＋－＠]")
"""Leading apostrophes count too, so that `guarded` never gives two ids one spelling."""


def guarded(text: str) -> str:
    """Return `text`, behind an apostrophe if a spreadsheet would take it for a formula.

    >>> guarded("=1+1"), guarded("A")
    ("'=1+1", 'A')
    """
    return f"'{text}" if _FORMULA.match(text) else text


def finder(nodes: Collection[str]) -> Callable[[str], str]:
    """Return a function from an id in another file to the node that it means, if there is one.

    The id may be `guarded`, or have its accents encoded the other way.
    """
    spellings = {_composed(node): node for node in nodes}
    spellings.update({_composed(guarded(node)): node for node in nodes if _FORMULA.match(node)})
    return lambda text: spellings.get(_composed(text), text)


def unify(columns: Collection[list[str]]) -> None:
    """Respell, in place, ids that differ from an earlier one only in how accents are encoded."""
    first: dict[str, str] = {}
    if not all("".join(column).isascii() for column in columns):
        for column in columns:
            column[:] = [first.setdefault(_composed(node), node) for node in column]


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)
