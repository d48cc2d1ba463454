"""Read files of readings and of anchors."""

import re
import warnings
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Vector
from grds_ros.graph.problem import Problem, invert_covariances
from grds_ros.graph.readings import Anchor
from grds_ros.io.g2o import is_g2o, parse_g2o
from grds_ros.io.ids import finder
from grds_ros.io.tables.columns import ANCHORS, READINGS, values_and_covariances
from grds_ros.io.tables.numbers import parse_number
from grds_ros.io.tables.pose_anchors import read_pose_anchors
from grds_ros.io.tables.table import Table, parse_table
from grds_ros.io.tables.units import base_unit, conversion
from grds_ros.io.text import PathLike, read_text


def read_problem(path: PathLike, anchors: PathLike | None = None) -> Problem:
    """Return the problem in a table of readings or a g2o file, with another file's anchors."""
    text, name = read_text(path), str(path)
    if is_g2o(text, name):
        problem = parse_g2o(text, name)
    else:
        problem = problem_of(parse_table(text, name, READINGS))
    return problem if anchors is None else add_anchor_file(problem, anchors)


def problem_of(table: Table) -> Problem:
    """Return the problem in a table of readings. Sigma is 1 where none is given."""
    values, covariances, unit = values_and_covariances(table, "d")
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
    table.warn_of_blanks(blank, "sigma")
    for title in table.header.cells if blank.all() else ():
        if re.match("(?i)err|accuracy|precision|noise|rms|tolerance", title):
            cause = f"the column {title!r} is ignored: name it 'sigma' if it is one"
            warnings.warn(str(table.header_error(cause)), stacklevel=2)
    return replace(problem, unit=unit)


def add_anchor_file(problem: Problem, path: PathLike) -> Problem:
    """Return `problem` with a file's anchors: soft where a row has sigmas, and otherwise fixed."""
    if isinstance(problem.space, PoseSpace):
        return problem.with_anchors(*read_pose_anchors(path, problem.space, problem.nodes))
    table = parse_table(read_text(path), str(path), ANCHORS, problem.nodes)
    if {"value", "x", "y"} <= set(table.numbers):  # Such as heights beside map coordinates.
        for name in "xyz" if problem.space.size == 1 else ["value"]:
            table.numbers.pop(name, None)
    find = finder(problem.nodes)
    values, covariances, unit = values_and_covariances(table, "")
    problem = _in_unit(problem, unit, table)
    anchors = [
        Anchor(find(node), value, None if np.isnan(covariance).all() else covariance)
        for node, value, covariance in zip(table.ids["id"], values, covariances, strict=True)
    ]
    return problem.with_anchors(anchors, table.where)


def _in_unit(problem: Problem, unit: str, anchors: Table) -> Problem:
    """Return the readings in the anchors' unit, which is then that of the answer."""
    if not unit or not problem.unit:
        named = unit or problem.unit
        if conversion(named, base_unit(named)) != 1:
            which = "readings" if unit else "anchors"
            cause = f"the {which} name no unit: they are taken to be in {named} too"
            warnings.warn(str(anchors.header_error(cause)), stacklevel=2)
        return problem
    factor = conversion(problem.unit, unit)
    if factor is None:
        raise anchors.header_error(
            f"the anchors are in {unit!r}, but the readings in {problem.unit!r}"
        )
    values, information = problem.values * factor, problem.information / factor**2
    return replace(problem, values=values, information=information, unit=unit)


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
    return Anchor(node if node in nodes else finder(nodes)(node.strip()), value)
