"""Read tables of anchors for poses. They have the columns that `--output` writes."""

from collections.abc import Collection

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.checks import MAX_VALUE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import Where, checked_values
from grds_ros.graph.readings import Anchor
from grds_ros.io.ids import finder
from grds_ros.io.tables.columns import ID
from grds_ros.io.tables.estimates import column_names
from grds_ros.io.tables.header import Layout
from grds_ros.io.tables.table import Table, parse_table
from grds_ros.io.tables.units import conversion
from grds_ros.io.text import PathLike, read_text

_SYNONYMS = {"yaw": "theta heading", "syaw": "stheta sheading sigmayaw"}
_COLUMNS = {
    name: _SYNONYMS.get(name, f"sigma{name[1:]}" if name.startswith("s") else "")
    for space in (SE2(), SE3())
    for names in column_names(space)
    for name in names
} | {"sigma": "sd std"}


def read_pose_anchors(
    path: PathLike, space: PoseSpace, nodes: Collection[str]
) -> tuple[list[Anchor], Where]:
    """Return a file's anchors, and where each stands. A row with sigmas is a soft anchor.

    Sigmas are on the map's axes, as in ROS.
    """
    names, sigma_names = column_names(space)
    layout = Layout(ID, _COLUMNS, ",".join(["id", *names]))
    table = parse_table(read_text(path), str(path), layout, nodes)
    _check_columns(table, names, sigma_names)
    _to_metres_and_radians(table)
    poses = _columns(table, names)
    for name, column in zip(names, poses.T, strict=True):
        table.refuse(np.isnan(column), f"{name!r} is missing")
    poses, sigmas = checked_values(space, poses, table.where), _columns(table, sigma_names)
    anchors, find = [], finder(nodes)
    for k, node in enumerate(table.ids["id"]):
        covariance = None
        if not np.isnan(sigmas[k]).all():
            if not (sigmas[k] > 0).all():
                raise InputError(
                    f"{table.where(k)}: a soft anchor needs {', '.join(sigma_names)},"
                    " each greater than zero"
                )
            variances = np.zeros(6)
            variances[list(space.ros_axes)] = np.minimum(sigmas[k], MAX_VALUE) ** 2
            covariance = space.covariance_from_ros(poses[k], np.diag(variances))
        anchors.append(Anchor(find(node), poses[k], covariance))
    return anchors, table.where


def _check_columns(table: Table, names: list[str], sigma_names: list[str]) -> None:
    if not {*names} <= {*table.numbers} <= {*names, *sigma_names}:
        raise table.header_error(
            f"these poses need the columns {', '.join(names)},"
            f" and for soft anchors {', '.join(sigma_names)}"
        )


def _to_metres_and_radians(table: Table) -> None:
    for name in table.numbers:
        wanted = "rad" if name.endswith("yaw") or name.startswith("sr") else "m"
        unit = table.header.unit(name)
        factor = conversion(unit, wanted) if unit and not name.startswith("q") else 1.0
        if factor is None:
            raise table.header_error(f"{name} is in {unit!r}, which is no multiple of {wanted!r}")
        table.numbers[name] = table.numbers[name] * factor


def _columns(table: Table, names: list[str]) -> Array:
    blank = np.full(len(table.lines), np.nan)
    return np.column_stack([table.numbers.get(name, blank) for name in names])
