"""Find other estimators that use this one's frame names on the same TF topic."""

import hashlib

from rclpy.node import Node
from std_msgs.msg import String

from grds_ros.estimator.estimator import Estimator
from grds_ros.estimator.frame_claims import Claim, claims_of
from grds_ros.estimator.inputs import Role
from grds_ros.ros.transient import transient_publisher
from grds_ros.ros.wire import best_effort


class TfWatch:
    """Advertises each claim as a hidden topic below TF's, on which nothing is ever sent.

    Discovery then shows the rivals, whether or not they are neighbours, and only those whose TF
    really reaches this node. Listening to TF itself would cost each node the whole fleet's traffic.
    """

    def __init__(self, node: Node, estimator: Estimator) -> None:
        self._node, self._estimator = node, estimator
        self._topics: dict[Claim, str | None] = {}
        self._tf = next(e.name for e in estimator.inputs if e.role in (Role.TAGS, Role.JOINTS))

    def faults(self) -> list[str]:
        """Describe the claims that others make too."""
        estimator, frames = self._estimator, self._estimator.intake.frames
        self._check_namespace()
        found = []
        for claim in claims_of(estimator.values, estimator.inputs, frames.odom, frames.base):
            if claim.frame != estimator.values["id"] and (rivals := self._rivals(claim)):
                found.append(claim.describe(rivals))
        return found

    def _rivals(self, claim: Claim) -> set[str]:
        """This node's last life may linger in the graph, under the same name."""
        if claim not in self._topics:
            self._topics[claim] = self._advertise(claim)
        topic = self._topics[claim]
        if topic is None or self._node.count_publishers(topic) < 2:
            return set()
        infos = self._node.get_publishers_info_by_topic(topic)
        names = {f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in infos}
        known = {name for name in names if "_NODE_NAME_UNKNOWN_" not in name}
        return known - {self._node.get_fully_qualified_name()}

    def _advertise(self, claim: Claim) -> str | None:
        digest = hashlib.sha256(f"{claim.for_tags} {claim.frame}".encode()).hexdigest()
        topic = f"{claim.topic}/_claims/f{digest[:16]}"
        try:
            transient_publisher(self._node, String, topic, best_effort(1))
        except RuntimeError:  # SROS 2 does not permit it.
            return None
        return topic

    def _check_namespace(self) -> None:
        """Nav2 remaps /tf to tf in a robot's namespace, and then never sees /tf."""
        own = f"{self._node.get_namespace().rstrip('/')}/tf"
        if self._tf == "/tf" != own and self._node.count_publishers(own):
            self._estimator.note(f"this robot's TF is on {own}, and not on /tf: set tf_topic: tf")
