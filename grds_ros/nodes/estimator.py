"""The estimator node: one for each robot or camera."""

from typing import Any

from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from grds_ros.core.errors import InputError
from grds_ros.core.space_names import space_named
from grds_ros.files.parameter import Values
from grds_ros.files.parameters import EPOCH, ESTIMATOR, anchor_of, check_estimator
from grds_ros.msg import Estimate
from grds_ros.nodes import plans
from grds_ros.nodes.declared import declare, on_change, parse
from grds_ros.nodes.peer_topics import PeerTopics
from grds_ros.nodes.reading_input import ReadingInput
from grds_ros.nodes.reporter import Reporter
from grds_ros.nodes.spin import spin
from grds_ros.nodes.state_keeper import StateKeeper
from grds_ros.protocol.agent import Agent
from grds_ros.protocol.lockstep import EpochEnded
from grds_ros.protocol.settings import Settings


class Estimator(Node):
    """Does one update a timer tick, and publishes its estimate."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("estimator", **node_options)
        values = self._values = declare(self, ESTIMATOR)
        declare(self, EPOCH, ignore_override=True)
        values["id"] = values["id"] or self.get_namespace().strip("/") or self.get_name()
        settings = _settings(values, self.get_fully_qualified_name())
        readings = ReadingInput(settings.space, values)
        self.agent = Agent(settings, readings.sensing)
        self._reporter = Reporter(self, self.agent)
        self._reporter.inputs = readings.connect(self, self.agent)
        self._keeper = StateKeeper(values["state_file"], self.agent, self._reporter)
        self._peers = PeerTopics(self, self.agent, values["fleet"], self._reporter)
        self._estimates = self._reporter.publisher(Estimate, "estimate", 10)
        self._shows_planned_gain = False
        self._timer = self.create_timer(1 / values["rate"], self._tick)
        self.create_service(Trigger, "~/reset", self._reset)
        on_change(self, self._change)

    def destroy_node(self) -> None:
        self._keeper.save()
        super().destroy_node()

    def _tick(self) -> None:
        now = self.get_clock().now()
        output = self.agent.tick(now.nanoseconds * 1e-9)
        if output.status:
            output = output._replace(status=self._reporter.report(output.status))
            self._keeper.tick()
        self._peers.send(output)
        self._publish(now.to_msg())
        if self._shows_planned_gain and not self.agent.regime.plan:
            self.set_parameters([Parameter("q", value=self.agent.settings.q)])

    def _publish(self, stamp: Any) -> None:
        agent, lockstep = self.agent, self.agent.regime.lockstep
        if agent.estimate is None:
            return
        message = Estimate(
            id=agent.settings.id,
            value=agent.estimate.tolist(),
            covariance=agent.covariance.ravel().tolist(),
            anchored=agent.anchored,
            converged=agent.health.converged,
            lockstep=lockstep is not None,
            epoch=agent.regime.epoch,
            round=lockstep.checked_round if lockstep else 0,
        )
        message.header.stamp, message.header.frame_id = stamp, self._values["map_frame"]
        self._estimates.publish(message)

    def _change(self, raw: dict[str, Any]) -> None:
        if not raw.keys().isdisjoint(EPOCH):
            self.agent.accept(plans.from_parameters(raw))
            self._shows_planned_gain = True
            return
        changed = parse(ESTIMATOR, raw)
        check_estimator(self._values | changed)
        self._values.update(changed)
        self.agent.settings.tolerance = self._values["tolerance"]
        if "rate" in changed:
            self.destroy_timer(self._timer)
            self._timer = self.create_timer(1 / changed["rate"], self._tick)
        if "q" in changed:
            self.agent.settings.q, self._shows_planned_gain = changed["q"], False
            self.agent.regime.leave(EpochEnded("q was set by hand"))

    def _reset(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.agent.reset()
        self._keeper.clear()
        response.success, response.message = True, "forgot the estimate and the readings"
        return response


def _settings(values: Values, address: str) -> Settings:
    try:
        check_estimator(values)
    except InputError as error:
        raise InputError(f"{address}: parameter {error}") from None
    anchor = anchor_of(values)
    alike = ("id", "q", "timeout", "tolerance", "max_neighbours", "wait_for_epoch")
    return Settings(
        space=space_named(values["state"]),
        fixed=anchor.value if anchor and anchor.covariance is None else None,
        allowed_peers=frozenset(values["allowed_peers"]),
        address=address,
        **{name: values[name] for name in alike},
    )


def create(**node_options: Any) -> Node:
    return Estimator(**node_options)


def main() -> None:
    spin(create)
