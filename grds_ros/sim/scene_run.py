"""A scene's agents, wheels, cameras and drivers in one process, with no ROS and no supervisor."""

import math
from collections.abc import Callable

from grds_ros.files.parameters import agent_settings
from grds_ros.files.pose_setup import pose_sensing, set_initial_pose
from grds_ros.sim import steering
from grds_ros.sim.detections import Detections
from grds_ros.sim.devices import Devices
from grds_ros.sim.record import Record
from grds_ros.sim.recorder import SceneRecorder
from grds_ros.sim.scene import PLANE, Scene
from grds_ros.sim.scene_score import progress_line
from grds_ros.sim.wheels import ODOMETRY_RATE


def run_in_process(scene: Scene, show: Callable[[str], None] = lambda text: None) -> Record:
    """Run for the fleet file's `duration`, as fast as the machine can."""
    run = _Run(scene)
    for step in range(1, round(scene.fleet.simulation["duration"] * ODOMETRY_RATE) + 1):
        run.step(step)
        if step % ODOMETRY_RATE == 0:
            show(progress_line(run.recorder.record, step / ODOMETRY_RATE))
    record = run.recorder.record
    for name, agent in run.devices.agents.items():
        record.note(name, agent.peers.listening(), agent.anchored)
    return record


class _Run:
    def __init__(self, scene: Scene) -> None:
        self.recorder = SceneRecorder(scene)
        self.devices = Devices(scene.space, seed=scene.fleet.simulation["seed"])
        self._scene = scene
        self._detections = Detections(scene)
        self._drives = {name: robot.drive() for name, robot in scene.robots.items()}
        self._steering = steering.steering_of(scene)
        members = scene.fleet.members.values()
        self._rate = min(member.parameters["rate"] for member in members)
        for member in members:
            sensing = pose_sensing(scene.space, member.parameters)
            self.devices.add(agent_settings(member.parameters), sensing)
            set_initial_pose(sensing, member.parameters)

    def step(self, step: int) -> None:
        now = step / ODOMETRY_RATE
        self._move(now)
        if _is_due(step, self._scene.fleet.simulation["rate"]):
            self._look(now)
        if _is_due(step, self._rate):
            self._estimate(now)
        if _is_due(step, steering.RATE):
            for name, driver in self._steering.items():
                self._drives[name].command(driver.command(now))

    def _move(self, now: float) -> None:
        for name, drive in self._drives.items():
            drive.step(1 / ODOMETRY_RATE)
            self.devices.sensing[name].add_odometry(drive.odometry, now)
            self.recorder.hear_truth(name, now, PLANE.to_ros(drive.truth))
            self.recorder.hear_odometry(name, now, PLANE.to_ros(drive.odometry))

    def _look(self, now: float) -> None:
        robots = {name: PLANE.to_ros(drive.truth) for name, drive in self._drives.items()}
        for detection in self._detections.draw(robots):
            channel, seen = detection.channel, self._detections.sighting(detection)
            if channel.target is None:
                self.devices.sensing[channel.source].add_absolute(seen, now, channel.topic)
            else:
                self.devices.see(channel.source, channel.target, seen, now)

    def _estimate(self, now: float) -> None:
        self.devices.tick(now)
        for name, agent in self.devices.agents.items():
            if held := self.devices.base_pose(name):
                self.recorder.hear(name, now, *held)
                if name in self._steering:
                    self._steering[name].hear(
                        self._scene.space.to_ros(held[0]), agent.anchored, now
                    )


def _is_due(step: int, rate: float) -> bool:
    return math.floor(step * rate / ODOMETRY_RATE) > math.floor((step - 1) * rate / ODOMETRY_RATE)
