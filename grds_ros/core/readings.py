"""Readings and anchors, and the rules that every source of them shares."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grds_ros.core.errors import InputError
from grds_ros.core.spaces import Array

MAX_VALUE = 1e15
"""A larger value is absurd: a double no longer holds it to a tenth of a unit."""

MIN_VARIANCE = 1e-30
IGNORED_VARIANCE = 1e100
"""An axis with at least this variance was not measured."""


@dataclass(frozen=True, eq=False)
class Reading:
    """`source` measured `target`: value ≈ target − source, or source⁻¹·target for poses."""

    source: str
    target: str
    value: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Anchor:
    """A node of known state: fixed, or with a covariance soft."""

    node: str
    value: Array
    covariance: Array | None = None


class Factor(NamedTuple):
    """A value with its information matrix, which is singular if some axes were not measured."""

    value: Array
    information: Array


def information_of(covariance: Array) -> Array:
    """Return the inverse of a covariance, or raise InputError with the reason.

    Slight asymmetry is averaged away, and an axis of huge variance gets no information.

    >>> information_of(np.diag([0.25, 1e308])).tolist()
    [[4.0, 0.0], [0.0, 0.0]]
    """
    if np.isnan(covariance).any():
        raise InputError("the covariance holds NaN")
    measured = np.flatnonzero(covariance.diagonal() < IGNORED_VARIANCE)
    information = np.zeros(covariance.shape)
    if not measured.size:
        return information
    block = covariance[np.ix_(measured, measured)]
    if block.diagonal().min() <= 0 or np.abs(block).max() >= IGNORED_VARIANCE:
        raise InputError("the covariance is not positive definite")
    if block.diagonal().min() < MIN_VARIANCE:
        raise InputError(f"the covariance has a variance below {MIN_VARIANCE:g}")
    sigmas = np.sqrt(block.diagonal())
    scale = np.outer(sigmas, sigmas)
    correlation = block / scale
    if np.abs(correlation - correlation.T).max() > 0.01:
        raise InputError("the covariance is not symmetric")
    eigenvalues, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    if eigenvalues[0] <= 1e-13:
        raise InputError("the covariance is not positive definite")
    inverse = (vectors / eigenvalues) @ vectors.T / scale
    information[np.ix_(measured, measured)] = (inverse + inverse.T) / 2
    return information
