"""Simulated cameras and robots with known truth, on whole estimators."""

import math
from typing import Any

import numpy as np

from grds_ros.config.fleet import Fleet
from grds_ros.estimator.inputs import Role
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.sensors.base import Detection, Transform
from grds_ros.sim.fleet_runner import FleetRunner
from grds_ros.sim.network import Faults
from grds_ros.sim.world import Drift
from trials.fleets import fleet_from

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


class Trial(FleetRunner):
    """Devices "0", "1", … with their true poses, and a supervisor."""

    def __init__(self, fleet: Fleet, truth: Array, faults: Faults | None, seed: int) -> None:
        super().__init__(fleet, faults, seed)
        assert isinstance(fleet.space, PoseSpace)
        self.space, self.truth = fleet.space, truth
        self.time = 100.0
        """That of the last tick, and of the detections before it."""

    def see(self, name: str, target: str, measurement: Measurement, stamp: float = 0.0) -> None:
        """Give a device a measurement of a peer or a landmark, from its base."""
        self.take(name, Role.DETECTION, Detection(measurement, stamp, None, target))

    def errors(self) -> Array:
        """Return rows of (position error, its variance, squared Mahalanobis distance of the pose).

        They are of what each device publishes, save fixed anchors.
        """
        space, rows = self.space, []
        for name in self.hosts:
            if not self.fleet.members[name].parameters["anchor"]:
                pose, covariance = self.estimators[name].estimate() or (None, None)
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
        **parameters: Any,
    ) -> None:
        rng = np.random.default_rng(seed)
        truth = random_poses(space, rng, count)
        nodes = {str(k): {"anchor": truth[k]} if k < anchors else {} for k in range(count)}
        fleet = fleet_from(state=space.name, estimator=parameters, nodes=nodes)
        super().__init__(fleet, truth, faults, seed)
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
    """Robots that drive in circles, with odometry that drifts just as their parameters say.

    Set `sees` to the pairs (robot, target) that are in sight. A target is a robot's number or a
    landmark's name. The first `cameras` devices stand still, and are anchors.
    """

    PERIOD = 0.2
    DRIFTS = {"position_drift": 0.03, "heading_drift": 0.02, "turn_drift": 0.02}

    def __init__(
        self,
        space: PoseSpace,
        seed: int,
        count: int = 3,
        kind: str = "pose",
        cameras: int = 0,
        faults: Faults | None = None,
    ) -> None:
        self.rng = np.random.default_rng(seed)
        truth = random_poses(space, self.rng, count)
        self.kind = kind
        self.sees: list[tuple[int, int | str]] = []
        self.landmarks = dict(zip("abc", random_poses(space, self.rng, 3), strict=True))
        self.odometry = {i: random_poses(space, self.rng, 1)[0] for i in range(cameras, count)}
        self._step = np.zeros(space.dim)
        self._step[[0, -1]] = 0.5 * self.PERIOD, 0.25 * self.PERIOD
        robot = {"odometry_topic": "odom", **self.DRIFTS}
        fleet = fleet_from(
            state=space.name,
            estimator={"rate": 1 / self.PERIOD},
            landmarks=self.landmarks,
            nodes={str(k): {"anchor": truth[k]} if k < cameras else robot for k in range(count)},
        )
        super().__init__(fleet, truth, faults, seed)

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
        space = self.space
        slip = Drift.of(self.DRIFTS).slip(space, self._step, self.rng)
        self.truth[index] = space.retract(space.retract(self.truth[index], self._step), slip)
        self.odometry[index] = space.retract(self.odometry[index], self._step)
        pose = space.to_ros(self.odometry[index]).tolist()
        self.take(str(index), Role.ODOMETRY, Transform("odom", "base", pose, self.time))
