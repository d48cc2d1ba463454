"""Joins a window's calibration to a device's sensors, and says what it has found."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from grds_ros.frontend.poses.aligned import Detected
from grds_ros.frontend.poses.matching import Matcher
from grds_ros.frontend.poses.misfit import Ends, Where
from grds_ros.frontend.poses.track import Place
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.range import is_mounted
from grds_ros.smoother.calibration import MARKER, ODOMETRY, SENSOR, remount
from grds_ros.smoother.factors import Factors
from grds_ros.smoother.smoother import Smoother

POSE_AXES = "x", "y", "z", "roll", "pitch", "yaw"
SCALES = "distance", "turn"
PLAUSIBLE = 3.0
"""Sigmas of the prior. Further off, a wiring mistake is the likelier cause."""


class Calibrator:
    """With nothing to calibrate it only marks rows, for the neighbours that do."""

    def __init__(self, smoother: Smoother, matcher: Matcher) -> None:
        self.sensor = ""
        self.frames: set[str] = set()
        """The frame that is calibrated, and those of detections that move with it."""
        self._smoother, self._window, self._matcher = smoother, smoother.window, matcher
        matcher.timing.remount = self._remount
        self._sensor_pose, self._is_base = SPACE.identity(), True

    def add_frame(self, frame: str, sensor: str, stated: Array | None) -> None:
        """Take the detections in a frame as those of `sensor`, which is stated at base←sensor."""
        self.sensor, self._sensor_pose = sensor, SPACE.identity() if stated is None else stated
        self.frames.add(frame)
        self._is_base = stated is None

    def prepare(self, rows: Factors, detections: Sequence[Detected]) -> None:
        """Mark the rows of new detections, and have the odometry follow the scales so far."""
        for k, each in enumerate(detections):
            if each.is_absolute or not is_mounted(each.passed.measurement):
                rows.at_base[k] = 1.0
            elif each.source.sensor in self.frames:
                rows.by_sensor[k] = 1.0
        window, axes = self._window, rows.space.axes
        if not (calibration := window.calibration):
            return
        calibration.pivots = {part: self._stated(part)[:axes] for part in (SENSOR, MARKER)}
        if place := calibration.places.get(ODOMETRY):
            learnt = np.where(window.shown, window.bias, window.bias_centre)[place]
            self._matcher.odometry.learnt_scales = 1 + learnt

    def remounted(self, rows: Factors) -> Factors:
        """Return rows as the calibration so far has them, for those who keep them for good."""
        if mountings := self._window.mountings():
            rows = Factors(rows.space, rows.table.copy())
            remount(rows, np.zeros(len(rows), dtype=np.intp), mountings, [])
        return rows

    def faults(self) -> list[str]:
        """Name the parts that have gone further than a calibration explains."""
        window = self._window
        return [
            f"its {part} is much further off than calibrate allows: check frames, axes and units"
            for part, place in (window.calibration.places.items() if window.calibration else ())
            if (np.abs(window.bias) > PLAUSIBLE * window.bias_sigmas)[place].any()
        ]

    def report(self) -> dict[str, dict[str, Any]]:
        """Return each part's `value`, its `sigmas` by axis, and the axes that are `unobserved`."""
        window, space, found = self._window, self._window.space, {}
        if not (calibration := window.calibration):
            return {}
        for part, place in calibration.places.items():
            if part == SENSOR and not self.frames:  # Not even its stated pose is known.
                continue
            sigmas = np.sqrt(window.bias_variances[place])
            if part == ODOMETRY:
                stated = self._matcher.odometry.stated_scales
                names, value = list(SCALES), (stated * (1 + window.bias[place])).tolist()
                sigmas = sigmas * stated
            else:
                correction = space.to_ros(calibration.correction(part, window.bias)[0])
                names = [POSE_AXES[axis] for axis in space.ros_axes]
                value = SPACE.compose(correction, self._stated(part)).tolist()
            found[part] = {
                **({"frame": "" if self._is_base else self.sensor} if part == SENSOR else {}),
                "value": value,
                "sigmas": dict(zip(names, sigmas.tolist(), strict=True)),
                "unobserved": [n for n, s in zip(names, window.shown[place], strict=True) if not s],
            }
        return found

    def _remount(self, label: str, seen: Measurement, ends: Ends) -> Ends:
        """A wrong mounting misfits in every turn, and would pass for a wrong clock.

        So would wrong scales. Until they are followed, the odometry counts as unknown.
        """
        calibration = self._window.calibration
        if calibration and not self._window.shown[calibration.places.get(ODOMETRY, slice(0))].all():
            return ends._replace(own=lambda stamp: None)
        system, peers, own = self._smoother.system, self._smoother.peers, self._window.mountings()
        if own and (seen.origin.frame if seen.origin else "") in self.frames:
            ends = ends._replace(own=self._moved(ends.own, own.poses[0]))
        if (
            system
            and label in peers
            and (its := system.others.neighbours[peers.index(label)].mountings)
        ):
            ends = ends._replace(other=self._moved(ends.other, its.poses[1]))
        return ends

    def _moved(self, where: Where, correction: Array) -> Where:
        def moved(stamp: float) -> Place | None:
            if (place := where(stamp)) is None or place.pose is None:
                return place
            return place._replace(pose=self._window.space.compose(place.pose, correction))

        return moved

    def _stated(self, part: str) -> Array:
        return self._sensor_pose if part == SENSOR else np.array(self._matcher.marker)
