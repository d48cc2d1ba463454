"""The subscriptions of a pose estimator."""

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from grds_ros.core.errors import InputError
from grds_ros.files.parameter import Values
from grds_ros.files.pose_parameters import entries
from grds_ros.msg import RangeBearing, Reading
from grds_ros.nodes.poses.any_topic import LATCHED, AnyTopic
from grds_ros.nodes.poses.frames import Frames, UnknownFrame
from grds_ros.nodes.poses.geometry import frame_name, numbers_of
from grds_ros.nodes.poses.intake import Intake
from grds_ros.nodes.reading_input import QUEUE
from grds_ros.nodes.wire import best_effort
from grds_ros.protocol.agent import Agent

LOCATED = PoseStamped, PoseWithCovarianceStamped, PointStamped
FRAME_WAIT = 2.0
"""Seconds for which a message waits for the static transform that it needs."""
MAX_WAITING = 200
FRAMES_NAMED = 3

Take = Callable[[Any], None]


class _Waiting(NamedTuple):
    since: float
    take: Take
    topic: str
    message: Any
    error: UnknownFrame


class Inputs:
    """Passes each message to `intake`, and counts those that it refuses."""

    def __init__(
        self, node: Node, agent: Agent, intake: Intake, frames: Frames, values: Values
    ) -> None:
        self._node = node
        self._agent = agent
        self._intake = intake
        self._frames = frames
        self._waiting: deque[_Waiting] = deque()
        self._tags = {frame: target for target, frame in entries("", values["tag_frames"])}
        self._strangers: deque[str] = deque(maxlen=FRAMES_NAMED)
        self._has_own_tags = False
        self._static = node.create_subscription(
            TFMessage, values["tf_topic"] + "_static", self._take_static, LATCHED
        )
        self._subscribe(PoseWithCovarianceStamped, "initialpose", intake.initial_pose)
        self._odometry = self._subscribe(Odometry, values["odometry_topic"], intake.odometry)
        self._any = [
            self._follow(topic, LOCATED, partial(intake.sighting, target))
            for target, topic in entries("", values["sighting_topics"])
        ] + [
            self._follow(topic, (*LOCATED, Odometry), partial(intake.absolute, topic))
            for topic in dict.fromkeys(values["absolute_topics"])
            if topic
        ]
        tags = self._subscribe(TFMessage, values["tf_topic"] if self._tags else "", self._take_tags)
        ours = [
            *self._subscribe(Reading, values["readings_topic"], intake.reading),
            *self._subscribe(RangeBearing, values["range_bearing_topic"], intake.range_bearing),
        ]
        self.expected = [*tags, *self._any] or ours
        """The subscriptions to name while no reading has come."""
        self.refresh()

    def refresh(self) -> None:
        """Follow the publishers, and give up on messages whose frames have stayed unknown."""
        for topic in self._any:
            topic.refresh()
        self._intake.forget_gone()
        while self._waiting and time.monotonic() - self._waiting[0].since > FRAME_WAIT:
            self._give_up()

    def warnings(self) -> list[str]:
        """Describe what keeps inputs from arriving."""
        found = [topic.problem for topic in self._any if topic.problem]
        if self._odometry and self._intake.odometry_stamp is None:
            found.append(f"no odometry on {self._odometry[0].topic_name}")
        if self._strangers and not self._has_own_tags:
            found.append(
                f"tags are seen only from unknown frames, such as"
                f" {', '.join(f'{name!r:.60}' for name in sorted(self._strangers))}: if one is this"
                f" device's, join it to {self._frames.base!r} by static TF or sensor_pose"
            )
        return found

    def _subscribe(self, kind: type, topic: str, take: Take) -> list[Any]:
        if not topic:
            return []
        guarded = partial(self._guard, take, self._node.resolve_topic_name(topic))
        return [self._node.create_subscription(kind, topic, guarded, best_effort(QUEUE))]

    def _follow(self, topic: str, kinds: tuple[type, ...], take: Take) -> AnyTopic:
        guarded = partial(self._guard, take, self._node.resolve_topic_name(topic))
        return AnyTopic(self._node, topic, kinds, guarded)

    def _guard(self, take: Take, topic: str, message: Any, *, since: float | None = None) -> None:
        try:
            take(message)
        except UnknownFrame as error:
            if len(self._waiting) >= MAX_WAITING:
                self._give_up()
            self._waiting.append(_Waiting(since or time.monotonic(), take, topic, message, error))
        except InputError as error:
            self._agent.drop(error, topic)

    def _give_up(self) -> None:
        oldest = self._waiting.popleft()
        self._agent.drop(oldest.error, oldest.topic)

    def _take_static(self, message: TFMessage) -> None:
        for each in message.transforms:
            pose = numbers_of(each.transform.translation, each.transform.rotation)
            parent, child = frame_name(each.header.frame_id), frame_name(each.child_frame_id)
            try:
                self._frames.add(parent, child, pose)
            except InputError as error:
                self._agent.drop(error, self._static.topic_name)
        waiting, self._waiting = self._waiting, deque()
        for since, take, topic, held, _ in waiting:
            self._guard(take, topic, held, since=since)

    def _take_tags(self, message: TFMessage) -> None:
        """Other devices' detections share the topic, and are no fault."""
        refusal = None
        for detection in message.transforms:
            if target := self._tags.get(frame_name(detection.child_frame_id)):
                try:
                    self._intake.tag(target, detection)
                    self._has_own_tags = True
                except UnknownFrame:
                    if detection.header.frame_id not in self._strangers:
                        self._strangers.append(detection.header.frame_id)
                except InputError as error:
                    refusal = error
        if refusal:
            raise refusal
