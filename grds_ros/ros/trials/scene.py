"""Run a scene as processes, on the builtin simulator, and record it."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.parameter import Parameter

from grds_ros.bootstrap.availability import SetupError
from grds_ros.bootstrap.processes import run_nodes
from grds_ros.config.nodes import fleet_nodes
from grds_ros.evaluation.record import Record, SceneRecorder
from grds_ros.evaluation.scene_score import progress_line
from grds_ros.geometry.spaces import Array
from grds_ros.ros.process.session import Session, ros_session
from grds_ros.ros.trials.watcher import Watcher
from grds_ros.ros.wire import best_effort
from grds_ros.sensors.base import numbers_of, seconds_of
from grds_ros.sim.scene.layout import Scene

POLL = 0.1
PATIENCE = 120.0
"""Seconds within which every estimator must report."""


def run_as_processes(scene: Scene, show: Callable[[str], None]) -> Record:
    """Start the fleet, and end it after the fleet file's `duration`. `show` gets the progress."""
    specs = fleet_nodes(scene.fleet, sensors=True)
    with run_nodes(specs, log_level="error") as processes, ros_session() as session:
        show(f"started {len(specs)} nodes in {len(processes.children)} processes")
        return watch(session, scene, show, processes.check)


def watch(
    session: Session, scene: Scene, show: Callable[[str], None], check: Callable[[], None]
) -> Record:
    """Record a running scene for its `duration`, counted from when all estimators report."""
    fleet, recorder = scene.fleet, SceneRecorder(scene)
    clock = Parameter("use_sim_time", value=fleet.has_robots)
    watcher = session.add(Watcher, fleet.name, parameter_overrides=[clock])
    _listen(watcher, scene, recorder)
    duration, deadline = fleet.simulation["duration"], time.monotonic() + PATIENCE
    while missing := fleet.members.keys() - watcher.statuses.keys():
        show(f"{len(watcher.statuses)} of {len(fleet.members)} estimators are up")
        if time.monotonic() > deadline:
            raise SetupError(f"the estimator of {min(missing)!r} was silent for {PATIENCE:g} s")
        session.spin(POLL)
        check()
    session.spin(PATIENCE, until=lambda: watcher.get_clock().now().nanoseconds)
    started, shown = watcher.get_clock().now(), -1
    while (seconds := (watcher.get_clock().now() - started).nanoseconds * 1e-9) < duration:
        if int(seconds) > shown:
            shown = int(seconds)
            show(progress_line(recorder.record, shown))
        session.spin(POLL)
        check()
    for name, status in watcher.statuses.items():
        recorder.record.note(name, status.peers, status.anchored)
    return recorder.record


def _listen(node: Node, scene: Scene, recorder: SceneRecorder) -> None:
    def hear_pose(name: str, message: PoseWithCovarianceStamped) -> None:
        estimate = scene.space.from_ros(_pose_of(message))
        covariance = scene.space.covariance_from_ros(
            estimate, message.pose.covariance.reshape(6, 6)
        )
        recorder.hear(name, seconds_of(message.header.stamp), estimate, covariance)

    def pass_on(hear: Callable[[str, float, Array], None], name: str, message: Odometry) -> None:
        hear(name, seconds_of(message.header.stamp), _pose_of(message))

    qos = best_effort(20)
    for name, device in scene.devices.items():
        topic = device.topic("pose")
        node.create_subscription(PoseWithCovarianceStamped, topic, partial(hear_pose, name), qos)
    for name, robot in scene.robots.items():
        for topic, hear in (
            (robot.truth_topic, recorder.hear_truth),
            (robot.odometry_topic, recorder.hear_odometry),
        ):
            node.create_subscription(Odometry, topic, partial(pass_on, hear, name), qos)


def _pose_of(message: Odometry | PoseWithCovarianceStamped) -> Array:
    return np.array(numbers_of(message.pose.pose.position, message.pose.pose.orientation))
