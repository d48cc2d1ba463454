"""Read files of readings and of anchors."""

import warnings
from collections.abc import Collection

import numpy as np

from grds_ros.core.errors import InputError
from grds_ros.core.problem import Problem, invert_covariances
from grds_ros.core.readings import Anchor
from grds_ros.core.spaces import Vector
from grds_ros.files.columns import ANCHORS, READINGS, values_and_covariances
from grds_ros.files.estimates import unguarded
from grds_ros.files.numbers import parse_number
from grds_ros.files.table import Table, parse_table
from grds_ros.files.text import PathLike, read_text


def read_problem(path: PathLike, anchors: PathLike | None = None) -> Problem:
    """Return the problem in a file of readings, with the anchors of another file if given."""
    problem = problem_of(parse_table(read_text(path), str(path), READINGS))
    return problem if anchors is None else add_anchor_file(problem, anchors)


def problem_of(table: Table) -> Problem:
    """Return the problem in a table of readings. Sigma is 1 where none is given."""
    values, covariances = values_and_covariances(table, "d")
    blank = np.isnan(covariances[:, 0, 0])
    covariances[blank] = np.eye(values.shape[1])
    problem = Problem.from_arrays(
        Vector(values.shape[1]),
        table.ids["from"],
        table.ids["to"],
        values,
        invert_covariances(covariances, table.where),
        table.where,
        table.lines,
    )
    if blank.any() and not blank.all():
        others = f", as in {blank.sum() - 1} more rows" if blank.sum() > 1 else ""
        here = table.where(int(blank.argmax()))
        warnings.warn(f"{here}: sigma is blank and taken as 1{others}", stacklevel=2)
    return problem


def add_anchor_file(problem: Problem, path: PathLike) -> Problem:
    """Return `problem` with a file's anchors: soft where a row has sigmas, and otherwise fixed."""
    nodes = set(problem.nodes)
    table = parse_table(read_text(path), str(path), ANCHORS, nodes)
    values, covariances = values_and_covariances(table, "")
    anchors = [
        Anchor(unguarded(node, nodes), value, None if np.isnan(covariance).all() else covariance)
        for node, value, covariance in zip(table.ids["id"], values, covariances, strict=True)
    ]
    return problem.with_anchors(anchors, table.where)


def parse_fix(text: str, nodes: Collection[str]) -> Anchor:
    """Return the fixed anchor of `ID=V[,V...]`. The id ends at the last equals sign.

    >>> anchor = parse_fix("a=b,c=-1,2.5", ["a=b,c"])
    >>> anchor.node, anchor.value.tolist()
    ('a=b,c', [-1.0, 2.5])
    """
    node, equals, numbers = text.rpartition("=")
    if not equals or not node:
        raise InputError(f"--fix {text}: expected ID=VALUE, or ID=X,Y[,Z]")
    try:
        value = np.array([parse_number(number) for number in numbers.split(",")])
    except InputError as error:
        raise InputError(f"--fix {text}: {error}") from None
    return Anchor(node if node in nodes else node.strip(), value)
