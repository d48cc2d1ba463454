"""Run a supervisor beside an estimator while the fleet has none."""

import subprocess
from typing import Any

from rclpy.node import Node

from grds_ros import msg
from grds_ros.agent.agent import Agent
from grds_ros.agent.election import Election, stand_in_name
from grds_ros.bootstrap.processes import start_host, stop_hosts
from grds_ros.config.names import absolute, fleet_status_topic
from grds_ros.config.node_spec import NodeSpec
from grds_ros.ros.transient import retire, transient_publisher, transient_subscription
from grds_ros.ros.wire import best_effort, from_ros, to_ros

CLAIM_OVER_DDS = 1.0
"""Seconds. Claimants have new topics, which must first find each other."""

SUPERVISOR_START = 10.0
"""Seconds. A supervisor that is started with this node takes longer to load its libraries."""


class StandIn:
    """The supervisor is a child process: its libraries and its seconds of tuning then never hold
    up the estimator's ticks. It ends with the estimator, or when a real supervisor is heard.
    """

    def __init__(self, node: Node, agent: Agent, fleet: str) -> None:
        self._node = node
        self._fleet, self._topic = fleet, fleet_status_topic(fleet)
        self._election = Election(agent, CLAIM_OVER_DDS, SUPERVISOR_START)
        self._name = stand_in_name(agent)
        self._subscription: Any = None
        self._claims: Any = None
        self._child: subprocess.Popen[bytes] | None = None
        self._ending: list[subprocess.Popen[bytes]] = []

    def tick(self, now: float) -> None:
        """Follow the election."""
        election, node, topic = self._election, self._node, self._topic
        claim = election.tick(now)
        if election.listening and not self._subscription:
            self._claims = transient_publisher(node, msg.FleetStatus, topic, 10)
            self._subscription = transient_subscription(
                node, msg.FleetStatus, topic, lambda m: election.hear(from_ros(m)), best_effort(20)
            )
        elif self._subscription and not election.listening:
            retire(node, self._subscription)
            retire(node, self._claims)
            self._subscription = self._claims = None
        if claim:
            self._claims.publish(to_ros(claim))
        if election.acting and not self._child:
            self._start()
        elif self._child and not election.acting:
            self._child.terminate()
            self._ending.append(self._child)
            self._child = None
        if self._ending and self._ending[0].poll() is not None:
            stop_hosts([self._ending.pop(0)])

    def close(self) -> None:
        """End the supervisor, if one runs."""
        stop_hosts([*self._ending, *filter(None, [self._child])])
        self._child, self._ending = None, []

    def _start(self) -> None:
        self._node.get_logger().info("no supervisor is heard, so this node runs one")
        parameters = {
            "fleet": self._fleet,
            "use_sim_time": self._node.get_parameter("use_sim_time").value,
        }
        spec = NodeSpec("supervisor", self._name, absolute(self._fleet), parameters)
        self._child = start_host([spec], "warn", None)
