"""What a pose estimator publishes for Nav2, robot_localization and RViz."""

import math
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from grds_ros.core.se3 import SE3
from grds_ros.core.spaces import Array
from grds_ros.files.parameter import Values
from grds_ros.nodes.poses.frames import Frames
from grds_ros.nodes.poses.geometry import fill
from grds_ros.nodes.reporter import Reporter
from grds_ros.protocol.poses.sensing import PoseSensing

_SPACE = SE3()


class Outputs:
    """Publishes `pose`, and one transform whose parent is the map. It never sends NaN."""

    def __init__(
        self, reporter: Reporter, sensing: PoseSensing, frames: Frames, values: Values
    ) -> None:
        self._sensing = sensing
        self._frames = frames
        self._values = values
        self._poses = reporter.publisher(PoseWithCovarianceStamped, "pose", 10)
        self._transforms = reporter.publisher(TFMessage, values["tf_topic"], 100)
        self._pose = PoseWithCovarianceStamped()
        self._tf = TFMessage(transforms=[TransformStamped()])
        self._pose.header.frame_id = self._tf.transforms[0].header.frame_id = frames.map
        self._sent_at: int | None = None

    def publish_pose(self, stamp: Any, pose: Array, covariance: Array) -> None:
        """Publish map←base, with its covariance turned to the map's axes."""
        space, message = self._sensing.space, self._pose
        numbers, turned = space.to_ros(pose).tolist(), space.covariance_to_ros(pose, covariance)
        if math.isfinite(sum(numbers) + turned.sum()):
            message.header.stamp = stamp
            fill(message.pose.pose.position, message.pose.pose.orientation, numbers)
            message.pose.covariance = ((turned + turned.T) / 2).ravel()
            self._poses.publish(message)

    def publish_transform(self, now: Time, estimate: Array) -> None:
        """Publish map←odom, or map←base. tf2 complains of a stamp that it has had before.

        A frame has one parent. If static TF gives ours one, the top of that tree is placed
        instead; and nothing is, if static TF joins it to the map already.
        """
        if not self._values["publish_tf"] or now.nanoseconds == self._sent_at:
            return
        sensing, frames, message = self._sensing, self._frames, self._tf.transforms[0]
        pose = sensing.space.to_ros(sensing.map_to_odom(estimate))
        child = frames.odom if sensing.settings.moving else frames.base
        if not frames.can_be_placed(child):
            child, in_top = frames.root(child)
            pose = _SPACE.compose(pose, _SPACE.inverse(in_top))
        numbers = pose.tolist()
        if frames.can_be_placed(child) and math.isfinite(sum(numbers)):
            ahead = now.nanoseconds + round(self._values["transform_tolerance"] * 1e9)
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(ahead, 10**9)
            message.child_frame_id = child
            fill(message.transform.translation, message.transform.rotation, numbers)
            self._transforms.publish(self._tf)
            self._sent_at = now.nanoseconds
