"""One ROS node to start: what launch files and the `grds` command both work from."""

from collections.abc import Mapping
from dataclasses import dataclass

Value = bool | int | float | str | list[float] | list[str]


@dataclass(frozen=True)
class NodeSpec:
    """`executable` names an installed program, and also its module in `grds_ros.ros.nodes`."""

    executable: str
    name: str
    namespace: str
    parameters: Mapping[str, Value]
