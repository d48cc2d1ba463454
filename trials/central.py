"""The yardstick: one causal Kalman filter over all nodes, with the fleet file's own noise.

It is an invariant extended Kalman filter (Barrau and Bonnabel). A node's state is map←odom, and
its error ξ is a motion of the map: the truth is Exp(ξ)·state. Odometry then only adds noise, and a
reading between two nodes depends on the difference of their errors alone.

It shares the geometry and the adapters with the estimator, and nothing else. It is told roughly
where each node starts, and it trusts the wiring: stamps are on one clock, odometry never restarts,
and a sensor is at the base unless `sensor_pose` or `antenna_position` places it. It takes no
bearing without its range.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from grds_ros.config.fleet import Fleet
from grds_ros.config.markers import markers_of
from grds_ros.config.names import resolve
from grds_ros.config.parameters import anchor_of
from grds_ros.config.pose_parameters import spatial_pose
from grds_ros.estimator.inputs import Input, Role, inputs_of
from grds_ros.geometry.checks import landmark_pose
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.io.bags import Recorded
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.measurements.range import Range
from grds_ros.measurements.range_bearing import RangeAndBearing
from grds_ros.sensors import adapter_for
from grds_ros.sensors.base import Context, Detection
from grds_ros.sim.replay import Held, Message, ticks_of

START_SIGMAS = 10.0, 0.5
"""Metres and radians, of a start that the fleet file does not state."""
BIAS_SIGMAS = {"range_offset": 0.3, "range_scale": 0.04}
"""Of uncalibrated radios."""
PATIENCE = 3.0
"""Seconds for which a reading waits for the odometry at its stamp."""


class _Reading(NamedTuple):
    arrived: float
    source: str | None
    """None for the map, which sees a node in an absolute fix."""
    target: str
    detection: Detection


class CentralFilter:
    """Is played and read as a `Replay` is.

    `starts` has map←base at a node's first odometry. A node that has neither that, nor an anchor or
    an `initial_pose`, is left out.
    """

    def __init__(self, fleet: Fleet, starts: Mapping[str, Array]) -> None:
        assert isinstance(fleet.space, PoseSpace)
        self.fleet, self.space = fleet, fleet.space
        self._values = {name: member.parameters for name, member in fleet.members.items()}
        priors = {name: each for name in fleet.members if (each := self._prior(name, starts))}
        space, dim = self.space, self.space.dim
        # Errors turn about a point nearby: at a lever of UTM's size, no digits would be left.
        self._origin = space.origin_at(next(iter(priors.values())).state)
        self._rows = {name: slice(k * dim, (k + 1) * dim) for k, name in enumerate(priors)}
        self._states = {n: space.between(self._origin, each.state) for n, each in priors.items()}
        self._stamps: dict[str, list[float]] = defaultdict(list)
        self._odometry: dict[str, list[Array]] = defaultdict(list)
        self._now = 0.0
        self._waiting: list[_Reading] = []
        self._readers: dict[str, list[tuple[str, Input]]] = defaultdict(list)
        self._covariance = np.zeros((len(priors) * dim + 2,) * 2)
        for name, prior in priors.items():
            self._add_noise(name, self._states[name], prior.covariance)
            namespace = fleet.members[name].namespace
            for source in inputs_of(self._values[name], partial(resolve, namespace)):
                self._readers[source.name].append((name, source))
        self.bias = np.array([0.0, 1.0])
        """The offset and the scale that all radios share: the last two of the state."""
        for k, (key, sigma) in enumerate(BIAS_SIGMAS.items()):
            if known := next(iter(self._values.values()))[key]:
                self.bias[k] = known[0]
            else:
                self._covariance[k - 2, k - 2] = sigma**2

    def play(self, messages: Iterable[Message]) -> Iterator[float]:
        """Take each message at its time. Yield the time after each tick of the fleet's."""
        period = 1 / max(values["rate"] for values in self._values.values())
        for now, due in ticks_of(messages, period):
            self._now = now
            for message in due:
                self._deliver(message)
            self._waiting = [
                each
                for each in self._waiting
                if not self._update(each) and now - each.arrived < PATIENCE
            ]
            yield now

    def estimates(self) -> dict[str, Held]:
        """Return map←base at the time of the last tick, with a covariance on the base's axes."""
        space, found = self.space, {}
        for name, rows in self._rows.items():
            if (pose := self._pose(name, self._now)) is not None:
                to_own = space.adjoint(space.inverse(pose))
                covariance = to_own @ self._covariance[rows, rows] @ to_own.T
                found[name] = Held(space.compose(self._origin, pose), covariance)
        return found

    def _prior(self, name: str, starts: Mapping[str, Array]) -> Held | None:
        space, values = self.space, self._values[name]
        if anchor := anchor_of(values):
            covariance = 0.0 if anchor.covariance is None else anchor.covariance
            return Held(np.asarray(anchor.value), np.zeros((space.dim, space.dim)) + covariance)
        if values["initial_pose"]:
            pose = space.from_ros(spatial_pose(values["initial_pose"]))
            return Held(pose, values["initial_sigma"] ** 2 * np.eye(space.dim))
        if name in starts:
            return Held(starts[name], self._diagonal(*np.square(START_SIGMAS)))
        return None

    def _deliver(self, recorded: Recorded) -> None:
        time, topic, type_name, message = recorded
        for name, source in self._readers.get(topic, ()):
            if not source.takes(type_name):
                continue
            adapter, values = adapter_for(type_name), self._values[name]
            if source.role is Role.ODOMETRY:
                for each in adapter.transforms(message):
                    self._predict(name, each.stamp, self.space.from_ros(np.array(each.pose)))
            elif source.role in (Role.DETECTION, Role.ABSOLUTE):
                is_fix = source.role is Role.ABSOLUTE
                context = Context(self.space, values, {}, is_fix, markers_of(values), Counter())
                for each in adapter.detections(message, context):
                    if isinstance(each, Detection):
                        target = name if is_fix else each.target or source.target or ""
                        self._waiting.append(_Reading(time, None if is_fix else name, target, each))

    def _predict(self, name: str, stamp: float, odometry: Array) -> None:
        """Add the drift of one step, whose variances grow with the distance and the turn."""
        space, values, poses = self.space, self._values[name], self._odometry[name]
        if not poses:
            self._states[name] = space.compose(self._states[name], space.inverse(odometry))
        elif stamp <= self._stamps[name][-1]:
            return
        else:
            step = space.local(poses[-1], odometry).tolist()
            distance, turn = math.hypot(*step[: space.axes]), math.hypot(*step[space.axes :])
            drift = self._diagonal(
                distance * values["position_drift"] ** 2,
                distance * values["heading_drift"] ** 2 + turn * values["turn_drift"] ** 2,
            )
            self._add_noise(name, space.compose(self._states[name], odometry), drift)
        poses.append(odometry)
        self._stamps[name].append(stamp)

    def _update(self, reading: _Reading) -> bool:
        """Use a reading, under the Cauchy loss. Return whether it could be."""
        space, (_, source, target, detection) = self.space, reading
        measurement = detection.measurement
        sensor = self._mounted(source, detection, is_sensor=True)
        marker = self._mounted(target, detection, is_sensor=False, is_base=source is None)
        if sensor is None or marker is None:
            return False
        is_point = len(self.fleet.landmarks.get(target, marker)) < SPACE.size
        if is_point and isinstance(measurement, RelativePose):
            turn, spread = SPACE.rotation(measurement.value), np.linalg.inv(measurement.information)
            measurement = RelativePoint.of(measurement.value[:3], turn @ spread[:3, :3] @ turn.T)
        residual, slope = _linearize(measurement, sensor, marker)
        jacobian = np.zeros((len(residual), len(self._covariance)))
        if isinstance(measurement, Range) and measurement.biased:
            distance = residual[0] + measurement.value[0]
            residual = self.bias[0] + self.bias[1] * distance - measurement.value
            slope, jacobian[0, -2:] = self.bias[1] * slope, (1.0, distance)
        for name, sign in (source, -1), (target, 1):
            if name in self._rows:
                jacobian[:, self._rows[name]] = sign * slope[:, space.ros_axes]
        strengths, axes = np.linalg.eigh(measurement.information)
        whiten = (axes * np.sqrt(strengths.clip(0))).T
        residual, jacobian, unit = whiten @ residual, whiten @ jacobian, np.eye(len(residual))
        cross = jacobian @ self._covariance
        predicted = cross @ jacobian.T
        inflation = 1.0
        if self._values[source or target]["robust"]:
            inflation = _inflation(residual, predicted, min(len(residual), space.dim))
        gain = np.linalg.solve(predicted + inflation * unit, cross).T
        self._covariance -= gain @ cross
        self._covariance = (self._covariance + self._covariance.T) / 2
        self._correct(-gain @ residual)
        return True

    def _correct(self, step: Array) -> None:
        space = self.space
        motions = space.retract(space.identity(), step[:-2].reshape(-1, space.dim))
        moved = space.compose(motions, np.array(list(self._states.values())))
        self._states = dict(zip(self._states, moved, strict=True))
        self.bias += step[-2:]

    def _mounted(
        self, name: str | None, detection: Detection, is_sensor: bool, is_base: bool = False
    ) -> Array | None:
        """Return the spatial pose of one end of a reading, if it is known."""
        if name is None or name in self.fleet.landmarks:
            place = landmark_pose(self.fleet.landmarks[name]) if name else SPACE.identity()
            return SPACE.between(self.space.to_ros(self._origin), place)
        if name not in self._rows:
            return None
        stamp, stamps = detection.stamp or self._now, self._stamps[name]
        if (stamps and stamp > stamps[-1]) or (pose := self._pose(name, stamp)) is None:
            return None
        values, mount = self._values[name], []
        if isinstance(detection.measurement, Range) and values["antenna_position"]:
            mount = [*values["antenna_position"], 0.0, 0.0, 0.0]
        elif is_sensor and detection.frame == values["sensor_frame"]:
            mount = values["sensor_pose"]
        elif not (is_sensor or is_base or isinstance(detection.measurement, Range)):
            mount = values["marker_pose"]
        base = self.space.to_ros(pose)
        return SPACE.compose(base, spatial_pose(mount)) if mount else base

    def _pose(self, name: str, stamp: float) -> Array | None:
        """Return a node's pose at a stamp. Past its odometry, the last step goes on once more."""
        space, stamps, poses = self.space, self._stamps[name], self._odometry[name]
        if not self._values[name]["odometry_topic"]:
            return self._states[name]
        if len(stamps) < 2 or stamp < stamps[0]:
            return None
        k = bisect_left(stamps, stamp, 1, len(stamps) - 1)
        share = min((stamp - stamps[k - 1]) / (stamps[k] - stamps[k - 1]), 2.0)
        odometry = space.retract(poses[k - 1], share * space.local(poses[k - 1], poses[k]))
        return space.compose(self._states[name], odometry)

    def _add_noise(self, name: str, pose: Array, covariance: Array) -> None:
        """Add a covariance that is on a pose's own axes."""
        rows, to_map = self._rows[name], self.space.adjoint(pose)
        self._covariance[rows, rows] += to_map @ covariance @ to_map.T

    def _diagonal(self, position: float, rotation: float) -> Array:
        axes = self.space.axes
        return np.diag([position] * axes + [rotation] * (self.space.dim - axes))


def _inflation(innovation: Array, predicted: Array, dof: int) -> float:
    """Return 1/weight of a whitened reading, by reweighting it on the residual that it leaves."""
    variances, axes = np.linalg.eigh(predicted)
    squares, scale = (innovation @ axes) ** 2, dof + 4.7
    inflation = 1 + squares @ (1 / (variances + 1)) / scale
    for _ in range(3):
        inflation = 1 + squares @ (inflation / (variances + inflation)) ** 2 / scale
    return float(inflation)


def _linearize(measurement: Measurement, sensor: Array, marker: Array) -> tuple[Array, Array]:
    """Return the predicted less the measured value, and its slope in the marker's error ξ."""
    if isinstance(measurement, RelativePose):
        residual, _, slope = SPACE.linearize(sensor, marker, measurement.value)
        return residual, slope @ SPACE.adjoint(SPACE.inverse(marker))
    turn, (x, y, z) = SPACE.rotation(sensor), marker[:3].tolist()
    point = (marker[:3] - sensor[:3]) @ turn
    slope = turn.T @ np.array([[1, 0, 0, 0, z, -y], [0, 1, 0, -z, 0, x], [0, 0, 1, y, -x, 0]])
    if isinstance(measurement, RelativePoint):
        return point - measurement.value, slope
    x, y, z = point.tolist()
    level, distance = max(math.hypot(x, y), 1e-9), max(math.hypot(x, y, z), 1e-9)
    if isinstance(measurement, Range):
        return distance - measurement.value, point[None] / distance @ slope
    if not isinstance(measurement, RangeAndBearing):
        raise NotImplementedError(f"the central filter takes no {type(measurement).__name__}")
    residual = np.array([distance, math.atan2(y, x), math.atan2(z, level)]) - measurement.value
    residual[1] = math.remainder(residual[1], math.tau)
    rise = np.array([-x * z, -y * z, level**2]) / (level * distance**2)
    return residual, np.array([point / distance, [-y / level**2, x / level**2, 0], rise]) @ slope
