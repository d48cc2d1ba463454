"""The estimator node: one for each robot or camera."""

from typing import TYPE_CHECKING, Any

from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.time import Time
from std_srvs.srv import Trigger

from grds_ros.agent.agent import Output
from grds_ros.agent.messages import Status
from grds_ros.config.parameters import EPOCH, ESTIMATOR, check_estimator
from grds_ros.config.pose_parameters import filled_in
from grds_ros.errors import InputError
from grds_ros.estimator.estimator import Estimator
from grds_ros.geometry.poses import PoseSpace
from grds_ros.msg import Estimate
from grds_ros.ros import plans
from grds_ros.ros.declared import declare, on_change, parse
from grds_ros.ros.estimator.channel_topics import ChannelTopics
from grds_ros.ros.estimator.clock_watch import ClockWatch
from grds_ros.ros.estimator.inputs import SensorTopic
from grds_ros.ros.estimator.peer_topics import PeerTopics
from grds_ros.ros.estimator.reporter import Reporter
from grds_ros.ros.estimator.stand_in import StandIn
from grds_ros.ros.estimator.tf_watch import TfWatch
from grds_ros.ros.process.spin import spin
from grds_ros.ros.transient import retire
from grds_ros.ros.wire import Reused

if TYPE_CHECKING:
    from grds_ros.ros.estimator.outputs import Outputs


class EstimatorNode(Node):
    """Does one update a timer tick, and publishes its estimate."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("estimator", **node_options)
        values = self._values = declare(self, ESTIMATOR)
        declare(self, EPOCH, ignore_override=True)
        values["id"] = values["id"] or self.get_namespace().strip("/") or self.get_name()
        address = self.get_fully_qualified_name()
        _check(values, address)
        estimator = self.estimator = Estimator(values, address, resolve=self.resolve_topic_name)
        self.agent = estimator.agent
        self._topics = [SensorTopic(self, each, estimator.intake) for each in estimator.inputs]
        self._reporter = Reporter(self, estimator, self._topics)
        self._outputs: Outputs | None = None
        if isinstance(self.agent.settings.space, PoseSpace):
            from grds_ros.ros.estimator import outputs  # Other nodes load none of its messages.

            self._outputs = outputs.Outputs(self._reporter, estimator)
            estimator.fault_finders.append(TfWatch(self, estimator).faults)
        if estimator.mapper:
            from grds_ros.ros.maps import MapPublisher

            self._map = MapPublisher(self, estimator)
        self._clock_watch: ClockWatch | None = None
        self._status: Status | None = None
        if self.get_parameter("use_sim_time").value:
            self._clock_watch = ClockWatch(self, values, self._report_stall)
            estimator.fault_finders.append(self._clock_watch.faults)
        else:
            estimator.intake.time_arrivals(self._seconds)
        self._peers = PeerTopics(self, self.agent, values["fleet"], self._reporter)
        self._channels = ChannelTopics(self, self.agent, estimator.channels, values["fleet"])
        self._stand_in = StandIn(self, self.agent, values["fleet"])
        self._estimates = self._reporter.publisher(Estimate, "estimate", 10)
        self._estimate = Reused(Estimate)
        self._estimate.message.header.frame_id = values["map_frame"]
        self._shows_planned_gain = self._restoring = False
        self._timer = self.create_timer(1 / values["rate"], self._tick)
        self.create_service(Trigger, "~/reset", self._reset)
        on_change(self, self._change)

    def destroy_node(self) -> None:
        if hasattr(self, "estimator"):  # A node with a bad parameter is destroyed half made.
            self.estimator.persistence.save()
        if hasattr(self, "_stand_in"):
            self._stand_in.close()
        super().destroy_node()

    def _tick(self) -> None:
        now = self.get_clock().now()
        if self._clock_watch:
            self._clock_watch.tick(now.nanoseconds * 1e-9)
        output = self.estimator.tick(now.nanoseconds * 1e-9)
        if output.status:
            self._status = output.status
            output = output._replace(status=self._reporter.report(output.status))
            for topic in self._topics:
                topic.refresh()
        self._peers.send(output)
        self._channels.send()
        self._publish(now)
        self._stand_in.tick(now.nanoseconds * 1e-9)
        if self._shows_planned_gain and not self.agent.regime.plan:
            self._show_own_gain()

    def _seconds(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def _report_stall(self, cause: str) -> None:
        """Repeat the last status, as unhealthy. A node's first tick always makes one."""
        self._status = self._status or self.estimator.tick(self._seconds()).status
        for topic in self._topics:
            topic.refresh()
        if self._status:
            status = self._reporter.report(self._status._replace(healthy=False, warnings=[cause]))
            self._peers.send(Output(None, [], status))

    def _show_own_gain(self) -> None:
        """Put `q` back after an epoch. A revision of 0 tells a parameter dump that it is ours."""
        self._shows_planned_gain, self._restoring = False, True
        own = Parameter("q", value=self.agent.settings.q), Parameter("epoch_revision", value=0)
        self.set_parameters_atomically(list(own))
        self._restoring = False

    def _publish(self, now: Time) -> None:
        agent, lockstep = self.agent, self.agent.regime.lockstep
        held = self.estimator.estimate()
        if held is None:
            return
        if self._outputs:
            self._outputs.publish(now, *held)
        message = self._estimate.holding(
            {
                "id": agent.settings.id,
                "value": held[0].tolist(),
                "covariance": held[1].ravel().tolist(),
                "anchored": agent.anchored,
                "converged": agent.health.converged,
                "lockstep": lockstep is not None,
                "epoch": agent.regime.epoch,
                "round": lockstep.checked_round if lockstep else 0,
            }
        )
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(now.nanoseconds, 10**9)
        self._estimates.publish(message)

    def _change(self, raw: dict[str, Any]) -> None:
        if self._restoring:
            return
        if not raw.keys().isdisjoint(EPOCH):
            self.agent.accept(plans.from_parameters(raw))
            self._shows_planned_gain = True
            return
        changed = parse(ESTIMATOR, raw)
        check_estimator(self._values | changed)
        self._values.update(changed)
        self.agent.settings.tolerance = self._values["tolerance"]
        if "rate" in changed:
            self._timer.cancel()
            retire(self, self._timer)
            self._timer = self.create_timer(1 / changed["rate"], self._tick)
        if "q" in changed:
            self.agent.set_gain(changed["q"])

    def _reset(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.estimator.reset()
        response.success, response.message = True, "forgot the estimate and the readings"
        return response


def _check(values: dict[str, Any], address: str) -> None:
    """Check the parameters together, and fill in their patterns."""
    try:
        check_estimator(values)
        values |= filled_in(values, values["allowed_peers"])
    except InputError as error:
        raise InputError(f"{address}: parameter {error}") from None


def create(**node_options: Any) -> Node:
    return EstimatorNode(**node_options)


def main() -> None:
    spin(create)
