"""The one interface of all that a sensor can tell: a value, its noise, and a residual.

A measurement joins two variables, *source* and *target*, through z = source⁻¹·target alone (for
vectors, target − source). It costs eᵀΩe, for its residual e(z) and its information Ω.

Residuals broadcast over leading axes, so all factors of one kind are evaluated together.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.geometry.checks import to_pose
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Space


class Residual(NamedTuple):
    """e(z·Exp(δ)) ≈ value + jacobian·δ."""

    value: Array
    """(dof,)"""
    jacobian: Array
    """(dof, dim)"""


class Origin(NamedTuple):
    """Where a measurement came from, so that a mistake can be traced to its sensor."""

    topic: str
    frame: str
    """The sensor's, or empty if the message names none."""
    raw: "Measurement"
    """As the sensor gave it."""
    mount: Array | None
    """base←sensor, or None if they are the same."""


@dataclass(frozen=True, eq=False)
class Measurement(ABC):
    """As a sensor gives it, the source is the sensor and the target a marker, both in SE(3)."""

    value: Array
    information: Array
    """(dof, dof) the inverse covariance of the residual, zero on an axis that was not measured."""
    origin: Origin | None = field(default=None, kw_only=True, repr=False)
    """Set by the intake. What is derived from a measurement has none."""

    is_complete: ClassVar[bool] = False
    """Whether `value` is z itself, so that one such measurement can start a node."""
    of_marker: ClassVar[bool] = True
    """Whether the target is the marker on a device, and not that device's base."""

    @abstractmethod
    def residual(self, space: Space, z: Array) -> Residual:
        """Return the predicted less the measured value at `z`, and its Jacobian in z's step."""

    @property
    def dof(self) -> int:
        """How many numbers were measured."""
        return int(self.information.shape[-1])

    @abstractmethod
    def attached(self, space: Space, source: Array | None, target: Array | None) -> "Measurement":
        """Return the same measurement between the parents of its two ends.

        `source` and `target` are the ends' poses in those parents, such as base←sensor and
        base←marker, or None for an end that stays. The residual is e(source⁻¹·z·target).
        """

    def in_space(self, space: PoseSpace) -> "Measurement":
        """Return a spatial measurement as one between states. Planar ones are level, at z = 0."""
        return self

    def numbers(self) -> Array:
        """Return all that `residual` needs, flat."""
        return self.value

    @classmethod
    def stacked(cls, space: PoseSpace, numbers: Array) -> "Measurement":
        """Return many measurements as one, given their (m, any) `numbers` padded with zeros."""
        return cls(numbers[:, : space.size], np.empty(0))

    def mounted(
        self, sensor: ArrayLike | None = None, marker: ArrayLike | None = None
    ) -> "Measurement":
        """Return a spatial measurement between two bases, given base←sensor and base←marker."""
        if sensor is None and marker is None:
            return self
        return self.attached(
            SPACE,
            None if sensor is None else to_pose(sensor, "the mount"),
            None if marker is None else to_pose(marker, "the marker"),
        )

    def without_orientation(self) -> "Measurement":
        """Return what is left if the target's orientation is not known, as a landmark's may be."""
        return self
