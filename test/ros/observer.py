"""The test's own node on a network of machines: it plays the sensors, and watches the fleet."""

import os
import time
from contextlib import contextmanager
from unittest import mock

from namespaces import plain_environment
from rclpy.node import Node
from reference_fleets import distance_from_answer

from grds_ros.graph.problem import Problem
from grds_ros.msg import Estimate
from grds_ros.ros.process.session import ros_session
from grds_ros.ros.trials.sensor_topics import SensorTopics
from grds_ros.ros.trials.watcher import Watcher
from grds_ros.ros.wire import best_effort

DEADLINE = 180


@contextmanager
def observing(network, fleet, problem, environment):
    """Yield an Observer with some DDS settings."""
    with (
        mock.patch.dict(os.environ, plain_environment() | environment, clear=True),
        ros_session() as session,
    ):
        yield Observer(network, session, fleet, problem)


def among(problem, names):
    """Return the problem that some of the nodes have by themselves."""
    readings = [r for r in problem.readings() if {r.source, r.target} <= set(names)]
    return Problem.of(readings, [each for each in problem.anchors() if each.node in names])


class Observer:
    def __init__(self, network, session, fleet, problem):
        self.problem = problem
        self.estimates = {}
        self.watcher = session.add(Watcher, fleet.name)
        self._network = network
        self._session = session
        node = session.add(Node, "observer", start_parameter_services=False)
        self._sensors = SensorTopics(node, fleet)
        self._now = node.get_clock().now
        node.create_timer(0.25, self._sense)
        for member in fleet.members.values():
            topic = f"{member.namespace}/estimate"
            node.create_subscription(Estimate, topic, self._hear, best_effort(1))

    def until(self, what, condition):
        """Wait for a condition on what is heard from now on, and print how long that took."""
        self.estimates.clear()
        self.watcher.statuses.clear()
        self.watcher.report = None
        start = time.monotonic()
        reached = self._session.spin(DEADLINE, until=condition)
        assert reached, (what, self.estimates, self.watcher.statuses, self.watcher.report)
        print(f"{time.monotonic() - start:5.1f} s: {what}")
        assert "Traceback" not in self._network.logs()

    def has_answer(self, names, **expected):
        """Return whether some nodes hold their least-squares answer, and have these fields."""
        held = [self.estimates.get(name) for name in names]
        if not all(e and all(getattr(e, k) == v for k, v in expected.items()) for e in held):
            return False
        values = {estimate.id: list(estimate.value) for estimate in held}
        return distance_from_answer(among(self.problem, names), values) < 1e-6

    def is_settled(self, names):
        """Return whether they hold the answer in one epoch, and the supervisor knows it."""
        report = self.watcher.report
        return (
            report
            and report.converged
            and self.has_answer(names, lockstep=True, anchored=True, epoch=report.epoch)
        )

    def _sense(self):
        for reading in self.problem.readings():
            self._sensors.publish(reading, self._now().to_msg())

    def _hear(self, estimate):
        self.estimates[estimate.id] = estimate
