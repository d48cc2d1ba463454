"""A keyframe with its readings of landmarks: what nodes share and save to build a map from."""

import json
from typing import Any, NamedTuple

import numpy as np

from grds_ros.errors import Refused
from grds_ros.geometry.checks import MAX_STATE
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.graph.ids import check_id
from grds_ros.measurements.kinds import KINDS
from grds_ros.smoother.factors import Factors

MAX_ROWS = 128
"""Of one keyframe."""
_EXACT = "near", "far", "numbers"
_ROUGH = "as_target", "kind", "dof", "share", "has_offset", "has_scale", "root"
"""The attributes of `Factors` that are kept. Places in UTM need all their digits."""


class Sightings(NamedTuple):
    """Readings from a keyframe's base. Each array has a row for each of `rows`."""

    rows: Factors
    """This end of each holds keyframe←base. The other holds its place, unless that is unknown."""
    labels: list[str]
    unknown: Array
    """1 where the landmark's place is to be estimated."""
    counts: Array
    """How many readings were merged."""
    fits: Array
    """1 where they agreed with the node's estimate, or it could not tell."""
    variances: Array
    """(m, 2) what odometry adds between the keyframe and the reading: see `Attached`."""
    tilts: Array
    """(m, 7) in the plane, a marker's height and tilt: see `aligned.tilt_of`."""

    def only(self, chosen: Indices) -> "Sightings":
        """Return the rows at some indices."""
        labels = [self.labels[k] for k in chosen]
        return Sightings(self.rows[chosen], labels, *(each[chosen] for each in self[2:]))

    def then(self, other: "Sightings") -> "Sightings":
        """Return the rows of both."""
        arrays = map(np.concatenate, zip(self[2:], other[2:], strict=True))
        return Sightings(self.rows + other.rows, self.labels + other.labels, *arrays)

    @classmethod
    def of(cls, rows: Factors, label: str = "") -> "Sightings":
        """Return single readings of what has a known place."""
        count = len(rows)
        ones, tilts = np.ones(count), np.tile(SPACE.identity(), (count, 1))
        return cls(rows, [label] * count, 0 * ones, ones, ones, np.zeros((count, 2)), tilts)


class Keyframe(NamedTuple):
    """It never changes. A node's keyframes are numbered from 0 in each of its lives."""

    author: int
    """Names that life. One that began later has a higher number."""
    number: int
    follows: bool
    """Whether odometry joins it to the one before. If not, it begins a segment."""
    is_surveyed: bool
    """Whether its fleet has anchors or landmarks that give the map its frame."""
    cell: str
    """The patch of ground that it was on."""
    span: float
    """The seconds over which its readings came."""
    odometry: Array
    """odom←base"""
    drift: float
    """The sum of the odometry's variances so far."""
    covariance: Array
    """(dim, dim) of the odometry since the one before, on this base's axes."""
    seen: Sightings

    def encode(self) -> str:
        """Return it as one line of JSON."""
        seen = self.seen
        rough = {name: getattr(seen.rows, name) for name in _ROUGH}
        rough |= dict(zip(seen._fields[2:], seen[2:], strict=True))
        fields = self._asdict() | {"labels": seen.labels}
        fields |= {name: _digits(each, 6) for name, each in rough.items()}
        fields |= {name: getattr(seen.rows, name).round(7).ravel().tolist() for name in _EXACT}
        fields |= {"odometry": self.odometry.tolist(), "covariance": _digits(self.covariance, 9)}
        del fields["seen"]
        return json.dumps(fields, separators=(",", ":"))

    @classmethod
    def decode(cls, space: PoseSpace, line: str) -> "Keyframe":
        """Undo `encode`, or raise InputError."""
        try:
            return _keyframe(space, json.loads(line))
        except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError):
            raise Refused("invalid value", f"it is no keyframe of an {space.name} map") from None


def _digits(numbers: Array, count: int) -> list[float]:
    return [float(f"{each:.{count}g}") if each else 0 for each in numbers.ravel().tolist()]


def _keyframe(space: PoseSpace, fields: dict[str, Any]) -> Keyframe:
    def array(name: str, *shape: int) -> Array:
        numbers = np.array(fields[name], dtype=float).reshape(shape)
        if not (np.abs(numbers) <= MAX_STATE).all():
            raise ValueError(name)
        return numbers

    labels, rows = list(fields["labels"]), Factors(space)
    for label in labels:
        check_id(label)
    count = len(labels)
    rows.table = np.zeros((min(count, MAX_ROWS), rows.width))
    for name in (*_ROUGH, *_EXACT):
        getattr(rows, name)[:] = array(name, count, *getattr(rows, name).shape[1:])
    rows.robust[:] = 1.0
    rows.near[:], rows.far[:] = space.normalize(rows.near), space.normalize(rows.far)
    columns = [array(name, count) for name in ("unknown", "counts", "fits")]
    columns += array("variances", count, 2), array("tilts", count, SPACE.size)
    seen = Sightings(rows, labels, *columns)
    is_sound = np.isin(rows.kind, range(len(KINDS))) & (rows.dof >= 1) & (rows.share > 0)
    author, number = int(fields["author"]), int(fields["number"])
    if not is_sound.all() or (seen.variances < 0).any() or min(author, number) < 0:
        raise ValueError
    return Keyframe(
        author,
        number,
        bool(fields["follows"]) and number > 0,
        bool(fields["is_surveyed"]),
        str(fields["cell"]),
        abs(float(array("span"))),
        space.normalize(array("odometry", space.size)),
        float(array("drift")),
        array("covariance", space.dim, space.dim),
        seen,
    )
