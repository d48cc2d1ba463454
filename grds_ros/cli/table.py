"""Columns on a terminal."""

import unicodedata
from collections.abc import Iterable, Sequence


def table(rows: Iterable[Sequence[str]], alignments: str = "") -> str:
    """Return rows in columns, each aligned by its character, < or >, or else flush left."""
    columns = [
        flush_right(cells) if alignments[k : k + 1] == ">" else flush_left(cells)
        for k, cells in enumerate(zip(*rows, strict=True))
    ]
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def flush_left(cells: Sequence[str]) -> list[str]:
    """Pad a column of text, which may have wide characters."""
    widths = [len(cell) if cell.isascii() else sum(map(_width, cell)) for cell in cells]
    widest = min(max(widths), 40)
    return [cell + " " * (widest - width) for cell, width in zip(cells, widths, strict=True)]


def _width(character: str) -> int:
    wide = unicodedata.east_asian_width(character) in "WF"
    return 0 if unicodedata.combining(character) else 1 + wide


def flush_right(cells: Sequence[str]) -> list[str]:
    """Pad a column of numbers."""
    widest = max(map(len, cells))
    return [cell.rjust(widest) for cell in cells]
