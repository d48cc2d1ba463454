"""Load YAML with limits, as a tree that knows its lines and keeps each scalar as it was typed.

Nothing is constructed from tags, and nothing is given a type until its reader asks for one:

>>> root = parse_yaml("id: 007\\nsigma: 5e-06", "fleet.yaml").mapping()
>>> root["id"].text(), root["sigma"].text(), root["sigma"].line
('007', '5e-06', 2)
"""

import difflib
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import yaml

from grds_ros.errors import InputError
from grds_ros.io.text import PathLike, read_text

MAX_BYTES = 4 * 2**20
"""PyYAML parses slowly. This leaves 400 bytes for each node of the largest fleet."""
MAX_DEPTH = 32
"""Far deeper than any real file, and far from Python's limit of recursion."""
MAX_ALIASES = 10_000
"""One for each node of the largest fleet."""
MAX_VALUES = 500_000
"""With every alias written out: a few lines of nested aliases can stand for billions."""

_CORE_TAGS = {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
} | {"tag:yaml.org,2002:python/tuple"}  # How launch_ros writes a list. It stays a list.
# Text from a web page is laid out with no-break spaces. Those in quotes or inside a name are kept.
_LAYOUT_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|(?<!\w)\xa0|\xa0(?!\w)""")


@dataclass(frozen=True)
class Node:
    """A scalar, list or mapping. Each accessor raises InputError if the node is something else."""

    value: "str | list[Node] | dict[str, Node]"
    path: str
    line: int
    quoted: bool = False
    key: str = ""
    """The key that this node, or the list that it is in, stands under."""
    key_line: int = 0

    def error(self, cause: str) -> InputError:
        """Return an error that names this node's file, line and key."""
        return InputError(f"{self.path}:{self.line}: {self.key}{': ' if self.key else ''}{cause}")

    @property
    def is_null(self) -> bool:
        """Whether the value was left out."""
        return not self.quoted and self.value in ("", "~", "null", "Null", "NULL")

    def text(self) -> str:
        """Return a scalar as it was typed."""
        if not isinstance(self.value, str):
            raise self._expected("a single value")
        return self.value

    def sequence(self) -> "list[Node]":
        """Return a list's items. A value that was left out has none."""
        if self.is_null:
            return []
        if not isinstance(self.value, list):
            raise self._expected("a list")
        return [replace(item, key=self.key) for item in self.value]

    def mapping(self, allowed: Collection[str] | None = None) -> "dict[str, Node]":
        """Return a mapping's values by key.

        The keywords in `allowed` may have any letter case. Others are refused, with the nearest.
        """
        if self.is_null:
            return {}
        if not isinstance(self.value, dict):
            raise self._expected("keys with values")
        if allowed is None:
            return self.value
        found: dict[str, Node] = {}
        for typed, node in self.value.items():
            key, here = typed.lower(), f"{self.path}:{node.key_line}"
            if key not in allowed:
                nearest = difflib.get_close_matches(key, allowed, n=1, cutoff=0.5)
                hint = f"did you mean {nearest[0]!r}?" if nearest else f"use {', '.join(allowed)}"
                raise InputError(f"{here}: unknown key {typed!r}: {hint}")
            if found.setdefault(key, node) is not node:
                raise InputError(
                    f"{here}: the key {key!r} is already on line {found[key].key_line}"
                )
        return found

    def _expected(self, kind: str) -> InputError:
        found = {list: "a list", dict: "keys with values"}.get(type(self.value))
        return self.error(f"expected {kind}, not {found or repr(self.value)[:60]}")


def load_yaml(path: PathLike) -> Node:
    """Return the one document of a YAML file."""
    return parse_yaml(read_text(path, MAX_BYTES), str(path))


def parse_yaml(text: str, path: str) -> Node:
    """Return the one document of some YAML. `path` is its file, for messages."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    if "\xa0" in text:
        text = _LAYOUT_SPACE.sub(lambda found: found[1] or " ", text)
    try:
        try:
            return _Builder(yaml.parse(text, loader), path).document()
        except yaml.scanner.ScannerError as error:
            if "unexpected ':'" not in str(error.problem):
                raise
            # libyaml refuses `{a:, b:}`, which is valid. The slower parser takes it.
            return _Builder(yaml.parse(text, yaml.SafeLoader), path).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = _hint(text.split("\n")[min(line - 1, text.count("\n"))])
        raise InputError(f"{path}:{line}: not valid YAML: {error.problem}{hint}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, text.find(chr(int(error.character)))) + 1
        raise InputError(f"{path}:{line}: not valid YAML: {error.reason}") from None


def _hint(line: str) -> str:
    if line.startswith("```"):
        return " (remove the ``` lines of Markdown)"
    return " (indent with spaces, not tabs)" if "\t" in line else ""


class _Builder:
    """Builds the tree from the parser's events, so that limits apply before anything grows."""

    def __init__(self, events: Iterator[yaml.Event], path: str) -> None:
        self._events = events
        self._path = path
        self._anchors: dict[str, tuple[Node, int, int]] = {}
        self._aliases = self._values = self._deepest = 0

    def document(self) -> Node:
        root = Node("", self._path, 1)
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, 1)
                if not root.is_null and not node.is_null:
                    raise node.error("a second document begins here, but only one is read")
                root = root if node.is_null else node
        return root

    def _node(self, event: yaml.Event, depth: int) -> Node:
        here = Node("", self._path, event.start_mark.line + 1 if event.start_mark else 1)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), here, depth)
        if (tag := getattr(event, "tag", None)) and tag not in _CORE_TAGS:
            raise here.error(f"the tag {tag!r} is not allowed")
        before, deepest, self._deepest = self._values, self._deepest, 0
        self._count(1, depth, here)
        if isinstance(event, yaml.ScalarEvent):
            node = replace(here, value=event.value, quoted=bool(event.style))
        elif isinstance(event, yaml.SequenceStartEvent):
            node = replace(here, value=self._children(depth))
        else:
            node = replace(here, value=_pairs(self._children(depth)))
        if anchor := getattr(event, "anchor", None):
            self._anchors[anchor] = node, self._values - before, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return node

    def _children(self, depth: int) -> list[Node]:
        children = []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            children.append(self._node(event, depth + 1))
        return children

    def _alias(self, name: str, here: Node, depth: int) -> Node:
        if name not in self._anchors:
            raise here.error(f"the alias *{name} has no finished &{name} above it")
        self._aliases += 1
        if self._aliases > MAX_ALIASES:
            raise here.error(f"more than the limit of {MAX_ALIASES} aliases")
        node, values, height = self._anchors[name]
        self._count(values, depth + height, here)
        return node

    def _count(self, values: int, depth: int, here: Node) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise here.error(f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self._values > MAX_VALUES:
            raise here.error(f"more than the limit of {MAX_VALUES} values, aliases written out")


def _pairs(children: list[Node]) -> dict[str, Node]:
    """Pair keys with values. Those merged in by `<<` give way to the mapping's own."""
    own: dict[str, Node] = {}
    merged: dict[str, Node] = {}
    for key, value in zip(children[0::2], children[1::2], strict=True):
        name = key.text()
        if name == "<<" and not key.quoted:
            for source in value.value if isinstance(value.value, list) else [value]:
                merged = source.mapping() | merged
        elif name in own:
            raise key.error(f"the key {name!r} is already on line {own[name].key_line}")
        else:
            own[name] = replace(value, key=name, key_line=key.line)
    return merged | own
