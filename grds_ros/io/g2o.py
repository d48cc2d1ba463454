"""Pose graphs in g2o's text format, and in TORO's planar one.

An edge's information matrix weighs the logarithm of its error: translation first, then the
rotation vector. That is GTSAM's reading of the format. A point is held as a pose that is not
turned, and whose rotation nothing measures.
"""

import re
import warnings
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.geometry.spaces import Array, Mask
from grds_ros.graph.problem import Problem, checked_values
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.noise import MIN_VARIANCE

MAX_LINES = 500_000
"""Reading and solving so many takes about a minute and a few gigabytes."""

_INTEGER = re.compile(r"[-+]?[0-9]{1,20}")


class _Kind(NamedTuple):
    """What the lines of one tag hold."""

    role: str
    space: PoseSpace
    is_point: bool = False
    has_offset: bool = False
    """Whether the id of a PARAMS_SE3OFFSET line, the sensor's mounting, follows the nodes' ids."""
    order: tuple[int, ...] = ()
    """Where each number of the upper triangle stands, if not row by row."""


_KINDS = {
    "VERTEX_SE2": _Kind("vertex", SE2()),
    "VERTEX_SE3:QUAT": _Kind("vertex", SE3()),
    "EDGE_SE2": _Kind("edge", SE2()),
    "EDGE_SE3:QUAT": _Kind("edge", SE3()),
    "VERTEX_XY": _Kind("vertex", SE2(), is_point=True),
    "VERTEX_TRACKXYZ": _Kind("vertex", SE3(), is_point=True),
    "EDGE_SE2_XY": _Kind("edge", SE2(), is_point=True),
    "EDGE_SE3_TRACKXYZ": _Kind("edge", SE3(), is_point=True, has_offset=True),
    "EDGE_PRIOR_SE2": _Kind("prior", SE2()),
    "EDGE_SE3_PRIOR": _Kind("prior", SE3(), has_offset=True),
    "EDGE_PRIOR_SE2_XY": _Kind("prior", SE2(), is_point=True),
    "EDGE_SE3_XYZ_PRIOR": _Kind("prior", SE3(), is_point=True, has_offset=True),
    "PARAMS_SE3OFFSET": _Kind("offset", SE3()),
    "VERTEX2": _Kind("vertex", SE2()),
    # TORO writes xx, xy, yy, θθ, xθ, yθ.
    "EDGE2": _Kind("edge", SE2(), order=(0, 1, 4, 2, 5, 3)),
}


@dataclass
class _Records:
    """The lines of one role in a file. Points and missing weights are filled out to full size."""

    path: str
    ends: int
    """How many ids a line starts with."""
    lines: list[int] = field(default_factory=list)
    ids: list[str] = field(default_factory=list)
    values: list[list[float]] = field(default_factory=list)
    triangles: list[list[float]] = field(default_factory=list)
    points: list[bool] = field(default_factory=list)
    offsets: list[str | None] = field(default_factory=list)
    unweighted: list[int] = field(default_factory=list)
    weightless: list[int] = field(default_factory=list)

    def where(self, k: int) -> str:
        return f"{self.path}:{self.lines[k]}"

    def add(self, line: int, words: list[str], kind: _Kind) -> None:
        """Add a line: a tag, its ids, a value and, for a measurement, its information."""
        space, here, first = kind.space, f"{self.path}:{line}", 1 + self.ends + kind.has_offset
        size, dim = (space.axes, space.axes) if kind.is_point else (space.size, space.dim)
        weights = dim * (dim + 1) // 2 * (kind.role in ("edge", "prior"))
        if len(words) - first not in (size, size + weights):
            ids = ("an id", "two ids", "three ids")[first - 2]
            raise InputError(
                f"{here}: {words[0]} takes {ids} and {size + weights} numbers,"
                f" {first - 1 + size + weights} fields in all, but has {len(words) - 1}"
            )
        numbers = [_number(word, here) for word in words[first:]]
        value, triangle = numbers[:size], numbers[size:]
        if weights and not triangle:
            self.unweighted.append(line)
            triangle = np.eye(dim)[np.triu_indices(dim)].tolist()
        elif weights and not any(triangle):
            self.weightless.append(line)
            return
        elif kind.order:
            triangle = [triangle[place] for place in kind.order]
        if kind.is_point:
            value += space.identity()[size:].tolist()
            filled = np.zeros((space.dim, space.dim))
            filled[np.triu_indices(dim)] = triangle or 0.0
            triangle = filled[np.triu_indices(space.dim)].tolist()
        self.lines.append(line)
        self.ids += words[1 : 1 + self.ends]
        self.values.append(value)
        self.triangles.append(triangle)
        self.points.append(kind.is_point)
        # g2o's prior on a position names an offset, but does not use it.
        mounted = kind.has_offset and not (kind.is_point and kind.role == "prior")
        self.offsets.append(words[first - 1] if mounted else None)

    def warn(self) -> None:
        """Name the lines whose information was missing or zero."""
        for lines, cause in (
            (self.unweighted, "there is no information matrix, so every sigma is taken to be 1"),
            (self.weightless, "the information matrix is zero, so the line is left out"),
        ):
            if lines:
                more = f" (and {len(lines) - 1} more like it)" if len(lines) > 1 else ""
                warnings.warn(f"{self.path}:{lines[0]}: {cause}{more}", stacklevel=2)


def _number(word: str, here: str) -> float:
    """Fields are split by spaces, so a comma can only be a locale's decimal mark."""
    try:
        return float(word.replace("_", "?").replace("\u2212", "-").replace(",", "."))
    except ValueError:
        raise InputError(f"{here}: {word!r:.40} is not a number") from None


def named_g2o(path: str) -> bool:
    """Return whether a file's name says that it is g2o."""
    return path.lower().endswith(".g2o")


def is_g2o(text: str, path: str) -> bool:
    """Tell a pose graph from a table, by its file's name or else by its first line."""
    if named_g2o(path):
        return True
    first = re.search(r"^[ \t]*([^#\s].*)", text, re.MULTILINE)
    tags = "|".join(_KINDS)
    pattern = rf"(EDGE|VERTEX|PARAMS)_SE[23]\S*\s|(FIX|{tags})\s+\d"
    return bool(first and re.match(pattern, first[1]))


def parse_g2o(text: str, path: str) -> Problem:
    """Return the problem in a file's text: its poses in the order of their ids, then its points.

    Vertex lines are no starting guess. They place the FIX nodes, or else a component's first node.
    """
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: the file is longer than the limit of {MAX_LINES:,} lines")
    space, records, fixes = _parse(path, text)
    edges, vertices, priors = records["edge"], records["vertex"], records["prior"]
    offsets = _values_by_id(SE3(), records["offset"])
    values, information = _measurements(space, edges, offsets)
    problem = Problem.from_arrays(
        space,
        edges.ids[0::2],
        edges.ids[1::2],
        values,
        information,
        edges.where,
        np.array(edges.lines),
    )
    points = _points(edges, vertices)
    nodes = tuple(sorted(_ordered([edges, vertices]), key=points.__contains__))
    place = {node: index for index, node in enumerate(nodes)}
    known = np.tile(space.identity(), (len(nodes), 1))
    for node, value in _values_by_id(space, vertices).items():
        known[place[node]] = value
    fixed = np.zeros(len(nodes), dtype=bool)
    fixed[[place[node] for node in _fixed(fixes, path, place, set(vertices.ids))]] = True
    problem = replace(
        problem,
        nodes=nodes,
        edges=np.array([place[node] for node in problem.nodes])[problem.edges],
        fixed=fixed,
        priors=np.zeros((len(nodes), space.dim, space.dim)),
        known=known,
        points=np.isin(nodes, list(points)) if points or any(priors.points) else None,
    )
    if priors.lines:
        _add_priors(problem, priors, _measurements(space, priors, offsets))
    edges.warn()
    priors.warn()
    return problem


def g2o_text(problem: Problem, states: Array) -> str:
    """Return a pose graph with `states` as its vertices. Numbers keep every digit."""
    check_g2o_fits(problem)
    space, nodes = problem.space, problem.nodes
    assert isinstance(space, PoseSpace)
    points = np.zeros(len(nodes), dtype=bool) if problem.points is None else problem.points
    tags = {kind[:3:2]: tag for tag, kind in reversed(_KINDS.items()) if kind.space == space}

    def line(role: str, is_point: bool, ids: str, value: Array, information: Array | None) -> str:
        tag, dim = tags[role, is_point], space.axes if is_point else space.dim
        numbers = value[: space.axes if is_point else None].tolist()
        if information is not None:
            numbers += information[np.triu_indices(dim)].tolist()
        fields = " ".join(repr(number + 0.0) for number in numbers)
        return f"{tag} {ids}{' 0' * _KINDS[tag].has_offset} {fields}\n"

    soft = np.flatnonzero(problem.priors.any(axis=(1, 2)))
    needs_offset = space == SE3() and (points.any() or len(soft))
    lines = ["PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n"] if needs_offset else []
    lines += [line("vertex", points[i], node, states[i], None) for i, node in enumerate(nodes)]
    lines += [f"FIX {nodes[i]}\n" for i in np.flatnonzero(problem.fixed)]
    for (i, j), *measured in zip(problem.edges, problem.values, problem.information, strict=True):
        lines.append(line("edge", points[j], f"{nodes[i]} {nodes[j]}", *measured))
    for i in soft:
        unturned = np.array_equal(problem.known[i, space.axes :], space.identity()[space.axes :])
        is_point = unturned and not problem.priors[i, space.axes :].any()
        lines.append(line("prior", is_point, nodes[i], problem.known[i], problem.priors[i]))
    return "".join(lines)


def check_g2o_fits(problem: Problem) -> None:
    """Raise InputError if g2o cannot hold this problem."""
    if problem.space not in (SE2(), SE3()):
        raise InputError(f"g2o holds poses, not {problem.space.name} states: write a .csv file")
    for node in problem.nodes:
        if node.split() != [node] or "#" in node:
            raise InputError(f"g2o cannot hold the id {node!r}: write a .csv file")


def _parse(path: str, text: str) -> tuple[PoseSpace, dict[str, _Records], list[tuple[int, str]]]:
    """Return the space, the lines by their role, and each FIX id with its line."""
    records = {kind.role: _Records(path, 1 + (kind.role == "edge")) for kind in _KINDS.values()}
    space, fixes = None, []
    for line, content in enumerate(text.split("\n"), 1):
        words = content.partition("#")[0].split()
        tag = words[0].upper() if words else ""
        if kind := _KINDS.get(tag):
            if kind.role != "offset" and space is None:
                space = kind.space
            if kind.role != "offset" and space is not None and space != kind.space:
                raise InputError(f"{path}:{line}: mixed dimensions: {tag} after {space.name} poses")
            records[kind.role].add(line, words, kind)
        elif tag == "FIX":
            if len(words) == 1:
                raise InputError(f"{path}:{line}: FIX needs an id")
            fixes += [(line, node) for node in words[1:]]
        # Only edges that are refused here use other parameters. TORO's EQUIV measures nothing.
        elif words and not tag.startswith("PARAMS") and tag != "EQUIV":
            raise InputError(
                f"{path}:{line}: cannot read {words[0]!r:.40} lines,"
                f" only {', '.join(_KINDS)} and FIX"
            )
    if space is None or not records["edge"].lines:
        raise InputError(f"{path}: there are no readings: no edge between two nodes has a weight")
    return space, records, fixes


def _measurements(space: PoseSpace, records: _Records, offsets: dict[str, Array]) -> Difference:
    """Return the edges or the priors, moved from their sensors' frames to the poses'."""
    values = checked_values(space, np.array(records.values), records.where)
    information = _information(np.array(records.triangles), space.dim, records)
    for k, name in enumerate(records.offsets):
        if name is None:
            continue
        if offsets and name not in offsets:
            raise InputError(f"{records.where(k)}: no PARAMS_SE3OFFSET line has the id {name!r}")
        offset = offsets.get(name, space.identity())
        if records.points[k]:
            turn = space.rotation(offset)
            values[k, :3] = space.transform(offset, values[k, :3])
            information[k, :3, :3] = turn @ information[k, :3, :3] @ turn.T
        else:
            prior = Difference(values[k], information[k])
            values[k], information[k] = prior.attached(space, None, offset)
    return Difference(values, information)


def _add_priors(problem: Problem, records: _Records, priors: Difference) -> None:
    """Make soft anchors, in place. Several priors of one node become their weighted mean."""
    space, place = problem.space, {node: index for index, node in enumerate(problem.nodes)}
    # Those with a rotation come first, so that the mean is taken about a pose.
    for k in np.argsort(records.points, kind="stable").tolist():
        node, value, information = records.ids[k], priors.value[k], priors.information[k]
        if node not in place:
            raise InputError(f"{records.where(k)}: unknown anchor {node!r}: no reading names it")
        i = place[node]
        if problem.fixed[i]:
            continue
        if problem.priors[i].any():
            assert isinstance(space, PoseSpace)
            if records.points[k]:
                turn, axes = space.rotation(problem.known[i]), space.axes
                information[:axes, :axes] = turn.T @ information[:axes, :axes] @ turn
                value[axes:] = problem.known[i, axes:]
            pull = information @ space.local(problem.known[i], value)
            information = information + problem.priors[i]
            value = space.retract(problem.known[i], pseudo_inverse(information) @ pull)
        problem.known[i], problem.priors[i] = value, information


def _points(edges: _Records, vertices: _Records) -> set[str]:
    """Return the ids of the point landmarks, none of which may serve as a pose too."""
    points = {node for node, point in zip(edges.ids[1::2], edges.points, strict=True) if point}
    points |= {node for node, point in zip(vertices.ids, vertices.points, strict=True) if point}
    for records in (edges, vertices) if points else ():
        for place, node in enumerate(records.ids):
            k, end = divmod(place, records.ends)
            if node in points and not (records.points[k] and end == records.ends - 1):
                raise InputError(
                    f"{records.where(k)}: {node!r} is a pose here, and elsewhere a point"
                )
    return points


def _information(triangles: Array, dim: int, edges: _Records) -> Array:
    """Return the matrices of some upper triangles. A row of zeros is an axis not measured."""

    def refuse(bad: Mask | np.bool_, cause: str) -> None:
        if bad.any():
            raise InputError(f"{edges.where(int(bad.argmax()))}: the information matrix {cause}")

    refuse(np.isnan(triangles).any(axis=1), "holds NaN")
    refuse(np.abs(triangles).max(axis=1) > 1 / MIN_VARIANCE, f"is beyond {1 / MIN_VARIANCE:g}")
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


def _values_by_id(space: PoseSpace, vertices: _Records) -> dict[str, Array]:
    numbers = np.array(vertices.values).reshape(-1, space.size)
    values: dict[str, Array] = {}
    for k, value in enumerate(checked_values(space, numbers, vertices.where)):
        node = vertices.ids[k]
        if not np.array_equal(values.setdefault(node, value), value):
            raise InputError(f"{vertices.where(k)}: vertex {node!r} is given twice, differently")
    return values


def _fixed(
    fixes: list[tuple[int, str]], path: str, nodes: Container[str], placed: set[str]
) -> list[str]:
    """Return the FIX nodes. A lone one needs no vertex line: it is then the origin."""
    names = [node for _, node in fixes]
    several = len(set(names)) > 1
    for line, node in fixes:
        if node not in nodes:
            raise InputError(f"{path}:{line}: unknown anchor {node!r}: no reading names it")
        if several and node not in placed:
            raise InputError(f"{path}:{line}: FIX {node!r} has no vertex line to give its pose")
    return names
