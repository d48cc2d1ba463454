"""A subscription that takes its type from whoever publishes."""

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from grds_ros.nodes.wire import best_effort

QUEUE = 100
LATCHED = QoSProfile(depth=QUEUE, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class AnyTopic:
    """Follows a topic that carries one of `kinds`. Call `refresh` now and then."""

    def __init__(
        self, node: Node, topic: str, kinds: Sequence[type], take: Callable[[Any], None]
    ) -> None:
        self.topic_name = node.resolve_topic_name(topic)
        self.msg_type = kinds[0]
        self.problem = ""
        """Why nothing can be taken from the topic's publishers."""
        self._node = node
        self._topic = topic
        self._kinds = {f"{k.__module__.partition('.')[0]}/msg/{k.__name__}": k for k in kinds}
        self._take = take
        self._subscription: Any = None
        self._latched = False

    def refresh(self) -> None:
        """Subscribe as suits the publishers. If all of them latch, their last messages come too."""
        infos = self._node.get_publishers_info_by_topic(self.topic_name)
        usable = [info for info in infos if info.topic_type in self._kinds]
        self.problem = ""
        if not usable:
            if infos:
                wanted = ", ".join(kind.__name__ for kind in self._kinds.values())
                self.problem = f"{self.topic_name} carries {infos[0].topic_type}, none of {wanted}"
            return
        kinds = [self._kinds[info.topic_type] for info in usable]
        kind = self.msg_type if self.msg_type in kinds else kinds[0]
        latched = all(
            info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            and info.qos_profile.reliability == ReliabilityPolicy.RELIABLE
            for info in usable
        )
        if self._subscription:
            if (kind, latched) == (self.msg_type, self._latched):
                return
            self._node.destroy_subscription(self._subscription)
        self.msg_type, self._latched = kind, latched
        qos = LATCHED if latched else best_effort(QUEUE)
        self._subscription = self._node.create_subscription(kind, self._topic, self._take, qos)
