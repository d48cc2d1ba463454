"""One setting, as ROS parameters and fleet files both have it."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from grds_ros.config.node_spec import Value
from grds_ros.errors import InputError
from grds_ros.io.safe_yaml import Node

Values = Mapping[str, Any]
Check = Callable[[Any], object]
"""Raises InputError for a value that is not allowed."""


@dataclass(frozen=True)
class Parameter:
    """`kind` is one of `flag`, `whole`, `number`, `text`, `keyword`, `numbers` and `texts`."""

    name: str
    kind: Callable[[object], Value]
    default: Value
    description: str
    check: Check = lambda value: None
    live: bool = False
    """Whether it may change while the node runs."""

    def parse(self, raw: object) -> Any:
        """Return `raw` as this parameter's type, or raise InputError with the reason."""
        try:
            value = self.kind(raw)
            self.check(value)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        return value

    def read(self, node: Node) -> Any:
        """Return the value of a YAML node, or raise InputError with its file and line."""
        raw = self._raw(node)
        try:
            return self.parse(raw)
        except InputError as error:
            raise InputError(f"{node.path}:{node.line}: {error}") from None

    def convert(self, node: Node) -> Value:
        """Return the value of a YAML node in this parameter's type, but not yet checked."""
        return self.kind(self._raw(node))

    def _raw(self, node: Node) -> object:
        if node.is_null:
            return self.default
        listed = isinstance(node.value, list)
        return [item.text() for item in node.sequence()] if listed else node.text()


Table = Mapping[str, Parameter]


def table(*parameters: Parameter) -> Table:
    """Index parameters by name."""
    return {parameter.name: parameter for parameter in parameters}


def with_defaults(parameters: Table, values: Values) -> dict[str, Any]:
    """Return `values`, and the default of each parameter that they leave out."""
    return {name: parameter.default for name, parameter in parameters.items()} | dict(values)


def flag(raw: object) -> bool:
    """Return true or false."""
    word = str(raw).lower()
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise InputError(f"expected true or false, not {_short(raw)}")
    return word in ("true", "yes", "on")


def number(raw: object) -> float:
    """Return a finite number. Whole numbers and text such as 5e-06 are numbers too."""
    try:
        value = float(str(raw).replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(f"expected a number, not {_short(raw)}") from None
    if not math.isfinite(value):
        raise InputError(f"expected a finite number, not {value}")
    return value


def whole(raw: object) -> int:
    """Return a whole number. It passes through a double, which holds them all up to 2⁵³."""
    value = number(raw)
    if not value.is_integer() or abs(value) > 2**53:
        raise InputError(f"expected a whole number, not {_short(raw)}")
    return int(value)


def text(raw: object) -> str:
    """Return text. A number is taken as its digits, since YAML makes one of a numeric name."""
    if not isinstance(raw, str | int | float):
        raise InputError(f"expected a single value, not {_short(raw)}")
    return str(raw)


def keyword(raw: object) -> str:
    """Return one of the package's own words, which may be typed in any letter case."""
    return text(raw).lower()


def numbers(raw: object) -> list[float]:
    """Return a list of numbers."""
    return [number(item) for item in _items(raw)]


def texts(raw: object) -> list[str]:
    """Return a list of text."""
    return [text(item) for item in _items(raw)]


def within(low: float, high: float) -> Check:
    """Allow a number, or each of a list, from `low` to `high`."""

    def check(value: float | list[float]) -> None:
        for item in value if isinstance(value, list) else [value]:
            if not low <= item <= high:
                raise InputError(f"must be from {low:g} to {high:g}, not {item:g}")

    return check


def one_of(*choices: str) -> Check:
    """Allow some words."""

    def check(value: str) -> None:
        if value not in choices:
            raise InputError(f"must be one of {', '.join(choices)}, not {_short(value)}")

    return check


def topic_name(value: str) -> None:
    """Allow a ROS topic name, or none."""
    if len(value) > 120 or not re.fullmatch(r"(/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", value, re.ASCII):
        raise InputError(f"{_short(value)} is no ROS topic name")


def _items(raw: object) -> Sequence[object]:
    """A single value is a list of one. ROS gives an empty list as nothing at all."""
    if raw is None or raw == "":
        return []
    return raw if isinstance(raw, Sequence) and not isinstance(raw, str) else [raw]


def _short(raw: object) -> str:
    return repr(raw)[:60]
