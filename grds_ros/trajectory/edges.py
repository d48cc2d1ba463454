"""The edges of a pose graph, held in arrays, and the keys that name its poses."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from grds_ros.geometry.spaces import Array, Indices, Mask, Space

Keys = NDArray[np.int64]
"""A pose's key is its robot's number in the upper 32 bits, and its index in the lower."""

MAX_INDEX = 2**32 - 1

ORIGIN = 0
"""The key of the map's origin, which every robot shares. A prior is an edge from it."""


def robot_number(name: str) -> int:
    """Return a robot's number, from 1 to 2³¹ − 1. It is a hash, so no one has to hand them out."""
    return 1 + zlib.crc32(name.encode()) % (2**31 - 1)


def keys_of(name: str, indices: ArrayLike) -> Keys:
    """Return the keys of some of a robot's poses."""
    return (robot_number(name) << 32) + np.asarray(indices, dtype=np.int64)


def owners(keys: Keys) -> Keys:
    """Return the numbers of the robots that own some poses."""
    return keys >> 32


def find(known: Keys, wanted: Keys) -> tuple[Indices, Mask]:
    """Return the places of `wanted` in the sorted `known`, and whether each is there at all."""
    if not len(known):
        return np.zeros(wanted.shape, dtype=np.intp), np.zeros(wanted.shape, dtype=bool)
    places = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    return places, known[places] == wanted


class Loss(IntEnum):
    """How far an edge is believed. `screening.py` moves a loop closure through these."""

    QUADRATIC = 0
    IGNORED = 1
    CAUCHY = 2
    TRUNCATED = 3


@dataclass(frozen=True, eq=False)
class Edges:
    """value ≈ source⁻¹·target, for m edges. With e the residual, each costs eᵀΩe + 2·forceᵀe."""

    ends: Keys
    """(m, 2) source and target."""
    values: Array
    """(m, size)"""
    information: Array
    """(m, dim, dim) Ω, on the target's axes."""
    losses: NDArray[np.uint8]
    """(m,) of `Loss`."""
    forces: Array
    """(m, dim) zero for a measurement. A spring of a summary is under load even at e = 0."""

    @classmethod
    def measured(cls, ends: Keys, values: Array, information: Array, trusted: Mask) -> "Edges":
        """Return measurements. One that is not `trusted`, as odometry is, may be false."""
        losses = np.where(trusted, Loss.QUADRATIC, Loss.IGNORED).astype(np.uint8)
        return cls(ends, values, information, losses, np.zeros(information.shape[:2]))

    @classmethod
    def empty(cls, space: Space) -> "Edges":
        """Return no edges."""
        ends, square = np.zeros((0, 2), dtype=np.int64), np.zeros((0, space.dim, space.dim))
        return cls.measured(ends, np.zeros((0, space.size)), square, np.zeros(0, dtype=bool))

    @classmethod
    def joined(cls, groups: Iterable["Edges"]) -> "Edges":
        """Return the edges of one group or more, in order."""
        return cls(*map(np.concatenate, zip(*(group.arrays() for group in groups), strict=True)))

    def arrays(self) -> list[NDArray]:
        """Return the fields in order."""
        return [getattr(self, field.name) for field in fields(self)]

    def marks(self) -> NDArray[np.void]:
        """Return (m,) strings of bytes, which are equal for edges of the same ends and value."""
        # Rounding to a micrometre hides that a value has been normalised twice.
        rounded = np.round(self.values, 6) + 0.0
        rows = np.hstack([self.ends, rounded.view(np.int64)])
        return np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}")[:, 0]

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, rows: Mask | Indices | slice) -> "Edges":
        return Edges(*(array[rows] for array in self.arrays()))
