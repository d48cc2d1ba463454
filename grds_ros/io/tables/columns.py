"""The columns of readings and anchors, and how they become values and covariances."""

import itertools
import warnings
from dataclasses import replace

import numpy as np

from grds_ros.geometry.spaces import Array
from grds_ros.io.tables.header import Layout
from grds_ros.io.tables.table import Table
from grds_ros.io.tables.units import base_unit, conversion, root_of
from grds_ros.measurements.noise import IGNORED_VARIANCE

_AXES = "xyz"
_SIGMA = "sigma sd std stdev stddev stdv stderr standarddeviation standarderror uncertainty"
_SPREADS = {
    "sigma": _SIGMA,
    "variance": "var cov covariance",
    "weight": "w weights",
    **{f"s{a}": " ".join(f"{s}{a} {a}{s} {s}d{a} d{a}{s}" for s in _SIGMA.split()) for a in _AXES},
    **{
        f"c{a}{b}": f"cov{a}{b} covariance{a}{b}" + (f" var{a} variance{a}" if a == b else "")
        for a, b in itertools.product(_AXES, repeat=2)
    },
}

ENDS = {
    "from": "source src start origin observer fromid fromnode fromstation frompoint sourceid "
    "sourcenode node1 nodea id1 i u",
    "to": "target dst dest destination end observed toid tonode tostation topoint targetid "
    "targetnode node2 nodeb id2 j v",
}
ID = {"id": "node name station point robot camera anchor label nodeid nodename stationid pointid"}

READINGS = Layout(
    ENDS,
    {
        "value": "val values meas measurement measured reading observation obs difference diff "
        "delta offset dh deltah heightdifference heightdiff",
        **{f"d{a}": f"{a} delta{a} diff{a}" for a in _AXES},
        **_SPREADS,
    },
    "from,to,value,sigma",
)
ANCHORS = Layout(
    ID,
    {
        "value": "val values height elevation h state offset estimate position",
        **{a: f"d{a} pos{a} position{a}" for a in _AXES},
        **_SPREADS,
    },
    "id,value",
)


def values_and_covariances(table: Table, prefix: str) -> tuple[Array, Array, str]:
    """Return each row's value and covariance, and their one unit, if the header names any.

    The covariance is NaN where a row gives none. The columns of a vector are `prefix` and then
    x, y or z.
    """
    names = _value_columns(table, prefix)
    hint = " (mixed dimensions?)" if len(names) > 1 else ""
    for name in names:
        table.refuse(np.isnan(table.numbers[name]), f"{name!r} is missing{hint}")
    axes = "".join(name[-1] for name in names if name != "value")
    spreads = _spread_columns(table, axes)
    table, unit = _in_one_unit(table, names, [name for name in spreads if name != "weight"])
    values = np.column_stack([table.numbers[name] for name in names])
    return values, _covariances(table, spreads, axes), unit


def _in_one_unit(table: Table, values: list[str], spreads: list[str]) -> tuple[Table, str]:
    """Convert the columns to the unit of the first value. A column that names none is in that."""
    titled = {name: root_of(unit) for name in values + spreads if (unit := table.header.unit(name))}
    if not titled:
        return table, ""
    first, unit = next(iter(titled.items()))
    if first not in values and conversion(unit, base_unit(unit)) != 1:
        # Surveyors write millimetres beside the sigma because the values are in metres.
        unit = base_unit(unit)
        cause = (
            f"{first} is in {titled[first]}, but the values name no unit: they are taken to be in"
            f" {unit}. Say so in their title, as in '{values[0]} ({unit})'"
        )
        warnings.warn(str(table.header_error(cause)), stacklevel=2)
    numbers = dict(table.numbers)
    for name, given in titled.items():
        factor = conversion(given, unit)
        if factor is None:
            raise table.header_error(f"{name} is in {given!r}, which is no multiple of {unit!r}")
        is_square = name in spreads and not name.startswith("s")
        numbers[name] = numbers[name] * factor ** (2 if is_square else 1)
    return replace(table, numbers=numbers), unit


def _filled(table: Table) -> list[str]:
    return [name for name, column in table.numbers.items() if not np.isnan(column).all()]


def _value_columns(table: Table, prefix: str) -> list[str]:
    vector = [prefix + axis for axis in _AXES]
    given = _filled(table) if {"value", *vector} & {*_filled(table)} else list(table.numbers)
    names = [name for name in ("value", *vector) if name in given]
    if not names:
        raise table.header_error(f"no column is named 'value', or {', '.join(vector[:2])}")
    if len(names) > 1 and names != vector[: len(names)]:
        raise table.header_error(
            f"mixed dimensions: the columns are {', '.join(names)}, but must be 'value', "
            f"or {', '.join(vector[:2])} and perhaps {vector[2]}"
        )
    return names


def _spread_columns(table: Table, axes: str) -> list[str]:
    """Return the columns that say how good a value is. They must be of one kind, and complete."""
    given = [name for name in _filled(table) if name in _SPREADS]
    if given != ["weight"]:
        given = [name for name in given if name != "weight"]
    if not given or given in (["sigma"], ["variance"], ["weight"]):
        return given
    if len(axes) < 2 and len(given) == 1 and len(set(given[0][1:])) == 1:
        return given
    sigmas = [f"s{a}" for a in axes]
    diagonal = [f"c{a}{a}" for a in axes]
    upper = [f"c{a}{b}" for a, b in itertools.combinations_with_replacement(axes, 2)]
    lower = [f"c{name[2]}{name[1]}" for name in upper]
    if set(given) in ({*sigmas}, {*diagonal}, {*upper}, {*lower}, {*upper, *lower}):
        return sorted(given)
    forms = f"sigma; or {', '.join(sigmas)}; or {', '.join(upper)}" if axes else "sigma or variance"
    raise table.header_error(f"the columns {', '.join(given)} do not fit the values: give {forms}")


def _covariances(table: Table, names: list[str], axes: str) -> Array:
    dim = max(len(axes), 1)
    blank = np.ones(len(table.lines), dtype=bool)
    for name in names:
        blank &= np.isnan(table.numbers[name])
    covariances = np.zeros((len(blank), dim, dim))
    for name in names:
        table.refuse(np.isnan(table.numbers[name]) & ~blank, f"{name!r} is missing")
        entry = _entry(table, name)
        if name in ("sigma", "variance", "weight") or dim == 1:
            covariances[:] = entry[:, None, None] * np.eye(dim)
            continue
        i, j = axes.index(name[1]), axes.index(name[-1])
        covariances[:, i, j] = entry
        if f"c{name[-1]}{name[1]}" not in names:
            covariances[:, j, i] = entry
    covariances[blank] = np.nan
    return covariances


def _entry(table: Table, name: str) -> Array:
    """Return a column as (co)variances: σ² of a sigma, and 1/w of a weight."""
    column = table.numbers[name]
    if name.startswith("c"):
        return column
    table.refuse(column <= 0, f"{name} must be greater than zero")
    if name == "weight":
        return 1 / np.maximum(column, 1 / IGNORED_VARIANCE)
    return column if name == "variance" else np.minimum(column, IGNORED_VARIANCE) ** 2
