"""The map's topic: what estimators publish on it, and how others hear it."""

from typing import Any

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from grds_ros import msg
from grds_ros.config.fleet import Fleet
from grds_ros.config.names import map_topic
from grds_ros.config.pose_parameters import landmark, landmark_covariance
from grds_ros.errors import InputError
from grds_ros.estimator.estimator import Estimator
from grds_ros.estimator.landmark_map import given_map
from grds_ros.graph.ids import check_id
from grds_ros.mapping.landmark import Landmark

PERIOD = 3.0
"""Seconds of the wall clock, so that the last map also goes out once a bag's clock has stopped."""


def _latched(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class MapPublisher:
    """Every node that maps publishes all of the map, so the topic outlives any one of them."""

    def __init__(self, node: Node, estimator: Estimator) -> None:
        assert estimator.mapper
        values = estimator.values
        self._node, self._mapper, self._given = node, estimator.mapper, given_map(values)
        self._message = msg.LandmarkMap(id=values["id"])
        self._message.header.frame_id = estimator.intake.frames.map
        self._revision: int | None = None
        topic = map_topic(values["fleet"])
        self._publisher = node.create_publisher(msg.LandmarkMap, topic, _latched(1))
        node.create_timer(PERIOD, self._publish, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _publish(self) -> None:
        if self._revision == self._mapper.revision:
            return
        self._revision = self._mapper.revision
        self._message.header.stamp = self._node.get_clock().now().to_msg()
        self._message.landmarks = [
            msg.Landmark(id=name, place=place.tolist(), covariance=covariance.ravel().tolist())
            for name, (place, covariance) in (self._given | self._mapper.landmarks()).items()
            if np.isfinite(place.sum() + covariance.sum())
        ]
        self._publisher.publish(self._message)


class MapListener:
    """Keeps each node's latest map. A bad one is logged and dropped."""

    def __init__(self, node: Node, fleet: Fleet) -> None:
        self._node, self._state = node, fleet.space.name
        self.maps: dict[str, dict[str, Landmark]] = {}
        """By the id of the node."""
        # One queue takes the latched messages of all nodes, which may come at once.
        queue = _latched(max(len(fleet.members), 100))
        node.create_subscription(msg.LandmarkMap, map_topic(fleet.name), self._hear, queue)

    def _hear(self, message: Any) -> None:
        try:
            self.maps[message.id] = {each.id: self._checked(each) for each in message.landmarks}
        except InputError as error:
            warning = f"dropped the map of {message.id!r:.60}: {error}"
            self._node.get_logger().warning(warning, throttle_duration_sec=10)

    def _checked(self, entry: Any) -> Landmark:
        check_id(entry.id)
        place = landmark(self._state, list(entry.place))
        return Landmark(place, landmark_covariance(self._state, place, list(entry.covariance)))
