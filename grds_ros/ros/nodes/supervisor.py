"""The supervisor node: it learns the fleet's links and weights, and sets the fastest gains."""

import math
from typing import Any

from rcl_interfaces.srv import SetParametersAtomically
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from rclpy.qos import QoSProfile

from grds_ros import msg
from grds_ros.agent.election import stand_in_boot
from grds_ros.agent.messages import SUPERVISOR_PERIOD, FleetStatus
from grds_ros.config.names import fleet_status_topic, node_status_topic
from grds_ros.config.parameters import SUPERVISOR
from grds_ros.ros.declared import declare, on_change, parse
from grds_ros.ros.plans import to_parameters
from grds_ros.ros.process.spin import spin
from grds_ros.ros.transient import retire
from grds_ros.ros.wire import best_effort, from_ros, to_ros
from grds_ros.supervisor.supervisor import Order, Policy, Supervisor

STATUS_QUEUE = 2000
NEWEST_REQUEST = QoSProfile(depth=1)
"""A repeated plan replaces a lost one, instead of waiting behind it for DDS's slow repair."""


class SupervisorNode(Node):
    """Reaches each estimator through its standard parameter service."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("supervisor", **node_options)
        self._values = declare(self, SUPERVISOR)
        self.supervisor = Supervisor(Policy.of(self._values), stand_in_boot(self.get_name()))
        self._setters: dict[str, Any] = {}
        self._calls: dict[str, Any] = {}
        self._epoch, self._explanation, self._dropped = 0, "", 0
        topic = fleet_status_topic(self._values["fleet"])
        self._statuses = self.create_publisher(msg.FleetStatus, topic, 10)
        self.create_subscription(
            msg.FleetStatus, topic, lambda m: self.supervisor.hear(from_ros(m)), best_effort(10)
        )
        self.create_subscription(
            msg.NodeStatus,
            node_status_topic(self._values["fleet"]),
            lambda status: self.supervisor.receive(from_ros(status)),
            best_effort(STATUS_QUEUE),
        )
        self.create_timer(SUPERVISOR_PERIOD, self._tick)
        on_change(self, self._change)

    def _tick(self) -> None:
        self._follow_members()
        now = self.get_clock().now().nanoseconds * 1e-9
        status, orders = self.supervisor.tick(now, self._is_reachable)
        for order in orders:
            self._send(order)
        self._statuses.publish(to_ros(status))
        self._log(status)

    def _follow_members(self) -> None:
        """Create clients early, so that they have been discovered when they are needed."""
        addresses = self.supervisor.addresses()
        for address in self._setters.keys() - addresses:
            self._calls.pop(address, None)
            if client := self._setters.pop(address):
                retire(self, client)
        for address in addresses - self._setters.keys():
            try:
                self._setters[address] = self.create_client(
                    SetParametersAtomically,
                    f"{address}/set_parameters_atomically",
                    qos_profile=NEWEST_REQUEST,
                )
            except (NameValidationException, ValueError, RuntimeError):
                self._setters[address] = None

    def _is_reachable(self, address: str) -> bool:
        client = self._setters.get(address)
        return bool(client and client.service_is_ready())

    def _send(self, order: Order) -> None:
        """Nothing waits for the answer: the node's status shows whether it took the plan."""
        if client := self._setters.get(order.address):
            if order.address in self._calls:
                client.remove_pending_request(self._calls[order.address])
            parameters = [parameter.to_parameter_msg() for parameter in to_parameters(order.plan)]
            request = SetParametersAtomically.Request(parameters=parameters)
            self._calls[order.address] = client.call_async(request)

    def _log(self, status: FleetStatus) -> None:
        log, drops = self.get_logger(), self.supervisor.drops
        if status.epoch and status.epoch != self._epoch:
            # A moving fleet, which has no bound, has an epoch every few seconds.
            is_routine = self._epoch and not math.isfinite(status.error_bound)
            text = f"epoch {status.epoch}: {status.scheme}, rate {status.rate:.4f}"
            if is_routine:
                log.debug(text)
            else:
                log.info(text)
        if status.explanation and status.explanation != self._explanation:
            log.warning(status.explanation)
        if drops.counts.total() > self._dropped:
            log.warning("; ".join(drops.since(0.0)), throttle_duration_sec=10)
        self._epoch, self._explanation = status.epoch, status.explanation
        self._dropped = drops.counts.total()

    def _change(self, raw: dict[str, Any]) -> None:
        if changed := parse(SUPERVISOR, raw):
            self._values.update(changed)
            self.supervisor.set_policy(Policy.of(self._values))


def create(**node_options: Any) -> Node:
    return SupervisorNode(**node_options)


def main() -> None:
    spin(create)
