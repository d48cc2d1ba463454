"""The estimator's sensor topic."""

from typing import Any

from rclpy.node import Node

from grds_ros.core.errors import InputError
from grds_ros.core.spaces import Space
from grds_ros.files.parameter import Values
from grds_ros.files.parameters import prior_of, window_of
from grds_ros.msg import Reading
from grds_ros.nodes.wire import best_effort, seconds_of
from grds_ros.protocol.agent import Agent
from grds_ros.protocol.held_readings import HeldReadings, to_factor

QUEUE = 1000


class ReadingInput:
    """Feeds `sensing` from Reading messages. `values` are the node's live parameters."""

    def __init__(self, space: Space, values: Values) -> None:
        self.sensing = HeldReadings(
            space, window_of(values), values["reading_timeout"], prior_of(values)
        )
        self._space = space
        self._values = values

    def connect(self, node: Node, agent: Agent) -> list[Any]:
        """Subscribe, and return the subscriptions."""

        def take(reading: Reading) -> None:
            try:
                factor = to_factor(
                    self._space, reading.value, reading.covariance, self._values["default_sigma"]
                )
                if factor.information.any():
                    agent.admit(reading.target)
                    self.sensing.add(reading.target, factor, seconds_of(reading.stamp))
            except InputError as error:
                agent.drop(error, subscription.topic_name)

        if not self._values["readings_topic"]:
            return []
        subscription = node.create_subscription(
            Reading, self._values["readings_topic"], take, best_effort(QUEUE)
        )
        return [subscription]
