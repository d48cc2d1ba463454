"""Play a bag into real estimator nodes, in a private domain and with /clock."""

import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from grds_ros.bootstrap.processes import Processes, run_nodes
from grds_ros.config.fleet import Fleet
from grds_ros.config.names import node_status_topic, resolve, target_topic
from grds_ros.config.node_spec import NodeSpec
from grds_ros.config.nodes import fleet_nodes, on_simulated_time
from grds_ros.errors import InputError
from grds_ros.estimator.landmark_map import is_mapping, whole_map
from grds_ros.geometry.names import SPACE
from grds_ros.io.bags import Topic
from grds_ros.io.replay_log import Causes
from grds_ros.msg import Estimate, NodeStatus
from grds_ros.ros import maps
from grds_ros.ros.estimator.inputs import QUEUE, message_class
from grds_ros.ros.process.session import Session, ros_session
from grds_ros.ros.trials.watcher import causes_of
from grds_ros.ros.wire import best_effort
from grds_ros.sensors.base import numbers_of, seconds_of
from grds_ros.sim.replay import Held, Message, Outcome, shares_tf, ticks_of

PATIENCE = 120.0
"""Seconds of the wall clock for which the nodes may take to start."""
TICK_WAIT = 1.0
"""Seconds of the wall clock for which the clock waits for a node's next estimate."""
SPEED, START = 5.0, 3.0
"""The most times real time, after START seconds at real time. Nodes find each other's topics by
the wall clock, so a faster clock would cost them more of the recording."""


class BagPlayer(Node):
    """Stands for the robots' drivers and for the clock, and keeps what the nodes say."""

    def __init__(self, fleet: Fleet, topics: Collection[Topic], **node_options: Any) -> None:
        super().__init__("player", **node_options)
        self.held: dict[str, tuple[float, Held]] = {}
        self.statuses: dict[str, NodeStatus] = {}
        self.maps = maps.MapListener(self, fleet).maps
        self.clock = self.create_publisher(Clock, "/clock", 10)
        latched = QoSProfile(depth=QUEUE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.inputs: dict[tuple[str, str], Any] = {
            t[:2]: self.create_publisher(class_of(t), t.name, latched) for t in topics
        }
        for name, member in fleet.members.items():
            topic = resolve(member.namespace, "estimate")
            self.create_subscription(Estimate, topic, partial(self._keep, name), 10)
        self.targets: dict[str, tuple[float, Held]] = {}
        for name in fleet.targets:
            topic, keep = target_topic(fleet.name, name), partial(self._keep_target, name)
            self.create_subscription(PoseWithCovarianceStamped, topic, keep, 10)
        self.create_subscription(
            NodeStatus, node_status_topic(fleet.name), self._hear, best_effort(QUEUE)
        )

    def _keep(self, name: str, message: Estimate) -> None:
        covariance = np.array(message.covariance)
        held = Held(np.array(message.value), covariance.reshape(round(covariance.size**0.5), -1))
        self.held[name] = seconds_of(message.header.stamp), held

    def _keep_target(self, name: str, message: PoseWithCovarianceStamped) -> None:
        pose = np.array(numbers_of(message.pose.pose.position, message.pose.pose.orientation))
        covariance = SPACE.covariance_from_ros(pose, np.reshape(message.pose.covariance, (6, 6)))
        self.targets[name] = seconds_of(message.header.stamp), Held(pose, covariance)

    def _hear(self, status: NodeStatus) -> None:
        self.statuses[status.id] = status


class NodeReplay:
    """As `sim.replay.Replay`, on real nodes. Made by `on_nodes`."""

    def __init__(self, fleet: Fleet, player: BagPlayer, session: Session, nodes: Processes) -> None:
        self._player, self._session, self._nodes = player, session, nodes
        self._fleet = fleet
        self._periods = {name: 1 / each.parameters["rate"] for name, each in fleet.members.items()}

    def wait_for_nodes(self) -> None:
        """A node whose clock has not begun reports so, and meanwhile subscribes to its topics."""
        player, deadline = self._player, time.monotonic() + PATIENCE
        # Whether TF is read depends on the detections.
        needed = [each for key, each in player.inputs.items() if not key[1].endswith("/TFMessage")]

        def are_ready() -> bool:
            subscribed = all(each.get_subscription_count() for each in needed)
            return subscribed and player.statuses.keys() >= self._periods.keys()

        while not self._session.spin(0.5, until=are_ready):
            self._nodes.check()
            if time.monotonic() > deadline:
                raise InputError(f"the estimator nodes have not answered for {PATIENCE:.0f} s")

    def play(self, messages: Iterable[Message]) -> Iterator[float]:
        """Publish the messages, and step the clock as fast as the nodes follow."""
        period, player = min(self._periods.values()), self._player
        for ticks, (now, due) in enumerate(ticks_of(messages, period)):
            earliest = time.monotonic() + period / (1 if ticks * period < START else SPEED)
            for _, topic, type_name, message in due:
                publisher = player.inputs[topic, type_name]
                publisher.publish(converted(message, publisher.msg_type()))
            self._session.spin(max(earliest - time.monotonic(), 0.0))
            player.clock.publish(Clock(clock=Time(nanoseconds=round(now * 1e6) * 1000).to_msg()))
            if not self._session.spin(TICK_WAIT, until=partial(self._have_ticked, now)):
                self._nodes.check()
                player.held = {n: e for n, e in player.held.items() if self._is_fresh(n, now, 3)}
            yield now

    def estimates(self) -> dict[str, Held]:
        """Return the estimates that the nodes last published."""
        return {
            name: self._player.held[name][1] for name in self._periods if name in self._player.held
        }

    def targets(self) -> dict[str, tuple[float, Held]]:
        """Return the stamp and the pose that were last published of each target."""
        return dict(self._player.targets)

    def causes(self) -> Causes:
        """Return why each node last called itself unhealthy."""
        return causes_of({name: self._player.statuses[name] for name in self._periods})

    def outcome(self) -> Outcome:
        """Return what the nodes last said of themselves."""
        statuses = {name: self._player.statuses[name] for name in self._periods}
        if is_mapping(self._fleet):  # Meanwhile the nodes complain that the clock has stopped.
            self._session.spin(maps.PERIOD + TICK_WAIT)
        return Outcome(
            self.estimates(),
            {name: status.healthy for name, status in statuses.items()},
            {name: list(status.warnings) for name, status in statuses.items()},
            {name: list(status.notes) for name, status in statuses.items()},
            targets=self.targets(),
            landmarks=whole_map(self._fleet, self._player.maps.values()),
        )

    def _have_ticked(self, now: float) -> bool:
        return all(self._is_fresh(name, now, 0.99) for name in self._player.held)

    def _is_fresh(self, name: str, now: float, periods: float) -> bool:
        return abs(now - self._player.held[name][0]) < periods * self._periods[name]


@contextmanager
def on_nodes(
    fleet: Fleet, topics: Collection[Topic], recorded: Collection[str]
) -> Iterator[NodeReplay]:
    """Start the fleet, to be played `topics`. `recorded` names all the topics of the bag."""
    members = {member.namespace: member for member in fleet.members.values()}

    def harmless(spec: NodeSpec) -> NodeSpec:
        """A replay leaves the device's saved state alone, and judges TF as `Replay` does."""
        if spec.executable != "estimator":
            return spec
        parameters = {k: v for k, v in spec.parameters.items() if k != "state_file"}
        if not fleet.space.linear and not shares_tf(members[spec.namespace], recorded.__contains__):
            parameters["publish_tf"] = False
        return replace(spec, parameters=parameters)

    specs = on_simulated_time(map(harmless, fleet_nodes(fleet)))
    with run_nodes(specs, log_level="error") as nodes, ros_session() as session:
        replay = NodeReplay(fleet, session.add(BagPlayer, fleet, topics), session, nodes)
        replay.wait_for_nodes()
        yield replay


def class_of(topic: Topic) -> Any:
    """Return a topic's message type, or raise InputError."""
    try:
        return message_class(topic.type_name)
    except (ImportError, AttributeError):
        raise InputError(
            f"--ros: {topic.name} carries {topic.type_name}, whose package is not installed here."
            " Without --ros, none is needed"
        ) from None


def converted(source: Any, message: Any) -> Any:
    """Fill an rclpy message from a bag's, which may be of ROS 1 or of another release."""
    for name, kind in message.get_fields_and_field_types().items():
        value = getattr(source, name, None)
        if isinstance(value, list) and "/" in kind:
            package, _, item = kind.removeprefix("sequence<").partition("/")
            item_class = message_class(f"{package}/msg/{''.join(takewhile(str.isalnum, item))}")
            setattr(message, name, [converted(each, item_class()) for each in value])
        elif "/" in kind:
            converted(value, getattr(message, name))
        elif value is not None:
            setattr(message, name, value.tolist() if isinstance(value, np.ndarray) else value)
    return message
