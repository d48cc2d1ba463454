"""Pose graphs in g2o's text format.

An edge's information matrix weighs the logarithm of its error: translation first, then the
rotation vector. That is GTSAM's reading of the format.
"""

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.geometry.spaces import Array, Mask
from grds_ros.graph.problem import Problem, checked_values
from grds_ros.measurements.noise import MIN_VARIANCE

MAX_LINES = 500_000

_SPACES: dict[str, PoseSpace] = {"SE2": SE2(), "SE3:QUAT": SE3()}
_INTEGER = re.compile(r"[-+]?[0-9]{1,20}")


@dataclass
class _Records:
    """The lines of one kind in a file."""

    path: str
    ends: int
    """How many ids a line starts with."""
    lines: list[int] = field(default_factory=list)
    ids: list[str] = field(default_factory=list)
    numbers: list[list[float]] = field(default_factory=list)

    def where(self, k: int) -> str:
        return f"{self.path}:{self.lines[k]}"

    def add(self, line: int, words: list[str], count: int) -> None:
        """Add a line that should be a tag, its ids and `count` numbers."""
        self.lines.append(line)
        if len(words) - 1 != self.ends + count:
            ids = "an id" if self.ends == 1 else "two ids"
            raise InputError(
                f"{self.where(-1)}: {words[0]} takes {ids} and {count} numbers,"
                f" {self.ends + count} fields in all, but has {len(words) - 1}"
            )
        self.ids += words[1 : 1 + self.ends]
        self.numbers.append([self._number(word) for word in words[1 + self.ends :]])

    def _number(self, word: str) -> float:
        try:
            return float(word.replace("_", "?").replace("\u2212", "-"))
        except ValueError:
            hint = ": write decimals with a point" if "," in word else ""
            raise InputError(f"{self.where(-1)}: {word!r:.40} is not a number{hint}") from None


def named_g2o(path: str) -> bool:
    """Return whether a file's name says that it is g2o."""
    return path.lower().endswith(".g2o")


def is_g2o(text: str, path: str) -> bool:
    """Tell a pose graph from a table, by its file's name or else by its first line."""
    if named_g2o(path):
        return True
    first = re.search(r"^[ \t]*([^#\s].*)", text, re.MULTILINE)
    return bool(first and re.match(r"(EDGE|VERTEX|PARAMS)_SE[23]\S*\s|FIX\s+\d", first[1]))


def parse_g2o(text: str, path: str) -> Problem:
    """Return the problem in a file's text, with its nodes in the order of their ids.

    Vertex lines are no starting guess. They place the FIX nodes, or else a part's first node.
    """
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: the file is longer than the limit of {MAX_LINES:,} lines")
    space, edges, vertices, fixes = _parse(path, text)
    numbers = np.array(edges.numbers)
    problem = Problem.from_arrays(
        space,
        edges.ids[0::2],
        edges.ids[1::2],
        numbers[:, : space.size],
        _information(numbers[:, space.size :], space.dim, edges),
        edges.where,
        np.array(edges.lines),
    )
    nodes = _ordered([edges, vertices])
    place = {node: index for index, node in enumerate(nodes)}
    known = np.tile(space.identity(), (len(nodes), 1))
    for node, value in _vertex_values(space, vertices).items():
        known[place[node]] = value
    fixed = np.zeros(len(nodes), dtype=bool)
    fixed[[place[node] for node in _fixed(fixes, place, set(vertices.ids))]] = True
    return replace(
        problem,
        nodes=nodes,
        edges=np.array([place[node] for node in problem.nodes])[problem.edges],
        fixed=fixed,
        priors=np.zeros((len(nodes), space.dim, space.dim)),
        known=known,
    )


def g2o_text(problem: Problem, states: Array) -> str:
    """Return a pose graph with `states` as its vertices. Numbers keep every digit."""
    check_g2o_fits(problem)
    kind = next(kind for kind, space in _SPACES.items() if space == problem.space)
    nodes, (rows, columns) = problem.nodes, np.triu_indices(problem.space.dim)
    numbers = np.hstack([problem.values, problem.information[:, rows, columns]])
    lines = [_line(f"VERTEX_{kind} {node}", x) for node, x in zip(nodes, states, strict=True)]
    lines += [f"FIX {nodes[i]}\n" for i in np.flatnonzero(problem.fixed)]
    for (i, j), row in zip(problem.edges, numbers, strict=True):
        lines.append(_line(f"EDGE_{kind} {nodes[i]} {nodes[j]}", row))
    return "".join(lines)


def check_g2o_fits(problem: Problem) -> None:
    """Raise InputError if g2o cannot hold this problem."""
    if problem.space not in _SPACES.values():
        raise InputError(f"g2o holds poses, not {problem.space.name} states: write a .csv file")
    for node in problem.nodes:
        if node.split() != [node] or "#" in node:
            raise InputError(f"g2o cannot hold the id {node!r}: write a .csv file")


def _line(start: str, numbers: Array) -> str:
    return f"{start} {' '.join(repr(number + 0.0) for number in numbers.tolist())}\n"


def _parse(path: str, text: str) -> tuple[PoseSpace, _Records, _Records, _Records]:
    edges, vertices, fixes = _Records(path, 2), _Records(path, 1), _Records(path, 1)
    space = None
    for line, content in enumerate(text.split("\n"), 1):
        words = content.partition("#")[0].split()
        tag = words[0].upper() if words else ""
        role, _, kind = tag.partition("_")
        if role in ("EDGE", "VERTEX") and kind in _SPACES:
            space = space or _SPACES[kind]
            if space != _SPACES[kind]:
                raise InputError(f"{path}:{line}: mixed dimensions: {tag} after {space.name} poses")
            if role == "EDGE":
                edges.add(line, words, space.size + space.dim * (space.dim + 1) // 2)
            else:
                vertices.add(line, words, space.size)
        elif tag == "FIX":
            if len(words) == 1:
                raise InputError(f"{path}:{line}: FIX needs an id")
            for node in words[1:]:
                fixes.add(line, [tag, node], 0)
        elif words and role != "PARAMS":  # Only the edges that are refused here use parameters.
            raise InputError(
                f"{path}:{line}: cannot read {words[0]!r:.40} lines, only EDGE_SE2, EDGE_SE3:QUAT,"
                " VERTEX_SE2, VERTEX_SE3:QUAT and FIX"
            )
    if space is None or not edges.lines:
        raise InputError(f"{path}: there are no readings: no EDGE_SE2 or EDGE_SE3:QUAT line")
    return space, edges, vertices, fixes


def _information(triangles: Array, dim: int, edges: _Records) -> Array:
    """Return the matrices of some upper triangles. A row of zeros is an axis not measured."""

    def refuse(bad: Mask | np.bool_, cause: str) -> None:
        if bad.any():
            raise InputError(f"{edges.where(int(bad.argmax()))}: the information matrix {cause}")

    refuse(np.isnan(triangles).any(axis=1), "holds NaN")
    refuse(np.abs(triangles).max(axis=1) > 1 / MIN_VARIANCE, f"is beyond {1 / MIN_VARIANCE:g}")
    refuse(~triangles.any(axis=1), "is zero")
    rows, columns = np.triu_indices(dim)
    information = np.empty((len(triangles), dim, dim))
    information[:, rows, columns] = information[:, columns, rows] = triangles
    filled = information + np.eye(dim) * ~information.any(axis=2, keepdims=True)
    diagonal = np.einsum("kii->ki", filled)
    indefinite = "is not positive definite (it is read as its upper triangle, row by row)"
    refuse((diagonal <= 0).any(axis=1), indefinite)
    refuse((diagonal < MIN_VARIANCE).any(axis=1), f"has a weight below {MIN_VARIANCE:g}")
    roots = np.sqrt(diagonal)
    lowest = np.linalg.eigvalsh(filled / roots[:, :, None] / roots[:, None, :])[:, 0]
    refuse(lowest <= 1e-13, indefinite)
    return information


def _ordered(groups: Iterable[_Records]) -> tuple[str, ...]:
    """Return the ids: whole numbers by their value, then the others as they come."""
    numbered: dict[int, str] = {}
    named: dict[str, None] = {}
    for records in groups:
        for k, node in enumerate(records.ids):
            if not _INTEGER.fullmatch(node):
                named[node] = None
            elif (first := numbered.setdefault(int(node), node)) != node:
                here = records.where(k // records.ends)
                raise InputError(f"{here}: the id {node!r} is also written {first!r}: use one form")
    return (*(numbered[number] for number in sorted(numbered)), *named)


def _vertex_values(space: PoseSpace, vertices: _Records) -> dict[str, Array]:
    numbers = np.array(vertices.numbers).reshape(-1, space.size)
    values: dict[str, Array] = {}
    for k, value in enumerate(checked_values(space, numbers, vertices.where)):
        node = vertices.ids[k]
        if not np.array_equal(values.setdefault(node, value), value):
            raise InputError(f"{vertices.where(k)}: vertex {node!r} is given twice, differently")
    return values


def _fixed(fixes: _Records, nodes: Container[str], placed: set[str]) -> list[str]:
    """Return the FIX nodes. A lone one needs no vertex line: it is then the origin."""
    several = len(set(fixes.ids)) > 1
    for k, node in enumerate(fixes.ids):
        if node not in nodes:
            raise InputError(f"{fixes.where(k)}: unknown anchor {node!r}: no reading names it")
        if several and node not in placed:
            raise InputError(f"{fixes.where(k)}: FIX {node!r} has no vertex line to give its pose")
    return fixes.ids
