"""Publishers, subscriptions, clients and timers that may end before their node does.

Make them here, and end them with `retire`. rclpy's events executor crashes in two ways otherwise
(ros2/rclpy#1644): when an entity goes that has QoS event handlers, which rclpy adds by default,
and when a message is still queued for one whose Python object has been freed.
"""

from collections.abc import Callable
from typing import Any

from rclpy.client import Client
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription
from rclpy.timer import Timer

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble.
    from rclpy.qos_event import (
        PublisherEventCallbacks,
        SubscriptionEventCallbacks,
    )


def transient_publisher(node: Node, kind: Any, topic: str, qos: QoSProfile | int) -> Any:
    """Return a publisher that may be retired."""
    no_events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=no_events)


def transient_subscription(
    node: Node,
    kind: Any,
    topic: str,
    take: Callable[[Any], Any],
    qos: QoSProfile | int,
    raw: bool = False,
) -> Any:
    """Return a subscription that may be retired."""
    no_events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, take, qos, event_callbacks=no_events, raw=raw)


def retire(node: Node, entity: Publisher | Subscription | Client | Timer) -> None:
    """Destroy an entity, and keep its Python object until nothing queued can refer to it."""
    assert not getattr(entity, "event_handlers", None), "it must be made by this module"
    if isinstance(entity, Publisher):
        node.destroy_publisher(entity)
    elif isinstance(entity, Subscription):
        node.destroy_subscription(entity)
    elif isinstance(entity, Client):
        node.destroy_client(entity)
    else:
        node.destroy_timer(entity)
    if executor := node.executor:
        # The executor's queue is in order. The first task runs once the entity is unhooked, and
        # the second, which holds the entity, after whatever was queued until then.
        executor.create_task(executor.create_task, id, entity)
