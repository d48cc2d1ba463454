"""Put ROS arguments, as people write them, into the strict form that rcl accepts.

rcl refuses `[0, 1.5]` for its mixed types, turns the name `007` into a number, and ignores a
namespace that lacks its slash.
"""

import difflib
import itertools
import os
import re
import sys
from collections.abc import Collection, Iterator, Sequence

import yaml

from grds_ros.config.names import absolute
from grds_ros.config.parameters import TABLES
from grds_ros.errors import InputError
from grds_ros.graph.ids import some
from grds_ros.io.safe_yaml import Node, load_yaml, parse_yaml

_KNOWN = {name: parameter for table in TABLES for name, parameter in table.items()}


def strict_arguments(args: Sequence[str], folder: str) -> list[str]:
    """Return `args` for rclpy.init. Parameter files are written anew into `folder`."""
    strict = list(args)
    for index, flag in enumerate(args[:-1]):
        argument = args[index + 1]
        if flag == "--params-file":
            argument = os.path.join(folder, f"{index}.yaml")
            with open(argument, "w", encoding="utf-8") as file:
                file.write(_section(load_yaml(args[index + 1])))
        elif flag in ("-p", "--param") and ":=" in argument:
            name, text = argument.split(":=", 1)
            value = _value(name.rpartition(":")[2], parse_yaml(text, f"{flag} {name}"))
            argument = f"{name}:={value}"
        elif flag in ("-r", "--remap") and (found := re.fullmatch("(.*__ns:=)(.*)", argument)):
            argument = found[1] + absolute(found[2])
        strict[index + 1] = argument
    return strict


def _section(node: Node, in_parameters: bool = False) -> str:
    entries = []
    children = node.mapping()
    for key, child in children.items():
        if in_parameters and key == "q" and _is_dump_of_epoch(children):
            continue
        if not isinstance(child.value, dict):
            if in_parameters:
                entries.append(f"{_quoted(key)}: {_value(key, child)}")
            elif not child.is_null:
                raise child.error("parameters belong under a node's name and `ros__parameters`")
        elif in_parameters or key == "ros__parameters":
            entries.append(f"{_quoted(key)}: {_section(child, in_parameters=True)}")
        else:
            name = re.sub(r"(^|/)(\d)", r"\1id_\2", key)
            entries.append(f"{_quoted(name)}: {_section(child)}")
    return "{" + ", ".join(entries) + "}"


def _is_dump_of_epoch(parameters: dict[str, Node]) -> bool:
    """In `ros2 param dump` of a tuned node, q is the supervisor's, and safe in that epoch alone."""
    return "epoch_revision" in parameters and parameters["epoch_revision"].value not in ("0", "")


def unmatched_files(args: Sequence[str], nodes: Collection[str]) -> Iterator[str]:
    """Describe each parameter file that has no section for any of these full node names."""
    for flag, path in itertools.pairwise(args):
        if flag == "--params-file" and (keys := list(_node_keys(load_yaml(path)))):
            patterns = [re.compile("".join(map(_pattern, key.split("/")))) for key in keys]
            if not any(pattern.fullmatch(node) for pattern in patterns for node in nodes):
                yield (
                    f"{path} is ignored: it has parameters for {some(keys)}, but this node is"
                    f" {min(nodes)}. Use that name, or /** for any node"
                )


def _node_keys(node: Node, prefix: str = "") -> Iterator[str]:
    """Yield the names that have `ros__parameters`. A namespace may be written as nested keys."""
    for key, child in node.mapping().items():
        if key == "ros__parameters":
            yield prefix
        elif isinstance(child.value, dict):
            yield from _node_keys(child, f"{prefix}/{key.strip('/')}")


def _pattern(part: str) -> str:
    """Return the regular expression of one part of a name, with rcl's two wildcards."""
    wildcards = {"": "", "*": r"/\w+", "**": r"(/\w+)*"}
    return wildcards.get(part, "/" + re.escape(f"id_{part}" if part[:1].isdigit() else part))


def _value(name: str, node: Node) -> str:
    """Give our parameters their own type, and pass on the scalars of others as they are.

    A value that is not valid is passed on as text, since it may be meant for another node.
    """
    if name in _KNOWN:
        parameter = _KNOWN[name]
        try:
            return _literal(parameter.convert(node))
        except InputError:
            return _quoted(node.value if isinstance(node.value, str) else f"line {node.line}")
    for nearest in difflib.get_close_matches(name, _KNOWN, n=1, cutoff=0.8):
        print(node.error(f"unknown parameter {name!r}: did you mean {nearest!r}?"), file=sys.stderr)
    if not isinstance(node.value, str):
        return '""'
    return (
        node.value
        if re.fullmatch(r"[\w.+-]+", node.value) and not node.quoted
        else _quoted(node.value)
    )


def _literal(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]" if value else '""'
    return _quoted(value) if isinstance(value, str) else repr(value)


def _quoted(text: str) -> str:
    return yaml.safe_dump(text, default_style='"', width=sys.maxsize, allow_unicode=True).strip()
