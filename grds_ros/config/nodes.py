"""From a fleet to the ROS nodes that run it. Launch files and the `grds` command start these."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from grds_ros.config.fleet import Fleet
from grds_ros.config.names import absolute
from grds_ros.config.node_spec import NodeSpec, Value
from grds_ros.config.parameter import Table, Values
from grds_ros.config.parameters import ESTIMATOR, SUPERVISOR
from grds_ros.config.trajectory_fleet import TrajectoryFleet
from grds_ros.config.trajectory_parameters import TRAJECTORY
from grds_ros.errors import InputError


def fleet_nodes(
    fleet: Fleet,
    ids: Collection[str] | None = None,
    *,
    supervisor: bool = True,
    sensors: bool = False,
) -> list[NodeSpec]:
    """Return the estimators of `ids`, or of all; the supervisor; and the simulated sensors.

    Simulated robots bring the builtin simulator, and all other nodes then follow its clock. Robots
    that own a pose graph get their trajectory nodes, and nothing else.
    """
    specs, owns_graphs = [], isinstance(fleet, TrajectoryFleet)
    kind, table = ("trajectory", TRAJECTORY) if owns_graphs else ("estimator", ESTIMATOR)
    for name in fleet.members if ids is None else ids:
        if name not in fleet.members:
            known = ", ".join(map(repr, list(fleet.members)[:10]))
            raise InputError(f"{fleet.path}: there is no node {name!r}: it has {known}")
        member = fleet.members[name]
        specs.append(NodeSpec(kind, kind, member.namespace, _changed(member.parameters, table)))
    if owns_graphs:
        if not specs:
            raise InputError(f"{fleet.path}: robots that own a pose graph need no supervisor")
        return specs
    namespace = absolute(fleet.name)
    if supervisor:
        parameters = _changed(fleet.supervisor, SUPERVISOR)
        specs.append(NodeSpec("supervisor", "supervisor", namespace, parameters))
    if not sensors:
        return specs
    if not fleet.uses_detections:
        return [*specs, fleet_file_node(fleet, "sensors")]
    if not fleet.has_robots:
        return [*specs, fleet_file_node(fleet, "detector")]
    return [*on_simulated_time([*specs, *scene_nodes(fleet)]), fleet_file_node(fleet, "simulator")]


def scene_nodes(fleet: Fleet) -> list[NodeSpec]:
    """Return the nodes that play sensors and drivers, beside Gazebo or the builtin simulator."""
    names = ["detector", "driver"] if fleet.has_robots else ["detector"]
    return [fleet_file_node(fleet, name) for name in names]


def fleet_file_node(fleet: Fleet, executable: str) -> NodeSpec:
    """Return a node that reads the fleet file itself."""
    return NodeSpec(executable, executable, absolute(fleet.name), {"fleet_file": fleet.path})


def visualizer_nodes(fleet: Fleet) -> list[NodeSpec]:
    """Return the node that draws a fleet for RViz. Trajectory nodes draw themselves."""
    return [] if isinstance(fleet, TrajectoryFleet) else [fleet_file_node(fleet, "visualizer")]


def on_simulated_time(specs: Iterable[NodeSpec]) -> list[NodeSpec]:
    """Return the same nodes, following /clock."""
    return [replace(spec, parameters={**spec.parameters, "use_sim_time": True}) for spec in specs]


def _changed(values: Values, parameters: Table) -> dict[str, Value]:
    """Leave out the defaults, and with them the empty lists that launch_ros refuses."""
    return {name: value for name, value in values.items() if value != parameters[name].default}


def launched_nodes(fleet: Fleet, *, supervisor: bool, sensors: bool) -> list[NodeSpec]:
    """Return the nodes to start in the user's own ROS domain, where real devices may be.

    A file with no `truth` describes such devices, and gets no simulation.
    """
    return fleet_nodes(fleet, supervisor=supervisor, sensors=sensors and fleet.has_truth)
