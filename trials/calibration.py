"""Robots whose mountings and odometry are not as stated, and their known truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from grds_ros.estimator.inputs import Role
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.sensors.base import Detection, Transform
from grds_ros.sim.fleet_runner import FleetRunner
from grds_ros.sim.network import Faults
from grds_ros.sim.world import Drift, Wheels
from trials.fleets import figure_of_eight, fleet_from
from trials.wiring import OPTICAL, PERIOD, START

SIGMA = 0.03
"""Of a detection, in metres and radians."""
TAGS = {"door": [-5.0, 0.0, 0.0], "dock": [5.0, 0.0, 3.1], "shelf": [0.0, 4.0, -1.6]}
STATED = {
    "sensor_pose": SPACE.compose(np.array([0.2, 0.0, 0.4, 0.0, 0.0, 0.0, 1.0]), OPTICAL),
    "marker_pose": np.array([-0.1, 0.0, 0.3, 0.0, 0.0, 1.0, 0.0]),
}


class Result(NamedTuple):
    """Of one robot. Errors are those of its position over the last ten seconds."""

    healthy: bool
    error: float
    sigma: float
    """Both are roots of mean squares."""
    misses: dict[str, dict[str, tuple[float, float]]]
    """By part and axis: the error of the last report, and its sigma."""


@dataclass
class Drive:
    """Robots on figures of eight. By default there is one, which sees three tags."""

    seed: int
    space: PoseSpace = PLANE
    wrong: Sequence[str] = ("sensor_pose",)
    """The parts that are not as stated, on each robot."""
    calibrate: Sequence[str] | None = None
    """By default those."""
    sees: dict[str, list[str]] = field(default_factory=lambda: {"r1": list(TAGS)})
    off: tuple[float, float] = 0.25, 0.15
    """The metres and radians of a wrong mounting, in a random direction."""
    drift: float = 0.03
    outliers: float = 0.05
    points: bool = False
    is_level: bool = False
    """Whether robots in space stay on the floor. Otherwise they also climb, roll and pitch."""
    more: dict[str, Any] = field(default_factory=dict)
    """Further parameters of all estimators."""
    progress: Callable[[float], float] = float
    """From the time to the seconds that have been driven."""

    def __post_init__(self) -> None:
        rng = self._rng = np.random.default_rng(self.seed)
        self._paths = {name: rng.uniform(0, 1, 5) for name in self.sees}
        self.truths = {name: self._new_truth() for name in self.sees}
        """By robot and part, what a report's value should be."""
        common = {
            "rate": 1 / PERIOD,
            "odometry_topic": "odom",
            "sensor_frame": "camera",
            "calibrate": self.wrong if self.calibrate is None else self.calibrate,
            **STATED,
            **dict.fromkeys(["position_drift", "heading_drift", "turn_drift"], self.drift),
        }
        self.content = {
            "state": self.space.name,
            "landmarks": {name: self.pose(name, 0.0) for name in TAGS},
            "estimator": common | self.more,
            "nodes": {name: {} for name in self.sees},
        }
        """Of the fleet file."""
        self._wheels = {
            name: Wheels(
                self.space,
                self.space.from_ros(self.pose(name, 0.0)),
                Drift(*[self.drift] * 3),
                rng,
                *1 / self.truths[name]["odometry"],
            )
            for name in self.sees
        }

    def run(self, seconds: float = 60.0) -> dict[str, Result]:
        """Play the fleet, and score each robot."""
        runner = self.runner = FleetRunner(fleet_from(**self.content), Faults(), self.seed)
        squares: dict[str, list[Array]] = {name: [] for name in self.sees}
        for tick in range(round(seconds / PERIOD) + 1):
            time = tick * PERIOD
            for name, targets in self.sees.items():
                runner.take(name, Role.ODOMETRY, self.odometry(name, time))
                for target in targets:
                    runner.take(name, Role.DETECTION, self.detect(name, target, time), "/tags")
            runner.step(START + time)
            for name in self.sees if time > seconds - 10 else ():
                squares[name].append(self._squares(name, time))
        results = {}
        for name, each in runner.estimators.items():
            error, sigma = np.sqrt(np.mean(squares[name], axis=0)).tolist()
            misses = self.misses(name, each.calibration())
            results[name] = Result(each.verdict.healthy, error, sigma, misses)
        return results

    def pose(self, name: str, time: float) -> Array:
        """Return the true map←base of a robot, or map←marker of a tag."""
        if name in TAGS:
            return PLANE.to_ros(np.array(TAGS[name]))
        east, north, phase, speed, turn = self._paths[name]
        centre, time = (4 * east - 2, 4 * north - 2, math.tau * turn), self.progress(time)
        pose = PLANE.to_ros(figure_of_eight(centre, math.tau * phase, 0.2 + 0.1 * speed, time))
        if self.space is PLANE or self.is_level:
            return pose
        waves = np.sin(np.array([0.3, 0.9, 0.7]) * time + math.tau * phase)
        return SPACE.retract(pose, np.array([0.0, 0.0, *0.4 * waves, 0.0]))

    def odometry(self, name: str, time: float) -> Transform:
        """Return a robot's next odometry."""
        pose = self._wheels[name].roll(self.space.from_ros(self.pose(name, time)))
        return Transform("odom", "base", self.space.to_ros(pose).tolist(), START + time)

    def detect(self, name: str, target: str, time: float) -> Detection:
        """Return what a robot's camera sees of a tag, or of a robot's marker."""
        there, rng = self.pose(target, time), self._rng
        if target in self.sees:
            there = SPACE.compose(there, self.truths[target]["marker_pose"])
        camera = SPACE.compose(self.pose(name, time), self.truths[name]["sensor_pose"])
        sigma = 1.0 if rng.random() < self.outliers else SIGMA
        seen = SPACE.retract(SPACE.between(camera, there), sigma * rng.normal(size=6))
        kind = (
            RelativePoint.of(seen[:3], (), SIGMA)
            if self.points
            else RelativePose.of(seen, (), SIGMA)
        )
        return Detection(kind, START + time, "camera", target)

    def misses(
        self, name: str, report: dict[str, dict[str, Any]]
    ) -> dict[str, dict[str, tuple[float, float]]]:
        """Return `Result.misses` of a robot's report."""
        found = {}
        for part, each in report.items():
            value, true = np.array(each["value"]), self.truths[name][part]
            if part == "odometry":
                errors = value - true
            else:
                turn = SPACE.local_left(true, value, np.zeros(3))[3:]
                errors = np.append(value[:3] - true[:3], turn)[list(self.space.ros_axes)]
            pairs = zip(errors.tolist(), each["sigmas"].values(), strict=True)
            found[part] = dict(zip(each["sigmas"], pairs, strict=True))
        return found

    def _new_truth(self) -> dict[str, Array]:
        rng, space = self._rng, self.space
        truth = {"odometry": 1 + 0.1 * rng.choice([-1, 1], 2) * ("odometry" in self.wrong)}
        for part, stated in STATED.items():
            shift, turn = np.zeros(3), np.zeros(3)
            shift[: space.axes] = rng.normal(size=space.axes)
            shift[2] *= not self.is_level  # No drive on a floor could show it.
            turn[space.axes - space.dim :] = rng.normal(size=space.dim - space.axes)
            distance, angle = np.multiply(self.off, part in self.wrong)
            step = np.append(np.zeros(3), angle * turn / np.linalg.norm(turn))
            truth[part] = SPACE.retract_left(stated, step, stated[:3])
            truth[part][:3] += distance * shift / np.linalg.norm(shift)
        return truth

    def _squares(self, name: str, time: float) -> Array:
        if (held := self.runner.estimators[name].estimate()) is None:
            return np.full(2, math.inf)
        axes = self.space.axes
        error = held[0][:axes] - self.pose(name, time)[:axes]
        return np.array([error @ error, held[1][:axes, :axes].trace()])
