"""From covariances, as people and drivers write them, to information matrices."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.errors import InputError, Refused
from grds_ros.geometry.checks import Floats
from grds_ros.geometry.spaces import Array

MIN_VARIANCE = 1e-30
"""Smaller variances would overflow when their inverses are multiplied."""

IGNORED_VARIANCE = 1e100
"""An axis with at least this variance was not measured."""

SIGMA = 0.1
"""The standard deviation, in metres or radians, where a caller gives none at all."""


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


def information_from(covariance: Floats, dim: int, default_sigma: float) -> Array:
    """Return the (dim, dim) inverse of a flat covariance: a matrix, a diagonal, or all zeros."""
    if len(covariance) not in (0, dim, dim**2):
        raise Refused(
            "wrong length", f"the covariance has {len(covariance)} numbers, not {dim} or {dim**2}"
        )
    return _inverse(tuple(covariance) if any(covariance) else (default_sigma**2,) * dim, dim)


# A sensor sends the same covariance again and again. Callers also rely on getting the same object
# back, to see cheaply that a weight has not changed.
@lru_cache(maxsize=256)
def _inverse(numbers: tuple[float, ...], dim: int) -> Array:
    flat = np.array(numbers, dtype=float)
    return information_of(np.diag(flat) if len(flat) == dim else flat.reshape(dim, dim))


def spatial_covariance(
    covariance: ArrayLike, planar: tuple[int, ...], dim: int, sigma: float
) -> list[float]:
    """Return a covariance as a flat spatial one, in which each axis has a variance.

    It may be a matrix or a diagonal, of all `dim` axes or only of the `planar` ones. An axis with
    no variance, or one of zero, takes `sigma`.
    """
    given = np.asarray(covariance, dtype=float).ravel().tolist()
    full = [0.0] * dim**2
    if len(given) == dim**2:
        full = given
    elif given:
        axes = range(dim) if len(given) == dim else planar
        places = [row * (dim + 1) for row in axes]
        if len(given) == len(planar) ** 2:
            places = [row * dim + column for row in planar for column in planar]
        if len(given) != len(places):
            raise Refused("wrong length", f"the covariance has {len(given)} numbers")
        for place, number in zip(places, given, strict=True):
            full[place] = number
    full[:: dim + 1] = [variance or sigma**2 for variance in full[:: dim + 1]]
    return full
