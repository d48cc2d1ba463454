"""A node's own keyframes: made often, and kept only on ground that the map does not know well."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.poses.aligned import Detected
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.mapping.atlas import CONFIRMED
from grds_ros.mapping.keyframe import MAX_ROWS, Keyframe, Sightings
from grds_ros.mapping.merging import merged
from grds_ros.smoother.factors import Factors
from grds_ros.smoother.search import KNOWN_SIGMAS
from grds_ros.smoother.window import Drift

SPANS = 0.3, 2.0
"""The least and the most seconds of readings in a keyframe."""
CELL = 2.0
"""Metres: the side of a patch of ground."""
VIEWS = 10
"""A patch is known well once the fleet has so many keyframes there, and a landmark after twice as
many. A device that stands still keeps so many of each landmark."""
MARGIN = 3
"""Keyframes that are kept before and after what is wholly new. They tie it to the known ground."""
MAX_LABELS = 10_000
"""Whose readings are counted. A detector's false ids have no end."""


class Draft(NamedTuple):
    """A keyframe that may be kept."""

    at: Drift
    cell: str
    span: float
    seen: Sightings


class Recorder:
    """Feed it readings and odometry, `close` a keyframe when that is due, and `select`."""

    def __init__(self, space: PoseSpace, is_still: bool) -> None:
        self.times: list[float] = []
        """Of the readings that wait."""
        self.length = 0
        """How many keyframes of this segment were kept."""
        self._space, self._is_still = space, is_still
        self._still = Drift(space.identity(), (0.0, 0.0), np.zeros((space.dim,) * 2))
        self._seen = Sightings.of(Factors(space))
        self._sources: list[object] = []
        self._odometry: deque[Drift] = deque([self._still] * is_still, maxlen=200)
        self._sightings: Counter[str] = Counter()
        self._views: dict[object, float] = {}
        self._spare: deque[Draft] = deque(maxlen=MARGIN)
        self._trailing = 0
        self._blurred_at = math.inf
        self._is_unbroken = True
        """Whether no keyframe was dropped since the last that was kept."""
        self._last = self._still

    def drive(self, drift: Drift | None) -> None:
        """Take the odometry now."""
        if drift and not (self._odometry and self._odometry[-1].variances == drift.variances):
            self._odometry.append(drift)

    def see(self, rows: Factors, detections: Sequence[Detected]) -> None:
        """Take readings. Those of neighbours are left out."""
        chosen = [k for k, each in enumerate(detections) if each.source.peer is None]
        if not chosen:
            return
        ours = [detections[k] for k in chosen]
        seen = Sightings.of(rows[np.array(chosen)])._replace(
            labels=["map" if each.is_absolute else each.source.label for each in ours],
            unknown=np.array([float(each.source.mapped) for each in ours]),
            tilts=np.array([each.tilt(self._space) for each in ours]).reshape(-1, SPACE.size),
        )
        self._seen = self._seen.then(seen)
        self._blurred_at = min(self._blurred_at, _blurred_at(seen.rows))
        self._sources += (each.source for each in ours)
        self.times += (each.time for each in ours)
        if len(self._sightings) > MAX_LABELS:
            self._sightings = Counter(dict(self._sightings.most_common(MAX_LABELS // 2)))
        self._sightings.update(each.source.label for each in ours if not each.is_absolute)

    def is_due(self, age: float) -> bool:
        """Return whether to `close`, given the age of the oldest reading that waits."""
        drift = sum(self._odometry[-1].variances) if self._odometry else 0.0
        return age >= SPANS[0 if drift > self._blurred_at else 1]

    def know(self, keyframe: Keyframe) -> None:
        """Count a keyframe of any node. One of under a second counts as a part of one."""
        seen, weight = keyframe.seen, min(max(keyframe.span, SPANS[0]), 1.0)
        for key in {(keyframe.cell,), *seen.labels, *_keys(keyframe.cell, seen)}:
            self._views[key] = self._views.get(key, 0.0) + weight

    def interrupt(self) -> None:
        """Begin a new segment: the odometry does not tell how the node came here."""
        self._clear()
        self._spare.clear()
        self._odometry.clear()
        self._odometry.extend([self._still] * self._is_still)
        self.length = self._trailing = 0

    def close(
        self, age: float, misfits: set[str], to_map: Array | None, place: str
    ) -> Draft | None:
        """Return the waiting readings, about the moment in their middle.

        `misfits` are the labels that the node's estimate rejects, and `to_map` is its map←odom.
        Without that the ground has only the node's own name for it, `place`.
        """
        space, seen, sources = self._space, self._seen, self._sources
        self._clear()
        if not self._odometry:
            return None
        rows, drifts = seen.rows, seen.rows.drifts()[0].clip(0.0)
        middle = np.median(drifts)
        at = min(self._odometry, key=lambda each: abs(sum(each.variances) - middle))
        while self._odometry[0] is not at:
            self._odometry.popleft()
        own, other = rows.by_end(rows.near, rows.far)
        rows.near[:], rows.far[:] = rows.by_end(space.between(at.pose, own), other)
        gathered = np.subtract(self._odometry[-1].variances, at.variances)
        mix = gathered / gathered.sum() if gathered.any() else np.full(2, 0.5)
        seen.variances[:] = np.abs(drifts - sum(at.variances))[:, None] * mix
        seen = seen._replace(fits=np.array([float(name not in misfits) for name in seen.labels]))
        seen = merged(seen, np.array(list(map(sources.index, sources))), self._is_still)
        seen.rows.share[:] /= VIEWS if self._is_still else 1
        base = at.pose if to_map is None or self._is_still else space.compose(to_map, at.pose)
        cell = ",".join(str(math.floor(x / CELL)) for x in base[: space.axes].tolist())
        return Draft(at, place * (to_map is None or self._is_still) + cell, round(age, 2), seen)

    def select(self, draft: Draft) -> Iterator[tuple[Draft, bool, Array]]:
        """Yield the keyframes to keep, each with its `follows` and its `covariance`."""
        seen, views = draft.seen, self._views
        is_new = np.array([views.get(key, 0) < VIEWS for key in _keys(draft.cell, seen)])
        # A false id is seldom seen thrice. Fixes alone make no map.
        counts = np.array([self._sightings[name] for name in seen.labels])
        is_sure = (counts >= CONFIRMED / 2) | ((counts > 0) & (seen.unknown == 0))
        order = np.argsort(~is_new, kind="stable")[: is_new.sum() if self._is_still else None]
        self._spare.append(draft._replace(seen=seen.only(order[: MAX_ROWS - 1])))
        known = np.array([views.get(name, 0) / 2 for name in seen.labels])
        known = np.minimum(known, views.get((draft.cell,), 0))
        if self._is_still:
            self._trailing = int((is_new & is_sure).any())
        elif (is_sure & ((known == 0) | (is_new & (seen.fits == 0)))).any():
            self._trailing = MARGIN + 1
        else:
            self._trailing -= 1
            if self._trailing <= 0 and (is_sure & (known < VIEWS)).any():
                self._is_unbroken &= len(self._spare) == 1
                self._spare, self._trailing = deque([self._spare[-1]], MARGIN), 1
        while self._trailing > 0 and self._spare:
            space, draft = self._space, self._spare.popleft()
            to_base = space.inverse_adjoint(draft.at.pose)
            covariance = to_base @ (draft.at.covariance - self._last.covariance) @ to_base.T
            # After a long way its error is no longer linear, and the landmarks know better.
            is_linear = covariance.diagonal()[space.axes :].max() < KNOWN_SIGMAS[1] ** 2
            follows = self.length > 0 and bool(is_linear or self._is_unbroken)
            self._last, self.length = draft.at, self.length * follows + 1
            self._is_unbroken = True
            yield draft, follows, covariance * follows
        self._is_unbroken &= len(self._spare) < MARGIN

    def _clear(self) -> None:
        self._seen, self._sources, self.times = Sightings.of(Factors(self._space)), [], []
        self._blurred_at = math.inf


def _blurred_at(rows: Factors) -> float:
    """Return the drift at which odometry would blur the merging of some readings as noise does.

    Half of the drift is of the heading, whose lever is the distance to what is seen. A keyframe
    lies in the middle of its readings.
    """
    axes = rows.space.axes
    sharpness = (rows.root[..., :axes] ** 2).sum(axis=(1, 2)) / axes
    levers = 1 + (rows.numbers[:, :axes] ** 2).sum(axis=1) * (rows.as_target == 0)
    limits = rows.drifts()[0] + 4 / np.maximum(sharpness * levers, 1e-9)
    return float(np.median(limits)) if rows.moves.any() else math.inf


def _keys(cell: str, seen: Sightings) -> list[tuple[str, str, bool]]:
    return [(name, cell, bool(fits)) for name, fits in zip(seen.labels, seen.fits, strict=True)]
