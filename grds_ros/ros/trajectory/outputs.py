"""What a trajectory node publishes: its keyframes, `path`, map←odom, markers and diagnostics."""

import colorsys
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, PoseStamped, TransformStamped, Vector3
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from std_msgs.msg import ColorRGBA, Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from grds_ros.config.names import absolute, resolve, token, trajectory_status_topic
from grds_ros.config.parameter import Values
from grds_ros.estimator.trajectory import NO_KEYFRAME, TrajectoryEstimator
from grds_ros.estimator.verdict import Verdict
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import some
from grds_ros.msg import NodeStatus, Trajectory
from grds_ros.ros.wire import best_effort, fill
from grds_ros.trajectory.edges import robot_number
from grds_ros.trajectory.view import ANCHORED

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

SLOW_PERIOD = 1.0
"""Seconds between two paths or pictures: Python takes 0.1 s to make one of a few thousand poses."""

_MOST_WARNINGS = 4
_PATH_WIDTH, _CLOSURE_WIDTH = 0.2, 0.06
_GREY, _RED = (0.8, 0.8, 0.8, 0.9), (0.9, 0.2, 0.2, 0.4)


class Outputs:
    """The large messages are made only for a subscriber, and only if they have changed."""

    def __init__(self, node: Node, estimator: TrajectoryEstimator, values: Values) -> None:
        self._node, self._estimator, self._values = node, estimator, values
        markers = resolve(absolute(values["fleet"]), "trajectories")
        self._trajectory = node.create_publisher(Trajectory, "trajectory", LATCHED)
        self._path = node.create_publisher(Path, "path", LATCHED)
        self._markers = node.create_publisher(MarkerArray, markers, LATCHED)
        self._tf = node.create_publisher(TFMessage, values["tf_topic"], 100)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        statuses = trajectory_status_topic(values["fleet"])
        self._statuses = node.create_publisher(NodeStatus, statuses, best_effort(1))
        self._published: dict[str, object] = {}
        self._refusals: Counter[str] = Counter()
        self._causes: tuple[str, ...] = ()
        self._tf_at: int | None = None
        node.create_timer(SLOW_PERIOD, self._publish_slowly)

    def publish(self, now: Time, last_round: bool) -> None:
        """Publish what must follow each round."""
        sweeps = self._estimator.agent.sweeps_done
        self._if_changed(self._trajectory, self._keyframes, sweeps, last_round)
        transform = self._estimator.map_to_odom()
        # tf2 complains of a stamp that it has had before.
        if self._values["publish_tf"] and transform is not None and now.nanoseconds != self._tf_at:
            self._tf_at = now.nanoseconds
            ahead = now.nanoseconds + round(self._values["transform_tolerance"] * 1e9)
            message = TransformStamped(
                header=self._header(ahead), child_frame_id=self._values["odom_frame"]
            )
            numbers = self._estimator.space.to_ros(transform).tolist()
            fill(message.transform.translation, message.transform.rotation, numbers)
            self._tf.publish(TFMessage(transforms=[message]))

    def _publish_slowly(self) -> None:
        self._if_changed(self._path, self._path_message)
        self._if_changed(self._markers, self._picture)
        verdict = self._verdict()
        diagnosis = self._diagnosis(verdict)
        self._diagnostics.publish(DiagnosticArray(header=self._header(), status=[diagnosis]))
        self._statuses.publish(self._status(verdict))

    def _if_changed(self, publisher: Any, make: Callable[[], object], *more: object) -> None:
        agent = self._estimator.agent
        if not (publisher.get_subscription_count() and len(agent.block.keys)):
            return
        content = hash(agent.block.poses.tobytes()), agent.at_rest, agent.linked, more
        if self._published.get(publisher.topic_name) != content:
            self._published[publisher.topic_name] = content
            publisher.publish(make())

    def _header(self, nanoseconds: int | None = None) -> Header:
        header = Header(frame_id=self._values["map_frame"])
        if nanoseconds is None:
            nanoseconds = self._node.get_clock().now().nanoseconds
        header.stamp.sec, header.stamp.nanosec = divmod(nanoseconds, 10**9)
        return header

    def _keyframes(self) -> Trajectory:
        agent, (indices, poses) = self._estimator.agent, self._estimator.path()
        return Trajectory(
            header=self._header(),
            id=agent.settings.id,
            indices=indices.tolist(),
            poses=poses.ravel().tolist(),
            origin=agent.block.frame.origin,
            linked=sorted(agent.linked),
            settled=agent.at_rest,
            sweeps=agent.sweeps_done,
            rounds=agent.ticks,
            bytes_sent=agent.bytes_sent,
        )

    def _path_message(self) -> Path:
        estimator, (indices, poses) = self._estimator, self._estimator.path()
        path = Path(header=self._header())
        for index, numbers in zip(
            indices.tolist(), estimator.space.to_ros(poses).tolist(), strict=True
        ):
            pose = PoseStamped(header=self._header(round(estimator.stamps.get(index, 0.0) * 1e9)))
            fill(pose.pose.position, pose.pose.orientation, numbers)
            path.poses.append(pose)
        return path

    def _picture(self) -> MarkerArray:
        """The path in the robot's own colour, its closures in grey, and rejected ones in red."""
        agent = self._estimator.agent
        hue = robot_number(agent.settings.id) * 0.618 % 1  # The golden ratio spreads like numbers.
        colour = (*colorsys.hsv_to_rgb(hue, 0.7, 1.0), 1.0)
        ends, kept = agent.closures()
        return MarkerArray(
            markers=[
                self._lines("path", Marker.LINE_STRIP, self._estimator.path()[1], colour),
                self._lines("closures", Marker.LINE_LIST, ends[kept], _GREY),
                self._lines("rejected", Marker.LINE_LIST, ends[~kept], _RED),
            ]
        )

    def _lines(self, name: str, kind: int, poses: Array, colour: tuple[float, ...]) -> Marker:
        """Points are given from the first, as RViz keeps them in single precision."""
        space = self._estimator.space
        points = space.to_ros(poses.reshape(-1, space.size))[:, :3]
        marker = Marker(header=self._header(0), ns=f"{token(self._values['id'])}/{name}", type=kind)
        if len(points) < 2:  # RViz refuses such a line.
            marker.action = Marker.DELETE
            return marker
        marker.scale = Vector3(x=_PATH_WIDTH if name == "path" else _CLOSURE_WIDTH)
        marker.color = ColorRGBA(**dict(zip("rgba", colour, strict=True)))
        marker.pose.position = Point(**dict(zip("xyz", points[0].tolist(), strict=True)))
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in (points - points[0]).tolist()]
        return marker

    def _verdict(self) -> Verdict:
        """Return the verdict with the input that has just been refused, and log what is new."""
        agent = self._estimator.agent
        warnings = list(agent.refusals - self._refusals)
        for text in warnings:
            if text not in self._refusals:
                self._node.get_logger().warning(text)
        self._refusals = agent.refusals.copy()
        verdict = self._estimator.verdict()
        if verdict.causes != self._causes and NO_KEYFRAME not in verdict.causes:
            self._causes = verdict.causes
            for text in verdict.causes:
                self._node.get_logger().warning(text)
        return verdict._replace(warnings=(*verdict.warnings, *warnings))

    def _status(self, verdict: Verdict) -> NodeStatus:
        agent = self._estimator.agent
        return NodeStatus(
            id=agent.settings.id,
            address=self._node.get_fully_qualified_name(),
            space=agent.settings.space.name,
            revision=len(agent.block.keys),
            peers=sorted(agent.peers.links()),
            round=agent.sweeps_done,
            q=math.nan,
            converged=agent.at_rest,
            anchored=agent.block.frame == ANCHORED,
            readings=len(agent.block.edges),
            reading_age=-1.0,
            dropped=agent.refusals.total(),
            warnings=list(dict.fromkeys([*verdict.complaints, *agent.refusals]))[:_MOST_WARNINGS],
            healthy=verdict.healthy,
            notes=list(verdict.notes),
        )

    def _diagnosis(self, verdict: Verdict) -> DiagnosticStatus:
        agent, warnings = self._estimator.agent, verdict.complaints
        level = DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK
        values = {
            "healthy": verdict.healthy,
            "notes": "; ".join(verdict.notes),
            "keyframes": len(self._estimator.path()[0]),
            "edges": len(agent.block.edges),
            "rejected": int(np.count_nonzero(~agent.closures()[1])),
            "linked": some(sorted(agent.linked)),
            "bytes_sent": agent.bytes_sent,
        }
        return DiagnosticStatus(
            level=level if verdict.healthy else DiagnosticStatus.ERROR,
            name=self._node.get_fully_qualified_name(),
            hardware_id=agent.settings.id,
            message="; ".join(warnings[:_MOST_WARNINGS])
            or ("settled" if agent.at_rest else "solving"),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
