"""Imports point one way, and only the nodes know ROS."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = re.findall(r"^\| `(\w+)` \| ", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
ROS = re.compile(r"rclpy|launch|rcl_interfaces|builtin_interfaces|\w+_(msgs|srvs)|grds_ros\.msg")


def imports(folder):
    for file in (ROOT / "grds_ros" / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((file.name, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("folder", [f.parent.name for f in ROOT.glob("grds_ros/*/__init__.py")])
def test_a_layer_imports_only_those_that_the_docs_put_above_it(folder):
    below = tuple(f"grds_ros.{layer}." for layer in LAYERS[LAYERS.index(folder) + 1 :])
    assert [pair for pair in imports(folder) if pair[1].startswith(below)] == []
    if folder != "ros":
        assert [pair for pair in imports(folder) if ROS.match(pair[1])] == []
