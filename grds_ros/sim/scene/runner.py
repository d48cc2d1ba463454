"""The runner, with a scene's wheels, cameras and drivers around its estimators."""

import math

from grds_ros.estimator.inputs import Role
from grds_ros.geometry.names import PLANE
from grds_ros.sensors.base import Detection, Transform, frame_name
from grds_ros.sim.fleet_runner import FleetRunner
from grds_ros.sim.scene import steering
from grds_ros.sim.scene.detections import Detections
from grds_ros.sim.scene.layout import Scene
from grds_ros.sim.scene.wheels import ODOMETRY_RATE


class SceneRunner(FleetRunner):
    """Does in one process what the nodes simulator, detector and driver do."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene.fleet, seed=scene.fleet.simulation["seed"])
        self.drives = {name: robot.drive() for name, robot in scene.robots.items()}
        self._scene = scene
        self._detections = Detections(scene)
        self._steering = steering.steering_of(scene)
        self._steps = 0

    def advance(self) -> float:
        """Move the world on by one odometry message, and return the time."""
        self._steps += 1
        now = self._steps / ODOMETRY_RATE
        self._move(now)
        if self._due(self._scene.fleet.simulation["rate"]):
            self._look(now)
        for _ in range(self._due(1 / self.period)):
            self._estimate(now)
        if self._due(steering.RATE):
            for name, driver in self._steering.items():
                self.drives[name].command(driver.command(now))
        return now

    def _move(self, now: float) -> None:
        for name, drive in self.drives.items():
            drive.step(1 / ODOMETRY_RATE)
            robot, pose = self._scene.robots[name], drive.odometry.tolist()
            self.take(name, Role.ODOMETRY, Transform(robot.odom_frame, robot.base_frame, pose, now))

    def _look(self, now: float) -> None:
        robots = {name: PLANE.to_ros(drive.truth) for name, drive in self.drives.items()}
        for drawn in self._detections.draw(robots):
            channel, seen = drawn.channel, self._detections.measurement(drawn)
            role = Role.ABSOLUTE if channel.target is None else Role.DETECTION
            detection = Detection(seen, now, frame_name(channel.frame), channel.target)
            self.take(channel.source, role, detection, channel.topic)

    def _estimate(self, now: float) -> None:
        self.step(now)
        for name, driver in self._steering.items():
            estimator = self.estimators[name]
            if held := estimator.estimate():
                driver.hear(self._scene.space.to_ros(held[0]), estimator.agent.anchored, now)

    def _due(self, rate: float) -> int:
        """Return how many events of some rate fall into this step."""
        share = rate / ODOMETRY_RATE
        return math.floor(self._steps * share + 1e-9) - math.floor((self._steps - 1) * share + 1e-9)
