"""Real pose estimators in one process, and a node that plays their sensors.

Poses are 4×4 matrices here, built with scipy: none of the package's own geometry is used.
"""

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import (
    PointStamped,
    PoseStamped,
    PoseWithCovarianceStamped,
    TransformStamped,
)
from matrices import matrix, seven
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage

from grds_ros.ros.nodes.estimator import EstimatorNode

DEADLINE = 60.0
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
inv = np.linalg.inv


OPTICAL = matrix(roll=-np.pi / 2, yaw=-np.pi / 2)


def _write(position, quaternion, pose, scale=1.0):
    position.x, position.y, position.z = seven(pose)[:3]
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = (scale * q for q in seven(pose)[3:])


def read(position, quaternion):
    numbers = [quaternion.x, quaternion.y, quaternion.z, quaternion.w]
    assert abs(np.linalg.norm(numbers) - 1) < 1e-9
    result = matrix(position.x, position.y, position.z)
    result[:3, :3] = Rotation.from_quat(numbers).as_matrix()
    return result


def _framed(message, frame, stamp=None):
    message.header.frame_id = frame
    if stamp:
        message.header.stamp = stamp
    return message


def pose_stamped(frame, pose, scale=1.0, stamp=None):
    message = _framed(PoseStamped(), frame, stamp)
    _write(message.pose.position, message.pose.orientation, pose, scale)
    return message


def with_covariance(frame, pose, covariance, kind=PoseWithCovarianceStamped):
    message = _framed(kind(), frame)
    _write(message.pose.pose.position, message.pose.pose.orientation, pose)
    message.pose.covariance = np.asarray(covariance, dtype=float).ravel()
    return message


def odometry(frame, child, pose, stamp=None):
    message = _framed(with_covariance(frame, pose, np.zeros(36), Odometry), frame, stamp)
    message.child_frame_id = child
    return message


def point_stamped(frame, pose):
    message = _framed(PointStamped(), frame)
    message.point.x, message.point.y, message.point.z = pose[:3, 3].tolist()
    return message


def transforms(*triples):
    message = TFMessage()
    for parent, child, pose in triples:
        each = _framed(TransformStamped(child_frame_id=child), parent)
        _write(each.transform.translation, each.transform.rotation, pose)
        message.transforms.append(each)
    return message


class Rig:
    """Keeps the latest of all that the estimators publish."""

    def __init__(self, session):
        self.session = session
        self.node = session.add(Node, "rig")
        self.poses, self.tf, self.diagnostics = {}, {}, {}
        self.node.create_subscription(TFMessage, "/tf", self._hear_tf, 100)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._hear_health, 100)

    def start(self, name, state, **parameters):
        parameters = {"state": state, "rate": 25.0, **parameters}
        overrides = [Parameter(key, value=value) for key, value in parameters.items()]
        self.node.create_subscription(
            PoseWithCovarianceStamped, f"/{name}/pose", lambda m: self.poses.update({name: m}), 10
        )
        return self.session.add(EstimatorNode, namespace=name, parameter_overrides=overrides)

    def repeat(self, topic, make, qos=10, period=0.05):
        """Publish a message, or what a function returns, until the timer is cancelled."""
        source = make if callable(make) else lambda: make
        publisher = self.node.create_publisher(type(source()), topic, qos)
        return self.node.create_timer(period, lambda: publisher.publish(source()))

    def latch(self, topic, message):
        self.node.create_publisher(type(message), topic, LATCHED).publish(message)

    def now(self):
        return self.node.get_clock().now()

    def wait(self, condition):
        assert self.session.spin(DEADLINE, until=condition), self.diagnostics

    def error(self, name, truth):
        if name not in self.poses:
            return np.inf
        pose = self.poses[name].pose.pose
        return np.abs(read(pose.position, pose.orientation) - truth).max()

    def wait_for_pose(self, name, truth, tolerance=1e-5):
        self.session.spin(DEADLINE, until=lambda: self.error(name, truth) < tolerance)
        assert self.error(name, truth) < tolerance, self.poses.get(name)

    def transform(self, parent, child):
        found = self.tf[parent, child].transform
        return read(found.translation, found.rotation)

    def says(self, name, words):
        return name in self.diagnostics and words in self.diagnostics[name].message

    def value(self, name, key):
        values = self.diagnostics[name].values if name in self.diagnostics else []
        return next((each.value for each in values if each.key == key), "")

    def _hear_tf(self, message):
        self.tf |= {(t.header.frame_id, t.child_frame_id): t for t in message.transforms}

    def _hear_health(self, message):
        self.diagnostics |= {status.hardware_id: status for status in message.status}
