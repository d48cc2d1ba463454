"""Is there a plausible fault that explains the readings better than noise and drift do?

A wrong mounting or scale need not leave large residuals: the window bends to follow it, and takes
the difference for drift. But drift has no preferred direction, and a fault has. So each fault θ is
a few more columns F of the window's Jacobian J, and one solve gives its size and its test
statistic (Baarda): with S = FᵀF − FᵀJH⁻¹JᵀF, θ = −S⁻¹Fᵀr and its covariance is S⁻¹.
"""

import math
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.spaces import Array
from grds_ros.measurements.kinds import POINT
from grds_ros.smoother.factors import Factors, Residuals
from grds_ros.smoother.readings import Source
from grds_ros.smoother.system import System

ORDINARY_OFFSET, ORDINARY_ANGLE, ORDINARY_SCALE = 0.03, 0.02, 0.02
"""Standard deviations of a mounting by ruler and eye, and of a printed tag's or a wheel's size.
Such errors are in every fleet, and must not count however surely they are found."""
SIGNIFICANT = {1: 15.1, 3: 21.1, 6: 27.9}
"""By the numbers in θ, the χ² that chance exceeds once in 10,000."""
MAX_SUSPECTS = 4
"""Sensors, and neighbours, that are tested."""


class Part(Enum):
    """What may be wrong."""

    MOUNTING = auto()
    """The true base←sensor is Exp(θ) times the stated."""
    SCALE = auto()
    """True distances are 1 + θ times the sensor's."""
    MARKER = auto()
    """As MOUNTING, of the device that is seen."""
    ODOMETRY = auto()
    """True distances are 1 + θ times this node's odometry's."""


class Fault(NamedTuple):
    """The best θ of one part, all others being right."""

    part: Part
    sources: frozenset[Source]
    """Those whose readings it spoils."""
    value: Array
    excess: float
    """Its test statistic over the significant one."""


def columns(part: Part, rows: Factors, fit: Residuals) -> Array:
    """Return F, as (m, dim, size of θ).

    A wrong scale is a step along the line of sight. That line is the predicted one: the measured
    one shares its noise with r, which would look like a scale.
    """
    axes, f = rows.space.axes, fit.by_target if part is Part.MARKER else fit.by_source
    if part is Part.SCALE:
        f = f[..., :axes] @ fit.relative[:, :axes, None]
    return np.asarray(f * (rows.kind <= POINT)[:, None, None])  # A range has a bias instead.


def likeliest_fault(system: System, sources: Sequence[Source]) -> Fault | None:
    """Return the fault that explains the most, whether or not that is significant."""
    rows, space, dim = system.rows, system.space, system.space.dim
    residuals = system.residuals + system.gather(system.target[:, None])
    ordinary = np.repeat([ORDINARY_OFFSET, ORDINARY_ANGLE], [space.axes, dim - space.axes])
    used = [sources[number] for number in np.unique(rows.sources).tolist()]
    found = []

    def test(
        part: Part, spoilt: frozenset[Source], square: Array, mixed: Array, pull: Array
    ) -> None:
        # The unit prior only keeps at zero what no motion has revealed.
        covariance = np.linalg.inv(square - mixed.T @ system.solve(mixed) + np.eye(len(pull)))
        value = -covariance @ pull
        usual = np.diag(ordinary**2) if len(value) > 1 else ORDINARY_SCALE**2
        statistic = float(value @ np.linalg.solve(covariance + usual, value))
        found.append(Fault(part, spoilt, value, statistic / SIGNIFICANT[len(value)]))

    for part, spoilt in _suspects(used):
        chosen = np.array([source in spoilt for source in sources])[rows.sources]
        f = columns(part, rows, system.fit) * system.roots * chosen[:, None, None]
        flat = f.reshape(-1, f.shape[-1])
        test(part, spoilt, flat.T @ flat, system.scatter(f), flat.T @ residuals.ravel())
    if len(system.poses) > 1 and (rows.kind <= POINT).all():  # Ranges have a scale of their own.
        misfit, stiffness = system.odometry_misfit()
        chords = np.zeros(misfit.shape)
        ends = space.compose(system.poses, system.window.odometry)
        chords[:, : space.axes] = -np.diff(ends[:, : space.axes], axis=0)
        weighted, mixed = (stiffness @ chords[..., None]).ravel(), np.zeros((len(system.target), 1))
        mixed[dim : dim + len(weighted), 0] += weighted
        mixed[: len(weighted), 0] -= weighted
        if system.by_scales is not None:
            mixed[system.constants, 0] -= weighted @ system.by_scales.reshape(len(weighted), -1)
        square, pull = (
            np.array([[weighted @ chords.ravel()]]),
            np.array([weighted @ misfit.ravel()]),
        )
        test(Part.ODOMETRY, frozenset(used), square, mixed, pull)
    return max((f for f in found if math.isfinite(f.excess)), key=lambda f: f.excess, default=None)


def _suspects(sources: Sequence[Source]) -> Iterator[tuple[Part, frozenset[Source]]]:
    """Yield each of this node's sensors, and both directions of some of its links."""
    own = [source for source in sources if not source.incoming and source.topic]
    for sensor in list(dict.fromkeys(source.sensor for source in own))[:MAX_SUSPECTS]:
        spoilt = frozenset(source for source in own if source.sensor == sensor)
        yield from ((part, spoilt) for part in (Part.MOUNTING, Part.SCALE))
    for source in [source for source in sources if source.peer is not None][:MAX_SUSPECTS]:
        parts = (Part.MOUNTING, Part.SCALE) if source.incoming else ()
        yield from ((part, frozenset([source])) for part in (Part.MARKER, *parts))
