"""Read GraphML as a stream, so that no entity is expanded and no tree is built."""

import re
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.io.tables.numbers import parse_number
from grds_ros.io.tables.table import MAX_ID_LENGTH, MAX_LINES
from grds_ros.io.text import decode

MAX_DEPTH = 64
"""Far deeper than any real file, and it bounds the stack of open elements."""


class Graph(NamedTuple):
    """Edges as places in `nodes`, each with its weight and its line in the file."""

    nodes: tuple[str, ...]
    edges: Indices
    weights: Array
    lines: list[int]


def parse_graphml(data: bytes, path: str) -> Graph:
    """Return a graph, weighted by the edge attribute "weight". Directions are ignored."""
    parser = expat.ParserCreate(namespace_separator=" ")
    reader = _Reader(parser)
    # An editor that saves in another encoding leaves a declaration of UTF-8 as it was.
    declared = re.match(rb"""<\?xml[^>]*encoding\s*=\s*["'](?!utf)""", data, re.IGNORECASE)
    document = data if declared else decode(data, path)
    try:
        parser.Parse(document, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{path}:{error.lineno}: not valid XML: {cause}") from None
    except (ValueError, LookupError) as error:  # Ours, or an encoding that is not supported.
        raise InputError(f"{path}:{parser.CurrentLineNumber}: {error}") from None
    if not reader.lines:
        raise InputError(f"{path}: the graph has no edges")
    edges = np.array(reader.ends, dtype=np.intp).reshape(-1, 2)
    return Graph(tuple(reader.places), edges, np.array(reader.weights), reader.lines)


class _Reader:
    def __init__(self, parser: expat.XMLParserType) -> None:
        self.places: dict[str, int] = {}
        self.ends: list[int] = []
        self.weights: list[float] = []
        self.lines: list[int] = []
        self._parser = parser
        self._open: list[str] = []
        self._graphs = 0
        self._weight_keys = {"weight"}
        self._key = ""
        self._default = 1.0
        self._text: list[str] | None = None
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.EntityDeclHandler = self._entity

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        parent = self._open[-1] if self._open else None
        self._open.append(tag)
        self._check(tag, parent)
        if tag == "key":
            self._key = attributes.get("id", "")
            named = attributes.get("attr.name", "").strip().lower() == "weight"
            if named and attributes.get("for", "all") in ("edge", "all"):
                self._weight_keys.add(self._key)
        elif (parent, tag) == ("graph", "node"):
            self._place(attributes, "id")
        elif (parent, tag) == ("graph", "edge"):
            self.ends += self._place(attributes, "source"), self._place(attributes, "target")
            self.weights.append(self._default)
            self.lines.append(self._parser.CurrentLineNumber)
        elif (parent, tag) in (("key", "default"), ("edge", "data")):
            key = self._key if tag == "default" else attributes.get("key")
            self._text = [] if key in self._weight_keys else None

    def _check(self, tag: str, parent: str | None) -> None:
        self._graphs += (parent, tag) == ("graphml", "graph")
        if parent is None and tag != "graphml":
            raise InputError(f"not GraphML: the document is a <{tag}>")
        if tag == "hyperedge" or self._graphs > 1:
            raise InputError("only a single graph, with no hyperedges, can be read")
        if tag == "edge" and parent != "graph":
            raise InputError("an <edge> is outside its <graph>")
        if len(self._open) > MAX_DEPTH:
            raise InputError(f"nested deeper than the limit of {MAX_DEPTH} levels")
        if len(self.places) + len(self.lines) > MAX_LINES:
            raise InputError(f"more than the limit of {MAX_LINES:,} nodes and edges")

    def _place(self, attributes: dict[str, str], name: str) -> int:
        node = attributes.get(name, "")
        if not 0 < len(node) <= MAX_ID_LENGTH:
            raise InputError(
                f"<{self._open[-1]}> needs {name!r}, of 1 to {MAX_ID_LENGTH} characters"
            )
        return self.places.setdefault(node, len(self.places))

    def _characters(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)

    def _end(self, _: str) -> None:
        tag = self._open.pop()
        if self._text and tag == "default":
            self._default = parse_number("".join(self._text))
        elif self._text:
            self.weights[-1] = parse_number("".join(self._text))
        self._text = None

    def _entity(self, *_: object) -> None:
        raise InputError("XML entities are not allowed")
