"""The one interface of all that a sensor can tell: a value, its noise, and a residual.

A measurement joins two variables, *source* and *target*, through z = source⁻¹·target alone (for
vectors, target − source). It costs eᵀΩe, for its residual e(z) and its information Ω.

A new kind subclasses `Measurement` and writes `residual`. Mountings, odometry and planar states
then follow by the chain rule. A kind overrides the other methods only where it has a closed form.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.geometry.checks import to_pose
from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Space


class Residual(NamedTuple):
    """e(z·Exp(δ)) ≈ value + jacobian·δ."""

    value: Array
    """(dof,)"""
    jacobian: Array
    """(dof, dim)"""


class NormalForm(NamedTuple):
    """The cost near z, as (offset + δ)ᵀ·information·(offset + δ) at z·Exp(δ).

    All kinds have the same shapes in this form, so that one fit can mix them.
    """

    offset: Array
    """(dim,) a step that the residual amounts to: information·offset = JᵀΩe."""
    information: Array
    """(dim, dim) JᵀΩJ, which is singular if the measurement has fewer than dim numbers."""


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

    def linearize(self, space: Space, source: Array, target: Array) -> tuple[Array, Array, Array]:
        """Return the residual, and its Jacobians in the steps of the source and of the target.

        A step δ of the target is the same step of z. One of the source is the step −Ad(z⁻¹)·δ.
        """
        z = space.between(source, target)
        residual, jacobian = self.residual(space, z)
        return residual, -jacobian @ space.adjoint(space.inverse(z)), jacobian

    def normal_form(self, space: Space, z: Array, exact: bool = False) -> NormalForm:
        """Return the Gauss-Newton model of the cost at `z`. Unless `exact`, a kind may round it."""
        residual, jacobian = self.residual(space, z)
        weighted = jacobian.T @ self.information
        information = weighted @ jacobian
        return NormalForm(pseudo_inverse(information) @ (weighted @ residual), information)

    @classmethod
    def normal_forms(
        cls, space: Space, measurements: Sequence[Any], z: Array, exact: bool
    ) -> NormalForm:
        """Return the normal forms of several measurements of this kind, stacked."""
        forms = [each.normal_form(space, z, exact) for each in measurements]
        return NormalForm(*map(np.array, zip(*forms, strict=True)))

    def as_difference(self, space: Space, z: Array) -> tuple[Array, Array]:
        """Return a value of z that fits, and the information on it. What is open stays as in z."""
        if self.is_complete:
            return self.value, self.information
        value = space.retract(z, -self.normal_form(space, z).offset)
        return value, self.normal_form(space, value).information

    def attached(self, space: Space, source: Array | None, target: Array | None) -> "Measurement":
        """Return the same measurement between the parents of its two ends.

        `source` and `target` are the ends' poses in those parents, such as base←sensor and
        base←marker, or None for an end that stays. The residual is e(source⁻¹·z·target).
        """
        near, far = (space.identity() if end is None else end for end in (source, target))
        chain = space.adjoint(space.inverse(far))
        return self._through(space, lambda z: (space.between(near, space.compose(z, far)), chain))

    def reversed(self, space: Space) -> "Measurement":
        """Return the same measurement with source and target swapped: the residual is e(z⁻¹)."""
        return self._through(space, lambda z: (space.inverse(z), -space.adjoint(z)))

    def in_space(self, space: PoseSpace) -> "Measurement":
        """Return a spatial measurement as one between states. Planar ones are level, at z = 0."""
        chain = np.eye(SPACE.dim)[:, space.ros_axes]
        return self._through(SPACE, lambda z: (space.to_ros(z), chain))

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

    def point_pair(self) -> tuple[Array, Array] | None:
        """Return one point in the source's frame and in the target's, if that is what it says."""
        return None

    def _through(self, space: Space, inner: "Inner") -> "Measurement":
        return _Chained(self.value, self.information, self, space, inner)


Inner = Callable[[Array], tuple[Array, Array]]
"""Takes z to the argument of another measurement, and returns that map's Jacobian too."""


@dataclass(frozen=True, eq=False)
class _Chained(Measurement):
    """A measurement of a function of z."""

    measurement: Measurement
    space: Space
    inner: Inner

    def residual(self, space: Space, z: Array) -> Residual:
        argument, chain = self.inner(z)
        residual, jacobian = self.measurement.residual(self.space, argument)
        return Residual(residual, jacobian @ chain)


def normal_forms(
    space: Space, measurements: Sequence[Measurement], z: Array, exact: bool = False
) -> NormalForm:
    """Return the normal forms of measurements of any kinds, as (n, dim) and (n, dim, dim)."""
    places: dict[type[Measurement], list[int]] = {}
    for index, measurement in enumerate(measurements):
        places.setdefault(type(measurement), []).append(index)
    count, dim = len(measurements), space.dim
    offsets, information = np.empty((count, dim)), np.empty((count, dim, dim))
    for kind, rows in places.items():
        alike = [measurements[row] for row in rows]
        offsets[rows], information[rows] = kind.normal_forms(space, alike, z, exact)
    return NormalForm(offsets, information)
