"""Declare a table of parameters on a node, and guard their changes."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from grds_ros.config.parameter import Table
from grds_ros.errors import InputError


def declare(node: Node, parameters: Table, *, ignore_override: bool = False) -> dict[str, Any]:
    """Return each parameter's checked value, or raise InputError.

    Types are dynamic, so that 20 is as good as 20.0.
    """
    values = {}
    for name, parameter in parameters.items():
        descriptor = ParameterDescriptor(
            description=parameter.description, read_only=not parameter.live, dynamic_typing=True
        )
        raw: Any = node.declare_parameter(
            name, parameter.default, descriptor, ignore_override
        ).value
        try:
            values[name] = parameter.default if raw is None else parameter.parse(raw)
        except InputError as error:
            raise InputError(f"{node.get_fully_qualified_name()}: parameter {error}") from None
    return values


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
