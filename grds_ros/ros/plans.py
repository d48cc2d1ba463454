"""A plan as the parameters of one atomic call."""

from typing import Any

from rclpy.parameter import Parameter as RosParameter

from grds_ros.agent.messages import Plan
from grds_ros.config.parameter import Parameter, number
from grds_ros.config.parameters import EPOCH
from grds_ros.errors import InputError
from grds_ros.graph.update import Schedule
from grds_ros.ros.declared import parse

_WITH_GAIN = {**EPOCH, "q": Parameter("q", number, 0.0, "In an epoch, Plan checks its range.")}


def to_parameters(plan: Plan) -> list[RosParameter]:
    """Return the parameters that set a plan."""
    array = RosParameter.Type.DOUBLE_ARRAY
    return [
        RosParameter("q", value=float(plan.q)),
        RosParameter("epoch", value=plan.epoch),
        RosParameter("epoch_revision", value=plan.revision),
        RosParameter("epoch_hops", value=plan.hops),
        RosParameter("epoch_cold", value=plan.cold),
        RosParameter("epoch_rounds", value=-1 if plan.rounds is None else plan.rounds),
        RosParameter("schedule_a", array, list(map(float, plan.schedule.a))),
        RosParameter("schedule_b", array, list(map(float, plan.schedule.b))),
        RosParameter("schedule_omega", value=float(plan.schedule.omega)),
    ]


def from_parameters(raw: dict[str, Any]) -> Plan:
    """Return the plan that a change of parameters sets, or raise InputError."""
    if raw.keys() != _WITH_GAIN.keys():
        raise InputError(f"a supervisor sets these in one atomic call: {', '.join(_WITH_GAIN)}")
    values = parse(_WITH_GAIN, raw)
    a, b = tuple(values["schedule_a"]), tuple(values["schedule_b"])
    return Plan(
        values["epoch"],
        values["epoch_revision"],
        values["q"],
        Schedule(a, b, values["schedule_omega"]),
        values["epoch_hops"],
        values["epoch_cold"],
        None if values["epoch_rounds"] < 0 else values["epoch_rounds"],
    )
