"""Simulated cameras: noisy detections of the true poses, on the topics that the estimators read."""

from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PointStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.time import Time
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from grds_ros.config.fleet import read_fleet
from grds_ros.config.parameters import FLEET_FILE
from grds_ros.errors import InputError
from grds_ros.geometry.names import SPACE
from grds_ros.msg import RangeBearing
from grds_ros.ros.declared import declare
from grds_ros.ros.process.spin import spin
from grds_ros.ros.wire import best_effort, fill
from grds_ros.sensors.base import numbers_of, seconds_of
from grds_ros.sim.scene.detections import Detections, Drawn
from grds_ros.sim.scene.histories import Histories
from grds_ros.sim.scene.layout import scene_of

_TYPES = {
    "pose": PoseWithCovarianceStamped,
    "point": PointStamped,
    "tag": TFMessage,
    "range_bearing": RangeBearing,
}


class Detector(Node):
    """Each tick is one frame of every camera, at the last moment that all true poses cover."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("detector", **node_options)
        scene = scene_of(read_fleet(declare(self, FLEET_FILE)["fleet_file"]))
        self._detections = Detections(scene)
        self._truth = Histories(SPACE)
        self._last_moment = 0.0
        kinds = {channel.topic: channel.kind for channel in self._detections.channels}
        self._topics = {
            topic: self.create_publisher(_TYPES[kind], topic, 100) for topic, kind in kinds.items()
        }
        for name, robot in scene.robots.items():
            hear = partial(self._hear, name)
            self.create_subscription(Odometry, robot.truth_topic, hear, best_effort(10))
        self.create_timer(1 / scene.fleet.simulation["rate"], self._tick)

    def _hear(self, name: str, message: Odometry) -> None:
        given = message.pose.pose
        try:
            pose = SPACE.normalize(np.array(numbers_of(given.position, given.orientation)))
        except InputError as error:
            self.get_logger().warning(f"the true pose of {name!r}: {error}", once=True)
        else:
            self._truth.add(name, seconds_of(message.header.stamp), pose)

    def _tick(self) -> None:
        moment, robots = self._truth.snapshot(self.get_clock().now().nanoseconds * 1e-9)
        if moment == self._last_moment:
            return
        self._last_moment = moment
        stamp = Time(nanoseconds=round(moment * 1e9)).to_msg()
        tags: dict[str, list[TransformStamped]] = {}
        for detection in self._detections.draw(robots):
            channel = detection.channel
            message = _message(detection, Header(stamp=stamp, frame_id=channel.frame))
            if channel.kind == "tag":
                tags.setdefault(channel.topic, []).append(message)
            else:
                self._topics[channel.topic].publish(message)
        for topic, transforms in tags.items():
            self._topics[topic].publish(TFMessage(transforms=transforms))


def _message(detection: Drawn, header: Header) -> Any:
    channel, value, variances = detection
    if channel.kind == "point":
        x, y, z = value.tolist()
        return PointStamped(header=header, point=Point(x=x, y=y, z=z))
    if channel.kind == "range_bearing":
        seen = RangeBearing(header=header, target=channel.target)
        seen.range, seen.bearing, seen.elevation = value.tolist()
        seen.range_variance, seen.bearing_variance, seen.elevation_variance = variances.tolist()
        return seen
    if channel.kind == "tag":
        tag = TransformStamped(header=header, child_frame_id=channel.tag_frame)
        fill(tag.transform.translation, tag.transform.rotation, value.tolist())
        return tag
    pose = PoseWithCovarianceStamped(header=header)
    fill(pose.pose.pose.position, pose.pose.pose.orientation, value.tolist())
    pose.pose.covariance = np.diag(variances).ravel()
    return pose


def create(**node_options: Any) -> Node:
    return Detector(**node_options)


def main() -> None:
    spin(create)
