"""The front end for poses, with ranges and bearings that come alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from grds_ros.frontend.base import Neighbour, View
from grds_ros.frontend.clock import SteadyClock
from grds_ros.frontend.poses.aligned import TimeAligned
from grds_ros.frontend.poses.front_end import PoseFrontEnd
from grds_ros.frontend.poses.matching import INITIAL_POSE
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.frontend.ranges.belief import SHARPER, Belief, intersect, inverse_of
from grds_ros.frontend.ranges.locator import Locator, Told
from grds_ros.frontend.ranges.report import Device, Placement, Report, split
from grds_ros.frontend.ranges.sights import (
    BEARING,
    ELEVATION,
    HAS_OFFSET,
    HAS_SCALE,
    Key,
    key_of,
    table,
)
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.graph.frames import ANCHORS_FRAME, NO_FRAME
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.bearing import Bearing
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.range import Range
from grds_ros.measurements.sightline import Sightline, moved

STEP = 0.19
"""Seconds between two steps, at least: 5 Hz at the usual rates. Each link gives one reading a step,
the median, so the cost does not grow with the radios' rate."""
MAX_BATCH = 64
"""Readings of one link that are held for a step."""
CONSULT_PERIOD = 1.0
"""Seconds between two looks at what the agent has made of the detections of neighbours."""
NO_HEADING = 100.0
"""The variance, in rad², that is stated for the heading of a radio that stands still."""
REFUSED = 0.5
"""A link is named as rejected when this share of its readings is."""


@dataclass(frozen=True)
class RangeSettings:
    """Named as the parameters. None is a number that was not given."""

    id: str
    offset: float | None = None
    scale: float | None = None
    antenna: Sequence[float] | None = None
    fixed: bool = False
    """Whether the node is a fixed anchor."""


class RangeFrontEnd(PoseFrontEnd):
    """It is the plain front end until the node measures a range or a bearing, or is sighted by one.

    A range has rank one and mirror minima, so it cannot be condensed to a link's factor. What all
    of the neighbourhood's ranges say of this node reaches the agent as its prior instead.
    """

    def __init__(self, space: PoseSpace, settings: PoseSettings, ranges: RangeSettings) -> None:
        super().__init__(space, settings)
        self._ranges, self._key = ranges, key_of(ranges.id)
        self._antenna = np.array(ranges.antenna or (0.0, 0.0, 0.0))
        self._locator: Locator | None = None
        self._clock = SteadyClock(longest_step=1.0)
        self._names: dict[Key, str] = {}
        self._heard: dict[str, list[float]] = {}
        self._batches: dict[tuple[str, int], list[tuple[Sightline, float]]] = {}
        self._newest: dict[tuple[str, int], tuple[float, bytes]] = {}
        self._sights: list[list[float]] = []
        self._report: list[float] = []
        self._stated: Belief | None = None
        self._prior: Difference | None = None
        self._ranged_view = View()
        self._agent = np.zeros((space.dim, space.dim)), NO_FRAME
        self._step_at = self._consult_at = -math.inf
        self._jumps, self._is_linked, self._has_radio = 0, False, False

    def add(self, target: str, measurement: Measurement, stamp: float = 0.0) -> None:
        if not isinstance(measurement, Sightline):
            super().add(target, measurement, stamp)
            return
        self._wake()
        link, reading = (target, self._kind(measurement)), (stamp, measurement.value.tobytes())
        if stamp and self._newest.get(link) == reading:
            return  # It was sent again.
        self._newest[link] = reading
        if isinstance(measurement, Range) and measurement.biased:
            self._has_radio = True
            if self._ranges.antenna is None:
                self._antenna = measurement.near
            measurement = replace(measurement, near=self._antenna)
        batch = self._batches.setdefault(link, [])
        batch.append((measurement, stamp))
        del batch[:-MAX_BATCH]

    def set_initial_pose(self, pose: Measurement) -> None:
        super().set_initial_pose(pose)
        self._leave()

    def view(self, now: float, estimate: Array | None, neighbours: Mapping[str, Neighbour]) -> View:
        if self._locator is None:
            return super().view(now, estimate, neighbours)
        self._clock.advance(now)
        is_due = self._clock.seconds >= self._step_at
        if is_due:
            self._pass_medians()
        view = super().view(now, estimate, neighbours)
        self._is_linked = any(p in view.links or each.reading for p, each in neighbours.items())
        if is_due:
            self._step(self._locator, view, estimate)
        place, prior = self._locator.placement, self._prior
        if place is None or prior is None:
            return view
        has_jumped, self._jumps = self._jumps != self._locator.jumps, self._locator.jumps
        restart = prior.value if has_jumped and not (place.open and self._is_linked) else None
        if is_due and not place.open and self._lags(estimate, prior):
            restart = prior.value
        last = self._ranged_view
        if last.prior is not prior or last.restart is not restart or last.links is not view.links:
            self._ranged_view = View(view.links, prior, restart, place.frame)
        return self._ranged_view

    def base_pose(self, estimate: Array, covariance: Array) -> tuple[Array, Array] | None:
        """With no detections of neighbours, the filter's own covariance is the whole truth."""
        held = super().base_pose(estimate, covariance)
        if held is None or self._stated is None or self._is_linked:
            return held
        to_base = self.space.adjoint(self.space.between(held[0], estimate))
        return held[0], to_base @ self._stated.covariance @ to_base.T

    def peers(self) -> Sequence[str]:
        batched = (name for name, _ in self._batches if not self.is_landmark(name))
        return list(dict.fromkeys([*super().peers(), *batched, *self._partners()]))

    def forget(self, peer: str | None = None) -> None:
        super().forget(peer)
        self._batches = {k: v for k, v in self._batches.items() if peer not in (None, k[0])}
        self._newest = {k: v for k, v in self._newest.items() if peer not in (None, k[0])}
        if peer is None:
            self._leave()
        else:
            self._forget_radio(key_of(peer))

    def held(self) -> int:
        return super().held() + (len(self._locator.history) if self._locator else 0)

    def rejected(self) -> Sequence[str]:
        tracker = self._locator.tracker if self._locator else None
        links = tracker.unsound(self._clock.seconds) if tracker else {}
        names = (self._names.get(key) for key, share in links.items() if share > REFUSED)
        return [*super().rejected(), *filter(None, names)]

    def faults(self) -> Sequence[str]:
        fault = self._locator.fault if self._locator and self._stated else ""
        return [*super().faults(), *filter(None, [fault])]

    def anchors(self) -> bool:
        place = self._place
        return place.frame.id == ANCHORS_FRAME if place else super().anchors()

    def depth(self) -> int:
        """A settled place has been confirmed by many ranges."""
        return 0 if self._place and self.anchors() and not self.faults() else super().depth()

    def remembers(self) -> bool:
        return super().remembers() and self._place is None

    def hear_self(self, covariance: Array, frame: int) -> None:
        super().hear_self(covariance, frame)
        self._agent = covariance, frame

    def motion(self) -> Sequence[float]:
        return [*self._report, *super().motion()] if self._report else super().motion()

    def hear_motion(self, peer: str, motion: Sequence[float]) -> None:
        numbers, rest = split(motion)
        is_news = len(numbers) and list(numbers) != self._heard.get(peer)
        report = Report.decode(self.space, key_of(peer), numbers) if is_news else None
        super().hear_motion(peer, rest)
        if report and (self._locator or self._key in report.sights["target"]):
            self._has_radio |= bool((report.sights["kind"] < BEARING).any())
            self._heard[peer], self._names[key_of(peer)] = list(numbers), peer
            self._wake().neighbourhood.hear(key_of(peer), report, self._clock.seconds)

    def range_bias(self) -> dict[str, float]:
        """Return the radios' offset and scale with their sigmas, or nothing before ranges tell."""
        place, found = self._place, {}
        if place is None or place.open or not self._has_radio:
            return {}
        for axis, name in enumerate(("offset", "scale")):
            given, variance = getattr(self._ranges, name), place.bias.covariance[axis, axis]
            found[name] = float(axis + place.bias.mean[axis]) if given is None else given
            found[f"{name}_sigma"] = math.sqrt(max(variance, 0.0)) if given is None else 0.0
        return found

    @property
    def _place(self) -> Placement | None:
        return self._locator.placement if self._locator and self._stated else None

    def _wake(self) -> Locator:
        if self._locator is None:
            self._locator = Locator(self.space, self._key, self._device(), self.settings.robust)
        return self._locator

    def _leave(self) -> None:
        self._stated = self._prior = None
        if self._locator:
            self._locator.leave()

    def _device(self) -> Device:
        odometry, base = self._matcher.odometry, np.zeros(3)
        if odometry.pose is not None:
            base[: self.space.axes] = odometry.pose[: self.space.axes]
        life, variances = self._matcher.reset_count, odometry.track.variances
        return Device(life, self.settings.moving, self._antenna, base, variances)

    def _partners(self) -> list[str]:
        """Return the neighbours that report on their radios. It goes on listening to them."""
        return (
            [self._names[key] for key in self._locator.neighbourhood.reports]
            if self._locator
            else []
        )

    def _forget_radio(self, key: Key) -> None:
        self._heard.pop(self._names.pop(key, ""), None)
        if self._locator:
            self._locator.neighbourhood.forget(key)

    def _kind(self, measurement: Sightline) -> int:
        if isinstance(
            measurement, Bearing
        ):  # On the sensor's axes, only an elevation grows upwards.
            seen = measurement.origin.raw if measurement.origin else measurement
            return ELEVATION if seen.value[5] else BEARING
        if not (isinstance(measurement, Range) and measurement.biased):
            return 0
        return HAS_OFFSET * (self._ranges.offset is None) + HAS_SCALE * (self._ranges.scale is None)

    def _pass_medians(self) -> None:
        """Hand each link's median range, or its newest bearing, to the matcher."""
        batches, self._batches = self._batches, {}
        for (target, kind), batch in batches.items():
            if kind < BEARING:
                batch.sort(key=lambda each: each[0].value[0])
            self._matcher.add(target, *batch[(len(batch) - 1) // 2 if kind < BEARING else -1])

    def _take(self, peer: str | None, reading: TimeAligned) -> None:
        if isinstance(reading.measurement, Sightline):
            self._sights.append(self._sight(reading, reading.measurement))
        else:
            super()._take(peer, reading)

    def _sight(self, reading: TimeAligned, seen: Sightline) -> list[float]:
        """Return a row of SIGHT. A range ends at the peer's antenna, and not at its marker."""
        assert reading.detected is not None
        key, far = key_of(reading.label, self.is_landmark(reading.label)), seen.far
        self._names[key] = reading.label
        kind, variance = self._kind(seen), 1 / float(seen.information[0, 0])
        if not isinstance(seen, Range):
            return [self._key, key, kind, 0.0, variance, *seen.near, *far, *seen.value]
        value = float(seen.value[0])
        if seen.biased:
            value = (value - (self._ranges.offset or 0.0)) / (self._ranges.scale or 1.0)
            if report := self._wake().neighbourhood.reports.get(key):
                marker, place = cast(Range, reading.detected.seen).far, reading.detected.other.pose
                antenna = marker if marker.any() else report.device.antenna
                far = antenna if place is None else moved(self.space, place, antenna)
        return [self._key, key, kind, value, variance, *seen.near, *far, *[0.0] * 6]

    def _step(self, locator: Locator, view: View, estimate: Array | None) -> None:
        seconds = self._clock.seconds
        self._step_at = seconds + STEP
        for key in locator.neighbourhood.gone(seconds):
            self._forget_radio(key)
        told = self._told(locator, view, estimate)
        sights, self._sights = table(self._sights), []
        report = locator.step(seconds, self._device(), sights, told, self._ranges.fixed)
        self._report = report.encode()
        if locator.tracker:  # The filter has taken it in, and knows better how it has aged.
            self._map.keep(lambda reading: reading.label != INITIAL_POSE)
        detected = view.prior if super().anchors() and not super().remembers() else None
        self._state(locator, detected)

    def _told(self, locator: Locator, view: View, estimate: Array | None) -> list[Told]:
        """Return what the detections say: of the map, and through the agent, of neighbours."""
        (covariance, frame), place, told = self._agent, locator.placement, []
        if view.prior is not None and super().anchors() and not super().remembers():
            told.append(Told(view.prior, ANCHORS_FRAME))
        if estimate is None or not (self._is_linked or self._ranges.fixed):
            return told
        if self._clock.seconds < self._consult_at:
            return told
        self._consult_at = self._clock.seconds + CONSULT_PERIOD
        if place and place.frame.id != frame:  # Detections have taken the agent to a better frame.
            self._leave()
        elif place and not self._links_know_better(4.0 if place.open else SHARPER):
            return told
        return [*told, Told(Difference(estimate, inverse_of(covariance)), frame)]

    def _links_know_better(self, factor: float) -> bool:
        """Return whether the agent is surer than the prior. If not, its links only echo that."""
        if self._stated is None:
            return True
        ratios = np.linalg.eigvals(inverse_of(self._agent[0]) @ self._stated.covariance)
        return bool(ratios.real.max() > factor)

    def _lags(self, estimate: Array | None, prior: Difference) -> bool:
        """Stiff links to neighbours that only follow this node hold it back for many ticks."""
        if estimate is None or not self._is_linked:
            return False
        step = self.space.local(estimate, prior.value)
        return float(step @ prior.information @ step) > 1 and not self._links_know_better(SHARPER)

    def _state(self, locator: Locator, detected: Difference | None) -> None:
        """Make the locator's place the agent's prior, with what it has left out of `detected`."""
        place, axes = locator.placement, self.space.axes
        if place is None or self._ranges.fixed:
            self._stated = self._prior = None
            return
        mean, covariance = place.pose.mean, place.pose.covariance.copy()
        if not locator.is_oriented and covariance[axes:, axes:].trace() < 1e-9:
            # The base is anywhere on a circle about the antenna.
            covariance[:axes, :axes] += np.eye(axes) * np.sum(self._antenna[:axes] ** 2)
            covariance[axes:, axes:] = NO_HEADING * np.eye(self.space.dim - axes)
        if detected is not None and not (locator.tracker and locator.is_oriented):
            gain, added = intersect(covariance, detected.information)
            mean = self.space.retract(mean, gain @ self.space.local(mean, detected.value))
            covariance = inverse_of(inverse_of(covariance) + added)
        stated = self._stated
        if stated is None or (stated.mean != mean).any() or (stated.covariance != covariance).any():
            self._stated, self._prior = (
                Belief(mean, covariance),
                Difference(mean, inverse_of(covariance)),
            )
