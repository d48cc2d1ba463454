"""All that an estimator needs besides its agent when its state is a pose."""

import math
import time

from rclpy.node import Node
from rclpy.time import Time

from grds_ros.core.spaces import Array
from grds_ros.files.parameter import Values
from grds_ros.files.pose_setup import set_initial_pose
from grds_ros.nodes.poses.frames import Frames, UnknownFrame
from grds_ros.nodes.poses.inputs import Inputs
from grds_ros.nodes.poses.intake import Intake
from grds_ros.nodes.poses.outputs import Outputs
from grds_ros.nodes.poses.robot_keeper import RobotKeeper
from grds_ros.nodes.reporter import Reporter
from grds_ros.nodes.state_keeper import StateKeeper
from grds_ros.protocol.agent import Agent
from grds_ros.protocol.health import RECENT
from grds_ros.protocol.poses.sensing import PoseSensing


class Device:
    """A camera or a robot. `values` are the node's live parameters."""

    def __init__(
        self, node: Node, agent: Agent, sensing: PoseSensing, reporter: Reporter, values: Values
    ) -> None:
        self.unknown_marker = ""
        """Why the marker's place is not known. Neighbours would take it for the base."""
        self._agent = agent
        self._sensing = sensing
        self._values = values
        self._frames = Frames(values)
        self._intake = Intake(agent, sensing, self._frames, values)
        self._inputs = Inputs(node, agent, self._intake, self._frames, values)
        self._outputs = Outputs(reporter, sensing, self._frames, values)
        self._published_odometry: object = None
        self._rejected_at: dict[str, float] = {}
        self._unmatched, self._unmatched_at = 0, -math.inf
        self._started_at = time.monotonic()
        reporter.inputs = self._inputs.expected
        reporter.more_warnings, reporter.more_values = self._warnings, self._diagnostics
        self.keeper: StateKeeper
        if sensing.settings.moving:
            keeper = self.keeper = RobotKeeper(values["state_file"], agent, reporter, sensing)
            self._intake.on_first_odometry = lambda pose: self._start(keeper.resume(pose))
        else:
            self.keeper = StateKeeper(values["state_file"], agent, reporter)
            self._start(resumed=False)
        self.refresh()

    def refresh(self) -> None:
        """Do what need not be done on every tick."""
        self._inputs.refresh()
        if self._values["marker_frame"]:
            try:
                marker = self._frames.in_base(self._values["marker_frame"])
                self._sensing.set_marker([0.0, 0.0, 0.0] if marker is None else marker)
                self.unknown_marker = ""
            except UnknownFrame as error:
                self.unknown_marker = f"hidden from its neighbours: marker_frame is an {error}"

    def publish(self, now: Time, estimate: Array) -> tuple[Array, Array] | None:
        """Publish the outputs. Return map←base and its covariance, once a robot has odometry.

        A robot's pose is that at its newest odometry: it goes out once, with that stamp.
        """
        self._rejected_at |= dict.fromkeys(self._sensing.rejected(), time.monotonic())
        base = self._sensing.base_pose(estimate, self._agent.covariance)
        if base is None:
            return None
        stamp = self._intake.odometry_stamp
        if stamp is None or stamp is not self._published_odometry:
            is_stamped = stamp is not None and (stamp.sec or stamp.nanosec)
            self._outputs.publish_pose(stamp if is_stamped else now.to_msg(), *base)
            self._published_odometry = stamp
        self._outputs.publish_transform(now, estimate)
        return base

    def _start(self, resumed: bool) -> None:
        if not resumed:
            set_initial_pose(self._sensing, self._values)

    def _warnings(self) -> list[str]:
        now, found = time.monotonic(), []
        if self._sensing.unmatched > self._unmatched:
            self._unmatched, self._unmatched_at = self._sensing.unmatched, now
        if now - self._unmatched_at < RECENT:
            found.append(
                "readings find no odometry at their stamps: check the clocks and use_sim_time"
            )
        if now - self._started_at > self._values["timeout"]:
            found += filter(None, [self.unknown_marker, *self._inputs.warnings()])
        return found

    def _diagnostics(self) -> dict[str, object]:
        now = time.monotonic()
        self._rejected_at = {
            name: at for name, at in self._rejected_at.items() if now - at < RECENT
        }
        return {
            "rejected lately": ", ".join(sorted(self._rejected_at)),
            "unmatched readings": self._sensing.unmatched,
        }
