"""From a fleet to the ROS nodes that run it. Launch files and the `grds` command start these."""

from collections.abc import Collection

from grds_ros.core.errors import InputError
from grds_ros.files.fleet import Fleet
from grds_ros.files.names import absolute
from grds_ros.files.node_spec import NodeSpec, Value
from grds_ros.files.parameter import Table, Values
from grds_ros.files.parameters import ESTIMATOR, SUPERVISOR


def fleet_nodes(
    fleet: Fleet,
    ids: Collection[str] | None = None,
    *,
    supervisor: bool = True,
    sensors: bool = False,
) -> list[NodeSpec]:
    """Return the estimators of `ids`, or of all; the supervisor; and the simulated sensors."""
    specs = []
    for name in fleet.members if ids is None else ids:
        if name not in fleet.members:
            known = ", ".join(map(repr, list(fleet.members)[:10]))
            raise InputError(f"{fleet.path}: there is no node {name!r}: it has {known}")
        member = fleet.members[name]
        parameters = _changed(member.parameters, ESTIMATOR)
        specs.append(NodeSpec("estimator", "estimator", member.namespace, parameters))
    namespace = absolute(fleet.name)
    if supervisor:
        parameters = _changed(fleet.supervisor, SUPERVISOR)
        specs.append(NodeSpec("supervisor", "supervisor", namespace, parameters))
    if sensors:
        specs.append(NodeSpec("sensors", "sensors", namespace, {"fleet_file": fleet.path}))
    return specs


def _changed(values: Values, parameters: Table) -> dict[str, Value]:
    """Leave out the defaults, and with them the empty lists that launch_ros refuses."""
    return {name: value for name, value in values.items() if value != parameters[name].default}
