"""What a pose estimator publishes for Nav2, robot_localization and RViz."""

import math
from typing import Any, cast

from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from grds_ros.estimator.estimator import Estimator
from grds_ros.frontend.poses.front_end import PoseFrontEnd
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.ros.estimator.reporter import Reporter
from grds_ros.ros.wire import fill
from grds_ros.sensors.base import Transform


class Outputs:
    """Publishes `pose`, and one transform whose parent is the map. It never sends NaN."""

    def __init__(self, reporter: Reporter, estimator: Estimator) -> None:
        values, frames = estimator.values, estimator.intake.frames
        self._front_end = cast(PoseFrontEnd, estimator.front_end)
        self._estimator = estimator
        self._frames = frames
        self._values = values
        self._published_odometry: Transform | None = None
        self._poses = reporter.publisher(PoseWithCovarianceStamped, "pose", 10)
        self._transforms = reporter.publisher(TFMessage, values["tf_topic"], 100)
        self._pose = PoseWithCovarianceStamped()
        self._tf = TFMessage(transforms=[TransformStamped()])
        self._pose.header.frame_id = self._tf.transforms[0].header.frame_id = frames.map
        self._sent_at: int | None = None
        self._targets = None
        if targets := estimator.intake.targets:
            from grds_ros.ros.estimator.target_topics import TargetTopics

            self._targets = TargetTopics(reporter, estimator, targets)

    def publish(self, now: Time, pose: Array, covariance: Array) -> None:
        """A robot's pose is that at its newest odometry: it goes out once, with that stamp."""
        odometry = self._estimator.intake.odometry
        if odometry is None or odometry is not self._published_odometry:
            stamp = odometry.header_stamp if odometry and odometry.stamp else now.to_msg()
            self._publish_pose(stamp, pose, covariance)
            self._published_odometry = odometry
        if (estimate := self._estimator.agent.estimate) is not None:
            self._publish_transform(now, estimate)
        if self._targets:
            self._targets.publish()

    def _publish_pose(self, stamp: Any, pose: Array, covariance: Array) -> None:
        """Publish map←base, with its covariance turned to the map's axes."""
        space, message = self._front_end.space, self._pose
        numbers, turned = space.to_ros(pose).tolist(), space.covariance_to_ros(pose, covariance)
        if math.isfinite(sum(numbers) + turned.sum()):
            message.header.stamp = stamp
            fill(message.pose.pose.position, message.pose.pose.orientation, numbers)
            message.pose.covariance = ((turned + turned.T) / 2).ravel()
            self._poses.publish(message)

    def _publish_transform(self, now: Time, estimate: Array) -> None:
        """Publish map←odom, or map←base. tf2 complains of a stamp that it has had before.

        A frame has one parent. If static TF gives ours one, the top of that tree is placed
        instead; and nothing is, if static TF joins it to the map already.
        """
        if not self._values["publish_tf"] or now.nanoseconds == self._sent_at:
            return
        wheels = self._estimator.intake.wheels
        if wheels.twist.in_use:  # The odom frame on TF, if there is one, is not the one we follow.
            return
        front_end, frames, message = self._front_end, self._frames, self._tf.transforms[0]
        pose = front_end.space.to_ros(front_end.map_to_odom(estimate))
        if wheels.level is not None:
            pose = SPACE.compose(pose, wheels.level)
        child = frames.odom if front_end.settings.moving else frames.base
        if not frames.can_be_placed(child):
            child, in_top = frames.root(child)
            pose = SPACE.compose(pose, SPACE.inverse(in_top))
        numbers = pose.tolist()
        if frames.can_be_placed(child) and math.isfinite(sum(numbers)):
            ahead = now.nanoseconds + round(self._values["transform_tolerance"] * 1e9)
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(ahead, 10**9)
            message.child_frame_id = child
            fill(message.transform.translation, message.transform.rotation, numbers)
            self._transforms.publish(self._tf)
            self._sent_at = now.nanoseconds
