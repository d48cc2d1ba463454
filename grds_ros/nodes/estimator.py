"""The estimator node: one for each robot or camera."""

from typing import TYPE_CHECKING, Any

from numpy.linalg import LinAlgError
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.time import Time
from std_srvs.srv import Trigger

from grds_ros.core.errors import InputError
from grds_ros.core.poses import PoseSpace
from grds_ros.core.spaces import Array
from grds_ros.files.parameters import EPOCH, ESTIMATOR, agent_settings, check_estimator
from grds_ros.files.pose_parameters import filled_in
from grds_ros.msg import Estimate
from grds_ros.nodes import plans
from grds_ros.nodes.declared import declare, on_change, parse
from grds_ros.nodes.peer_topics import PeerTopics
from grds_ros.nodes.reading_input import ReadingInput
from grds_ros.nodes.reporter import Reporter
from grds_ros.nodes.spin import spin
from grds_ros.nodes.state_keeper import StateKeeper
from grds_ros.nodes.wire import Reused
from grds_ros.protocol.agent import Agent
from grds_ros.protocol.lockstep import EpochEnded
from grds_ros.protocol.settings import Settings

if TYPE_CHECKING:
    from grds_ros.nodes.poses.device import Device


class Estimator(Node):
    """Does one update a timer tick, and publishes its estimate."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("estimator", **node_options)
        values = self._values = declare(self, ESTIMATOR)
        declare(self, EPOCH, ignore_override=True)
        values["id"] = values["id"] or self.get_namespace().strip("/") or self.get_name()
        settings = _settings(values, self.get_fully_qualified_name())
        self._device: Device | None = None
        if isinstance(settings.space, PoseSpace):
            self._sense_poses(settings, settings.space)
        else:
            self._sense_vectors(settings)
        self._peers = PeerTopics(self, self.agent, values["fleet"], self._reporter)
        self._estimates = self._reporter.publisher(Estimate, "estimate", 10)
        self._estimate = Reused(Estimate)
        self._estimate.message.header.frame_id = values["map_frame"]
        self._shows_planned_gain = False
        self._timer = self.create_timer(1 / values["rate"], self._tick)
        self.create_service(Trigger, "~/reset", self._reset)
        on_change(self, self._change)

    def destroy_node(self) -> None:
        if hasattr(self, "_keeper"):  # A node with a bad parameter is destroyed half made.
            self._keeper.save()
        super().destroy_node()

    def _sense_vectors(self, settings: Settings) -> None:
        readings = ReadingInput(settings.space, self._values)
        self.agent = Agent(settings, readings.sensing)
        self._reporter = Reporter(self, self.agent)
        self._reporter.inputs = readings.connect(self, self.agent)
        self._keeper = StateKeeper(self._values["state_file"], self.agent, self._reporter)

    def _sense_poses(self, settings: Settings, space: PoseSpace) -> None:
        from grds_ros.files.pose_setup import pose_sensing
        from grds_ros.nodes.poses import device  # Only here, so that other nodes load none of it.

        sensing = pose_sensing(space, self._values)
        self.agent = Agent(settings, sensing)
        self._reporter = Reporter(self, self.agent)
        self._device = device.Device(self, self.agent, sensing, self._reporter, self._values)
        self._keeper = self._device.keeper

    def _tick(self) -> None:
        now = self.get_clock().now()
        try:
            output = self.agent.tick(now.nanoseconds * 1e-9)
        except LinAlgError:
            self.agent.reset()
            self._reporter.note("started again: some readings were too extreme to be combined")
            return
        if output.status:
            output = output._replace(status=self._reporter.report(output.status))
            self._keeper.tick()
        self._peers.send(output, hidden=bool(self._device and self._device.unknown_marker))
        self._publish(now)
        if output.status and self._device:
            self._device.refresh()
        if self._shows_planned_gain and not self.agent.regime.plan:
            self.set_parameters([Parameter("q", value=self.agent.settings.q)])

    def _publish(self, now: Time) -> None:
        agent, lockstep = self.agent, self.agent.regime.lockstep
        if agent.estimate is None:
            return
        held: tuple[Array, Array] | None = agent.estimate, agent.covariance
        if self._device:
            held = self._device.publish(now, agent.estimate)
        if held is None:
            return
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


def _settings(values: dict[str, Any], address: str) -> Settings:
    """Check the parameters, and fill in their patterns."""
    try:
        check_estimator(values)
        values |= filled_in(values, values["allowed_peers"])
    except InputError as error:
        raise InputError(f"{address}: parameter {error}") from None
    return agent_settings(values, address)


def create(**node_options: Any) -> Node:
    return Estimator(**node_options)


def main() -> None:
    spin(create)
