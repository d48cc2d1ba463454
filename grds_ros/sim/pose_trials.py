"""Simulated cameras and robots with known truth, on real agents."""

import math

import numpy as np

from grds_ros.agent.agent import Agent
from grds_ros.agent.settings import Settings
from grds_ros.frontend.poses.front_end import PoseFrontEnd
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.sim.network import Faults
from grds_ros.sim.runner import TICK, Runner

SIGMA = 0.02
"""Of a simulated detection, in metres and radians."""


def random_poses(space: PoseSpace, rng: np.random.Generator, count: int) -> Array:
    """Return poses that face any way, in a room 10 m wide."""
    poses = 10 * rng.normal(size=(count, space.size))
    poses[:, : space.axes] = rng.uniform(-5, 5, (count, space.axes))
    return space.normalize(poses)


def sight(space: PoseSpace, kind: str, relative: Array, noise: Array) -> Measurement:
    """Return a "pose" or a "point" detection of a relative pose. `noise` is in sigmas."""
    if kind == "pose":
        return RelativePose.of(space.retract(relative, SIGMA * noise), sigma=SIGMA)
    return RelativePoint.of((relative[: space.dim] + SIGMA * noise)[: space.axes], sigma=SIGMA)


class Trial(Runner):
    """Devices "0", "1", … with their true poses, and a supervisor."""

    def __init__(
        self, space: PoseSpace, count: int, seed: int, faults: Faults | None, period: float = TICK
    ) -> None:
        super().__init__(faults=faults, seed=seed, period=period)
        self.space = space
        self.rng = np.random.default_rng(seed)
        self.truth = random_poses(space, self.rng, count)
        self.front_ends: dict[str, PoseFrontEnd] = {}
        self.time = 100.0
        """That of the last tick, and of the detections before it."""

    def start(self, name: str, settings: PoseSettings, fixed: Array | None = None) -> PoseFrontEnd:
        """Start a device with no memory. One with a `fixed` pose is an anchor."""
        front_end = self.front_ends[name] = PoseFrontEnd(self.space, settings)
        self.add(Agent(Settings(name, self.space, fixed, address=name), front_end, self.boot()))
        return front_end

    def see(self, name: str, target: str, measurement: Measurement, stamp: float = 0.0) -> None:
        """Give a device a measurement of a peer or a landmark."""
        agent = self.hosts[name].agent
        agent.admit(None if agent.front_end.is_landmark(target) else target)
        agent.front_end.add(target, measurement, stamp)

    def base_pose(self, name: str) -> tuple[Array, Array] | None:
        """Return what a device would publish: map←base and its covariance, once it has them."""
        agent = self.hosts[name].agent
        if agent.estimate is None:
            return None
        return agent.front_end.base_pose(agent.estimate, agent.stated_covariance)

    def errors(self) -> Array:
        """Return rows of (position error, its variance, squared Mahalanobis distance of the pose).

        They are of what each device publishes, save fixed anchors.
        """
        space, rows = self.space, []
        for name, host in self.hosts.items():
            if host.agent.settings.fixed is None:
                pose, covariance = self.base_pose(name) or (None, None)
                if pose is None or covariance is None:
                    rows.append((math.inf,) * 3)
                    continue
                truth, axes = self.truth[int(name)], space.axes
                error = space.local(pose, truth)
                square = float(error @ np.linalg.solve(covariance, error))
                distance = math.dist(pose[:axes], truth[:axes])
                rows.append((distance, covariance[:axes, :axes].trace(), square))
        return np.array(rows)


class Cameras(Trial):
    """Fixed devices that each see their nearest few, once. The first `anchors` are fixed."""

    def __init__(
        self,
        space: PoseSpace,
        seed: int,
        count: int = 12,
        sees: int = 5,
        kind: str = "pose",
        noise: float = 1.0,
        outliers: float = 0.0,
        anchors: int = 1,
        faults: Faults | None = None,
    ) -> None:
        super().__init__(space, count, seed, faults)
        truth, rng = self.truth, self.rng
        for index in range(count):
            self.start(str(index), PoseSettings(), truth[index] if index < anchors else None)
        self.start_supervisor()
        gaps = np.linalg.norm(truth[:, None, : space.axes] - truth[:, : space.axes], axis=2)
        pairs = [(i, int(j)) for i in range(count) for j in np.argsort(gaps[i])[1 : sees + 1]]
        wrong = rng.permutation(len(pairs)) < outliers * len(pairs)
        self.wrong = {(str(i), str(j)) for (i, j), bad in zip(pairs, wrong, strict=True) if bad}
        self.seen: dict[tuple[str, str], Measurement] = {}
        for (i, j), bad, other in zip(
            pairs, wrong, random_poses(space, rng, len(pairs)), strict=True
        ):
            relative = other if bad else space.between(truth[i], truth[j])
            seen = sight(space, kind, relative, noise * rng.normal(size=space.dim))
            self.seen[str(i), str(j)] = seen
            self.see(str(i), str(j), seen)

    def run(self, ticks: int) -> "Cameras":
        """Let the devices talk, at 20 Hz."""
        for _ in range(ticks):
            self.time += self.period
            self.step(self.time)
        return self


class Robots(Trial):
    """Robots that drive in circles, with odometry that drifts just as `settings` say.

    Set `sees` to the pairs (robot, target) that are in sight. A target is a robot's number or a
    landmark's name. The first `cameras` devices stand still, and are anchors.
    """

    PERIOD = 0.2

    def __init__(
        self,
        space: PoseSpace,
        seed: int,
        count: int = 3,
        kind: str = "pose",
        cameras: int = 0,
        faults: Faults | None = None,
    ) -> None:
        super().__init__(space, count, seed, faults, self.PERIOD)
        self.settings = PoseSettings(True, position_drift=0.03, heading_drift=0.02, turn_drift=0.02)
        self.kind = kind
        self.sees: list[tuple[int, int | str]] = []
        self.landmarks = dict(zip("abc", random_poses(space, self.rng, 3), strict=True))
        self.odometry = {i: random_poses(space, self.rng, 1)[0] for i in range(cameras, count)}
        self._step = np.zeros(space.dim)
        self._step[[0, -1]] = 0.5 * self.PERIOD, 0.25 * self.PERIOD
        for index in range(count):
            fixed = self.truth[index].copy() if index < cameras else None
            settings = self.settings if fixed is None else PoseSettings()
            front_end = self.start(str(index), settings, fixed)
            for name, pose in self.landmarks.items():
                front_end.set_landmark(name, space.to_ros(pose))
        self.start_supervisor()

    def run(self, seconds: float) -> "Robots":
        """Drive, sense and talk."""
        space = self.space
        for _ in range(round(seconds / self.PERIOD)):
            self.time += self.PERIOD
            for index in self.odometry:
                self._drive(index)
            for index, target in self.sees:
                there = self.landmarks[target] if isinstance(target, str) else self.truth[target]
                relative = space.between(self.truth[index], there)
                seen = sight(space, self.kind, relative, self.rng.normal(size=space.dim))
                self.see(str(index), str(target), seen, self.time)
            self.step(self.time)
        return self

    def _drive(self, index: int) -> None:
        space, settings = self.space, self.settings
        distance, turn = self._step[[0, -1]]
        position = distance * settings.position_drift**2
        rotation = distance * settings.heading_drift**2 + turn * settings.turn_drift**2
        sigmas = np.sqrt([position] * space.axes + [rotation] * (space.dim - space.axes))
        slip = sigmas * self.rng.normal(size=space.dim)
        self.truth[index] = space.retract(space.retract(self.truth[index], self._step), slip)
        self.odometry[index] = space.retract(self.odometry[index], self._step)
        self.front_ends[str(index)].add_odometry(self.odometry[index], self.time)
