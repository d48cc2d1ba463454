"""Random fleets of whole estimators, sound or with one wiring mistake, and their known truth.

Every fleet has what it takes to notice a mistake: at least two landmarks, robots that turn both
ways, and cameras that see each other. With less, some mistakes leave no trace in the readings.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from grds_ros.config.fleet import Fleet, Member
from grds_ros.config.parameter import with_defaults
from grds_ros.config.parameters import ESTIMATOR, SIMULATION, SUPERVISOR
from grds_ros.estimator.inputs import Role
from grds_ros.estimator.verdict import Verdict
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.sensors.base import Detection, Transform
from grds_ros.sim.fleet_runner import FleetRunner
from grds_ros.sim.network import Faults
from grds_ros.sim.world import Drift, Wheels
from trials.fleets import figure_of_eight

PERIOD = 0.2
"""Seconds between ticks and odometry. Detections come half as often: the least that is usual."""
ROBOT_SECONDS, CAMERA_SECONDS = 24.0, 14.0
START = 1000.0
UTM = 448251.795, 5411932.678
OPTICAL = np.array([0.0, 0.0, 0.0, -0.5, 0.5, -0.5, 0.5])
"""A camera's body←its optical frame."""

MISTAKES = (
    "inverse",
    "millimetres",
    "scale",
    "mounting",
    "half turn",
    "mirror",
    "optical axes",
    "marker",
    "landmark",
    "swapped ids",
    "odometry scale",
    "no landmarks",
)


class Ending(NamedTuple):
    """How one node ends."""

    verdict: Verdict
    error: float
    """Of the position, in metres: infinite with no estimate."""
    sigmas: float
    """The same as a Mahalanobis distance."""

    @property
    def is_confidently_wrong(self) -> bool:
        """Whether it is healthy, though more than 5 sigma and 0.3 m off."""
        return self.verdict.healthy and self.sigmas > 5 and self.error > 0.3


@dataclass
class Wiring:
    """One fleet. Two of the same seed differ only in the `mistake`, which is one of MISTAKES."""

    seed: int
    mistake: str | None = None
    moving: bool | None = None
    """Whether they are robots and not cameras. If None, the seed decides."""
    culprits: list[str] = field(default_factory=list)
    """The nodes that have the mistake. If empty, the seed picks one or all."""

    def __post_init__(self) -> None:
        rng = self._rng = np.random.default_rng(self.seed)
        moving = rng.random() < 0.7
        self.moving = moving if self.moving is None else self.moving
        self.space: PoseSpace = SPACE if rng.random() < 0.25 else PLANE
        self.names = [f"n{k}" for k in range(rng.integers(2, 5) + 2 * (not self.moving))]
        self._points = self.moving and self.space is PLANE and rng.random() < 0.3
        self._sigma, self._drift = rng.uniform(0.02, 0.05), rng.choice([0.02, 0.03, 0.05])
        self._outliers, self._loss = rng.choice([0.0, 0.05, 0.15]), rng.choice([0.0, 0.2])
        self._shift = PLANE.to_ros(np.array([*UTM, 0.0]) * (rng.random() < 0.2))
        self._paths = {name: rng.uniform(0, 1, 5) for name in self.names}
        self._landmarks = {f"l{k}": self._place(5.0) for k in range(rng.integers(2, 4))}
        self._mount = self._place(0.3)
        self._marker = self._place(0.2)
        self._is_optical = rng.random() < 0.5
        self._blind = rng.uniform(6, 10) + np.array([0.0, rng.choice([0.0, 5.0]) * self.moving])
        self._sees = {name: self._targets(k) for k, name in enumerate(self.names)}
        one, everyone = str(rng.choice(self.names)), rng.random() < 0.4
        self.culprits = self.culprits or (self.names if everyone else [one])
        self._factor = rng.uniform(1.25, 2.0) ** rng.choice([-1, 1])
        self._slip = self._offset(rng.uniform(0.4, 1.0), rng.choice([0.0, rng.uniform(0.25, 1.5)]))
        self._misplaced = self._offset(rng.uniform(1.0, 3.0), 0.0)
        self._wheels = {name: self._new_wheels(name) for name in self.names}

    def run(self, watch: Callable[[FleetRunner], None] = lambda runner: None) -> dict[str, Ending]:
        """Play the fleet to its end."""
        runner = FleetRunner(self._fleet(), Faults(self._loss, int(self._loss > 0)), self.seed)
        for tick in range(round((ROBOT_SECONDS if self.moving else CAMERA_SECONDS) / PERIOD)):
            time = tick * PERIOD
            for name in self.names:
                if self.moving:
                    runner.take(name, Role.ODOMETRY, self._drive(name, time))
                if tick % 2 and not self._blind[0] <= time < self._blind[1]:
                    for target in self._sees[name]:
                        detection = self._detect(name, target, time)
                        runner.take(name, Role.DETECTION, detection, f"/{name}/tags")
            runner.step(START + time)
            watch(runner)
        return {name: self.ending(runner, name) for name in self.names}

    def run_watched(self) -> tuple[dict[str, Ending], float]:
        """Return how the nodes end, and for how many seconds some node was confidently wrong."""
        ticks: list[bool] = []

        def watch(runner: FleetRunner) -> None:
            ticks.append(any(self.ending(runner, n).is_confidently_wrong for n in self.names))

        return self.run(watch), PERIOD * sum(ticks)

    def ending(self, runner: FleetRunner, name: str) -> Ending:
        """Return how a node stands after the runner's last tick."""
        estimator, axes = runner.estimators[name], self.space.axes
        if (held := estimator.estimate()) is None:
            return Ending(estimator.verdict, math.inf, math.inf)
        truth = SPACE.compose(self._shift, self._truth(name, (runner.ticks - 1) * PERIOD))
        error = (truth[:axes] - held[0][:axes]) @ self.space.rotation(held[0])
        square = error @ np.linalg.solve(held[1][:axes, :axes] + 1e-12 * np.eye(axes), error)
        return Ending(estimator.verdict, math.hypot(*error), math.sqrt(square))

    def _has(self, name: str, mistake: str) -> bool:
        return self.mistake == mistake and name in self.culprits

    def _place(self, reach: float) -> Array:
        x, y, yaw = self._rng.uniform(-1, 1, 3)
        return PLANE.to_ros(np.array([reach * x, reach * y, math.pi * yaw]))

    def _offset(self, distance: float, angle: float) -> Array:
        way = self._rng.uniform(0, math.tau)
        return PLANE.to_ros(np.array([distance * math.cos(way), distance * math.sin(way), angle]))

    def _targets(self, index: int) -> list[str]:
        """The first sees the landmarks. Robots need one link to those before them; cameras more."""
        rng, names = self._rng, self.names
        landmarks = list(self._landmarks) if index == 0 or rng.random() < 0.25 else []
        if self.moving:
            return landmarks + [
                n
                for k, n in enumerate(names)
                if k == index - 1 or (k != index and rng.random() < 0.5)
            ]
        gaps = [(k - index) % len(names) for k in range(len(names))]
        return landmarks + [
            n for n, gap in zip(names, gaps, strict=True) if gap in (1, 2, len(names) - 1)
        ]

    def _truth(self, name: str, time: float) -> Array:
        """A robot drives a figure of eight, at 0.3 to 0.9 m/s."""
        if name in self._landmarks:
            return self._landmarks[name]
        east, north, phase, speed, turn = self._paths[name]
        centre = 6 * east - 3, 6 * north - 3, math.tau * turn
        rate = (0.2 + 0.1 * speed) * bool(self.moving)
        return PLANE.to_ros(figure_of_eight(centre, math.tau * phase, rate, time))

    def _fleet(self) -> Fleet:
        places = {n: SPACE.compose(self._shift, at) for n, at in self._landmarks.items()}
        if self.mistake == "landmark":
            places["l0"] = SPACE.compose(places["l0"], self._misplaced)
        common: dict[str, Any] = {
            "state": self.space.name,
            "rate": 1 / PERIOD,
            "odometry_topic": "odom" if self.moving else "",
            "landmarks": [f"{name}={at.tolist()}" for name, at in places.items()],
            "sensor_frame": "camera",
            "sensor_pose": self._sensor(self._is_optical).tolist(),
            "marker_pose": self._marker.tolist(),
            **dict.fromkeys(["position_drift", "heading_drift", "turn_drift"], self._drift),
        }
        members = {
            name: Member(
                name, f"/{name}", with_defaults(ESTIMATOR, common | {"id": name}), (), None
            )
            for name in self.names
        }
        supervisor, simulation = with_defaults(SUPERVISOR, {}), with_defaults(SIMULATION, {})
        return Fleet("", self.space, members, supervisor, simulation, places)

    def _sensor(self, is_optical: bool) -> Array:
        return SPACE.compose(self._mount, OPTICAL) if is_optical else self._mount

    def _new_wheels(self, name: str) -> Wheels:
        """Return odometry that drifts just as the parameters say."""
        start, drift = self.space.from_ros(self._truth(name, -PERIOD)), Drift(*[self._drift] * 3)
        scale = self._factor if self._has(name, "odometry scale") else 1.0
        return Wheels(self.space, start, drift, self._rng, scale)

    def _drive(self, name: str, time: float) -> Transform:
        space = self.space
        pose = self._wheels[name].roll(space.from_ros(self._truth(name, time)))
        return Transform("odom", "base", space.to_ros(pose).tolist(), START + time)

    def _detect(self, name: str, target: str, time: float) -> Detection:
        rng, there = self._rng, self._truth(target, time)
        if target in self.names:
            there = SPACE.compose(there, self._marker)
            there = SPACE.compose(there, self._slip) if self._has(target, "marker") else there
        sensor = SPACE.compose(self._truth(name, time), self._true_sensor(name))
        seen = SPACE.between(sensor, self._place(5.0) if rng.random() < self._outliers else there)
        seen = self._miswired(name, SPACE.retract(seen, self._sigma * rng.normal(size=6)))
        if self._has(name, "swapped ids"):
            one, other = self._sees[name][0], self._sees[name][-1]
            target = {one: other, other: one}.get(target, target)
        sigma = self._sigma
        if self.mistake == "no landmarks" and target in self._landmarks:
            return Detection(RelativePoint(seen[:3], np.zeros((3, 3)), np.zeros(3)), 0.0, None)
        kind = (
            RelativePoint.of(seen[:3], (), sigma)
            if self._points
            else RelativePose.of(seen, (), sigma)
        )
        return Detection(kind, START + time, "camera", target)

    def _true_sensor(self, name: str) -> Array:
        sensor = self._sensor(self._is_optical != self._has(name, "optical axes"))
        if self._has(name, "half turn"):
            return SPACE.compose(PLANE.to_ros(np.array([0.0, 0.0, math.pi])), sensor)
        return SPACE.compose(self._slip, sensor) if self._has(name, "mounting") else sensor

    def _miswired(self, name: str, seen: Array) -> Array:
        if self._has(name, "inverse"):
            return SPACE.inverse(seen)
        if self._has(name, "mirror"):  # Left and right.
            return seen * (
                [-1, 1, 1, 1, -1, -1, 1] if self._is_optical else [1, -1, 1, -1, 1, -1, 1]
            )
        seen[:3] *= 1000 if self._has(name, "millimetres") else 1
        seen[:3] *= self._factor if self._has(name, "scale") else 1
        return seen


def miswired(seed: int) -> Wiring:
    """Return a seed's fleet with a mistake. The seeds take the mistakes in turn."""
    mistake = MISTAKES[seed % len(MISTAKES)]
    return Wiring(seed, mistake, moving=True if mistake == "odometry scale" else None)
