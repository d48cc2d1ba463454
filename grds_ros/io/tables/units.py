"""The units that the titles of a table's columns may name."""

import math
import re

_SIZES: dict[str, dict[str, float]] = {
    "m": {
        "m metre metres meter meters": 1.0,
        "um μm": 1e-6,
        "mm millimetre millimetres millimeter millimeters": 1e-3,
        "cm centimetre centimetres centimeter centimeters": 1e-2,
        "dm": 0.1,
        "km": 1e3,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
        "usft ftus": 1200 / 3937,  # The US survey foot.
    },
    "s": {"s sec second seconds": 1.0, "ms": 1e-3, "us μs": 1e-6, "ns": 1e-9, "ps": 1e-12},
    "rad": {
        "rad radian radians": 1.0,
        "mrad": 1e-3,
        "deg degree degrees °": math.pi / 180,
        "arcsec": math.pi / 180 / 3600,
        "gon": math.pi / 200,
        "mgon": math.pi / 200e3,
    },
}
_UNITS = {
    name: (base, size)
    for base, sizes in _SIZES.items()
    for names, size in sizes.items()
    for name in names.split()
}


def is_unit(unit: str) -> bool:
    """Return whether a word in lower case is a known unit, or the square of one."""
    return root_of(unit) in _UNITS


def root_of(unit: str) -> str:
    """Return the unit whose square a variance is in.

    >>> root_of("mm^2"), root_of("m²"), root_of("cm")
    ('mm', 'm', 'cm')
    """
    return re.sub(r"\s*(\^2|\*\*2|²|2)$", "", unit)


def base_unit(unit: str) -> str:
    """Return the metre, second or radian that a unit is a multiple of. An unknown one stays."""
    return _UNITS[unit][0] if unit in _UNITS else unit


def conversion(unit: str, wanted: str) -> float | None:
    """Return the factor from one unit to another, or None if there is none."""
    if unit == wanted:
        return 1.0
    if base_unit(unit) != base_unit(wanted):
        return None
    return _UNITS[unit][1] / _UNITS[wanted][1]
