"""The visualiser node: a picture of the fleet for RViz. It only listens to the fleet."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from grds_ros import msg
from grds_ros.agent.messages import Broadcast
from grds_ros.agent.packets import unpack
from grds_ros.config import names
from grds_ros.config.fleet import read_fleet
from grds_ros.config.parameters import FLEET_FILE
from grds_ros.errors import InputError
from grds_ros.estimator.landmark_map import fullest
from grds_ros.frontend.clock import SteadyClock
from grds_ros.geometry.poses import PoseSpace
from grds_ros.ros.declared import declare
from grds_ros.ros.maps import MapListener
from grds_ros.ros.markers import Markers
from grds_ros.ros.process.spin import spin
from grds_ros.ros.transient import retire, transient_subscription
from grds_ros.ros.wire import best_effort, fill, from_ros
from grds_ros.sensors.base import numbers_of
from grds_ros.viz.in_view import LandmarksInView
from grds_ros.viz.stage import Stage
from grds_ros.viz.tracker import MAX_NODES, SILENCE, Tracker

MARKERS_TOPIC = "/grds/markers"
VIEW_FRAME = "grds_view"
"""The middle of the fleet, which RViz looks at. Its transform also puts the map frame into TF."""
PERIOD = 0.2
LONGEST_REST = 1.0
SIMULATED_SENSORS = "sensors", "detector"

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Visualizer(Node):
    """Draws by the wall clock, but ages nodes by the ROS clock: a paused simulation stays shown."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("visualizer", **node_options)
        fleet = self._fleet = read_fleet(declare(self, FLEET_FILE)["fleet_file"])
        self._frame = fleet.map_frame
        self._tracker, self._stage = Tracker(fleet), Stage(fleet)
        self._in_view = LandmarksInView(fleet)
        self._markers = Markers(self._frame)
        self._steady = SteadyClock(longest_step=SILENCE / 3)
        self._followed: dict[tuple[str, str], list[Any]] = {}
        self._broadcasts: dict[str, Broadcast] = {}
        self._centre: list[float] = []
        self._rest_until = 0.0
        self._pictures = self.create_publisher(MarkerArray, MARKERS_TOPIC, _LATCHED)
        self._transforms = self.create_publisher(TFMessage, "/tf_static", _LATCHED)
        self._listen(
            msg.NodeStatus,
            names.node_status_topic(fleet.name),
            lambda status: self._tracker.hear_status(from_ros(status)),
            depth=2 * MAX_NODES,
        )
        self._listen(
            msg.FleetStatus,
            names.fleet_status_topic(fleet.name),
            lambda report: self._tracker.hear_report(from_ros(report)),
        )
        self._maps = MapListener(self, fleet).maps
        self._draw()
        self.create_timer(PERIOD, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _tick(self) -> None:
        """Draw a large fleet less often, to leave time for its messages."""
        if time.monotonic() >= self._rest_until:
            started = time.thread_time()
            self._draw()
            rest = min(3 * (time.thread_time() - started), LONGEST_REST)
            self._rest_until = time.monotonic() + rest

    def _draw(self) -> None:
        self._steady.advance(self.get_clock().now().nanoseconds * 1e-9)
        simulated = self._is_simulated()
        snapshot = self._tracker.snapshot(self._steady.seconds, simulated)
        if simulated:
            snapshot = self._in_view.added_to(snapshot)
        alive = self._tracker.addresses()
        snapshot = replace(snapshot, mapped=fullest(m for n, m in self._maps.items() if n in alive))
        self._follow(set(alive.items()))
        self._stage.fit(snapshot)
        self._aim(self._stage.centre.tolist())
        self._pictures.publish(self._markers.draw(snapshot, self._stage, self._tracker.caption()))

    def _is_simulated(self) -> bool:
        namespace, running = names.absolute(self._fleet.name), self.get_node_names_and_namespaces()
        return any((name, namespace) in running for name in SIMULATED_SENSORS)

    def _aim(self, centre: list[float]) -> None:
        if centre != self._centre:
            self._centre = centre
            view = TransformStamped(child_frame_id=VIEW_FRAME)
            view.header.frame_id = self._frame
            fill(view.transform.translation, view.transform.rotation, [*centre, 0.0, 0.0, 0.0, 1.0])
            self._transforms.publish(TFMessage(transforms=[view]))

    def _follow(self, alive: set[tuple[str, str]]) -> None:
        for node in self._followed.keys() - alive:
            self._broadcasts.pop(node[0], None)
            for subscription in self._followed.pop(node):
                retire(self, subscription)
        for name, address in alive - self._followed.keys():
            subscriptions = self._followed[name, address] = []
            try:
                for kind, topic, hear in self._topics_of(name, address):
                    subscriptions.append(self._listen(kind, topic, hear))
            except (InputError, InvalidTopicNameException):
                self.get_logger().warning(f"{name!r:.60} has a bad address, {address!r:.60}")

    def _topics_of(self, name: str, address: str) -> list[tuple[type, str, Callable[..., None]]]:
        namespace, space = names.absolute(address.rpartition("/")[0]), self._fleet.space
        topics: list[tuple[type, str, Callable[..., None]]] = [
            (msg.Estimate, names.resolve(namespace, "estimate"), self._hear_estimate),
            (
                msg.Packet,
                names.peer_topic(self._fleet.name, name, "broadcast"),
                lambda packet: self._hear_packet(name, bytes(packet.data)),
            ),
        ]
        if isinstance(space, PoseSpace):
            hear = partial(self._hear_truth, name, space)
            topics.append((Odometry, names.resolve(namespace, "ground_truth"), hear))
        return topics

    def _listen(self, kind: type, topic: str, hear: Callable[..., None], depth: int = 1) -> Any:
        def guarded(message: Any) -> None:
            try:
                hear(message)
            except InputError as error:
                warning = f"dropped a message on {topic}: {error}"
                self.get_logger().warning(warning, throttle_duration_sec=10)

        return transient_subscription(self, kind, topic, guarded, best_effort(depth))

    def _hear_packet(self, name: str, data: bytes) -> None:
        if packet := unpack(data, self._broadcasts.get(name)):
            self._broadcasts[name] = packet.broadcast
            self._tracker.hear_broadcast(packet.broadcast)

    def _hear_estimate(self, estimate: msg.Estimate) -> None:
        self._tracker.hear_estimate(
            estimate.id, estimate.value, estimate.covariance, estimate.converged, estimate.anchored
        )

    def _hear_truth(self, name: str, space: PoseSpace, odometry: Odometry) -> None:
        pose = np.array(numbers_of(odometry.pose.pose.position, odometry.pose.pose.orientation))
        self._tracker.hear_truth(name, space.from_ros(pose))


def create(**node_options: Any) -> Node:
    return Visualizer(**node_options)


def main() -> None:
    spin(create)
