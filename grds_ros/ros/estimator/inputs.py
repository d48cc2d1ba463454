"""The subscriptions to an estimator's sensor topics."""

import importlib
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from grds_ros.estimator.inputs import Input, Role
from grds_ros.estimator.intake import Intake
from grds_ros.ros.transient import retire, transient_subscription
from grds_ros.ros.wire import best_effort

QUEUE = 1000
"""Messages. `grds run` feeds a node its readings in bursts."""

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class SensorTopic:
    """Passes the messages of one input to the intake.

    An input that may carry several types takes its type from whoever publishes: call `refresh`
    now and then.
    """

    def __init__(self, node: Node, source: Input, intake: Intake) -> None:
        self.source = source
        self.problem = ""
        """Why nothing can be taken from the topic's publishers."""
        self._node = node
        self._intake = intake
        self._subscription: Any = None
        self._type, self._latched = source.types[0], source.role is Role.STATIC_TF
        self.refresh()

    def refresh(self) -> None:
        """Subscribe as suits the publishers. If all of them latch, their last messages come too."""
        name, types = self.source.name, self.source.types
        if len(types) == 1:
            is_needed = self.source.role is not Role.JOINTS or self._intake.needs_joints
            if is_needed and not self._subscription:
                self._subscribe()
            return
        infos = self._node.get_publishers_info_by_topic(name)
        known = [info for info in infos if self.source.takes(info.topic_type)]
        self.problem = ""
        if not known:
            if infos:
                wanted = ", ".join(map(_short, types))
                self.problem = f"{name} carries {infos[0].topic_type}, none of {wanted}"
            return
        offered = [info.topic_type for info in known]
        kind = self._type if self._type in offered else offered[0]
        latched = all(
            info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            and info.qos_profile.reliability == ReliabilityPolicy.RELIABLE
            for info in known
        )
        if self._subscription and (kind, latched) == (self._type, self._latched):
            return
        try:
            message_class(kind)
        except (ImportError, AttributeError):
            self.problem = f"{name} carries {kind}: install or source its package on this machine"
            return
        if self._subscription:
            retire(self._node, self._subscription)
        self._type, self._latched = kind, latched
        self._subscribe()

    def describe(self) -> str:
        """Name the topic, and why it may be silent."""
        name = self.source.name
        offered = {info.topic_type for info in self._node.get_publishers_info_by_topic(name)}
        if not offered:
            return f"{name}, which has no publisher"
        if not any(map(self.source.takes, offered)):
            return f"{name}, which carries {min(offered)} instead of {_short(self._type)}"
        return name

    def _subscribe(self) -> None:
        self._subscription = transient_subscription(
            self._node,
            message_class(self._type),
            self.source.topic,
            partial(self._intake.receive, self.source, self._type),
            LATCHED if self._latched else best_effort(QUEUE),
        )


def message_class(type_name: str) -> Any:
    """Import a message type. No detector's package is a dependency, so this may fail."""
    package, _, kind = type_name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), kind)


def _short(type_name: str) -> str:
    return type_name.rpartition("/")[2]
