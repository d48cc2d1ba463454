"""Declare a table of parameters on a node, and guard their changes."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from grds_ros.config.parameter import Table
from grds_ros.errors import InputError


def declare(node: Node, parameters: Table, *, ignore_override: bool = False) -> dict[str, Any]:
    """Return each parameter's checked value, or raise InputError.

    Types are dynamic, so that 20 is as good as 20.0. What is stored has the parameter's own type.
    """
    values = {}
    for name, parameter in parameters.items():
        descriptor = ParameterDescriptor(
            description=parameter.description, read_only=not parameter.live, dynamic_typing=True
        )
        # rclpy has no public way to see an override before it becomes a read-only parameter.
        override = None if ignore_override else node._parameter_overrides.get(name)
        raw = None if override is None else override.value
        try:
            values[name] = parameter.default if raw is None else parameter.parse(raw)
        except InputError as error:
            raise InputError(f"{node.get_fully_qualified_name()}: parameter {error}") from None
        node.declare_parameter(name, values[name], descriptor, ignore_override=True)
    if hasattr(node, "add_pre_set_parameters_callback"):  # Humble has none.
        node.add_pre_set_parameters_callback(partial(_in_own_types, parameters))
    return values


def _in_own_types(table: Table, changes: list[Parameter]) -> list[Parameter]:
    """`ros2 param set` sends 5e-06 as text. Store the number, which `get` then returns."""

    def convert(change: Parameter) -> Parameter:
        if change.name in table and isinstance(change.value, str | int):
            with suppress(InputError):  # The callback of `on_change` gives the reason.
                return Parameter(change.name, value=table[change.name].kind(change.value))
        return change

    return list(map(convert, changes))


def on_change(node: Node, apply: Callable[[dict[str, Any]], None]) -> None:
    """Pass the raw values of each change to `apply`, which refuses it by raising InputError."""

    def callback(parameters: list[Parameter]) -> SetParametersResult:
        try:
            apply({parameter.name: parameter.value for parameter in parameters})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(callback)


def parse(parameters: Table, raw: dict[str, Any]) -> dict[str, Any]:
    """Return the checked values of those parameters that the table has."""
    return {name: parameters[name].parse(raw[name]) for name in raw if name in parameters}
