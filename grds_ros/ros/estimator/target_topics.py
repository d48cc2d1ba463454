"""Where the fleet's targets are, on a topic each and on TF."""

from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from tf2_msgs.msg import TFMessage

from grds_ros.config.names import target_topic
from grds_ros.config.pose_parameters import entries
from grds_ros.estimator.estimator import Estimator
from grds_ros.estimator.targets import Located, Targets
from grds_ros.geometry.names import SPACE
from grds_ros.ros.estimator.reporter import Reporter
from grds_ros.ros.wire import fill


class TargetTopics:
    """Every camera has the publishers, and one at a time uses them."""

    def __init__(self, reporter: Reporter, estimator: Estimator, targets: Targets) -> None:
        values = self._values = estimator.values
        self._targets, self._frames = targets, estimator.intake.frames
        self._tags = {frame for _, frame in entries("", values["tag_frames"])}
        self._poses = {
            name: reporter.publisher(
                PoseWithCovarianceStamped, target_topic(values["fleet"], name), 10
            )
            for name in targets.names
        }
        self._transforms = reporter.publisher(TFMessage, values["tf_topic"], 100)
        self._sent: dict[str, Located] = {}

    def publish(self) -> None:
        """Publish the poses that are new."""
        for name, located in self._targets.located.items():
            if self._sent.get(name) is not located and 0 <= located.stamp < 2**31:
                self._sent[name] = located
                self._publish(name, located)

    def _publish(self, name: str, located: Located) -> None:
        message, numbers = PoseWithCovarianceStamped(), located.pose.tolist()
        stamp, message.header.frame_id = message.header.stamp, self._frames.map
        stamp.sec, stamp.nanosec = divmod(round(located.stamp * 1e9), 10**9)
        fill(message.pose.pose.position, message.pose.pose.orientation, numbers)
        turned = SPACE.covariance_to_ros(located.pose, located.covariance)
        message.pose.covariance = ((turned + turned.T) / 2).ravel()
        self._poses[name].publish(message)
        # A frame has one parent, and that of a detector's tag is its camera.
        if (
            self._values["publish_tf"]
            and name not in self._tags
            and self._frames.can_be_placed(name)
        ):
            link = TransformStamped(header=message.header, child_frame_id=name)
            fill(link.transform.translation, link.transform.rotation, numbers)
            self._transforms.publish(TFMessage(transforms=[link]))
