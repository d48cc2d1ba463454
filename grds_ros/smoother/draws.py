"""Seeded draws of every noise, from which a pose gets its covariance.

No local formula can tell which errors neighbours share. But the fleet can try it out: each factor
gets K draws of its noise, the same at both its ends, and each node solves for the K errors that
they cause by the same steps as for its estimate (sampling by perturbation).
"""

import zlib
from functools import lru_cache

import numpy as np

from grds_ros.geometry.spaces import Array

DRAWS = 16
"""K. It leaves the neighbours' part of a sigma uncertain by about a tenth."""
KNOTS = 4
"""Errors are smooth along a window, so they are solved for and sent at so many keyframes."""
_BLOCKS, _SIGNS = 2048, 509
SEEDS = _BLOCKS * _SIGNS


def seed_of(*names: object) -> int:
    """Return a seed that is the same on every machine."""
    return zlib.crc32(repr(names).encode()) % SEEDS


def noise(seeds: Array | int, dim: int) -> Array:
    """Return (..., dim, K) unit draws ξ. Each has ξξᵀ = K·I, so one factor alone is exact."""
    blocks, signs = _tables(dim)
    whole = np.asarray(seeds, dtype=np.intp)
    return np.asarray(blocks[whole % _BLOCKS] * signs[whole // _BLOCKS % _SIGNS])


@lru_cache
def _tables(dim: int) -> tuple[Array, Array]:
    """The legacy generator's stream is the same in every version of numpy."""
    rng = np.random.RandomState(dim)
    left, _, right = np.linalg.svd(rng.standard_normal((_BLOCKS, dim, DRAWS)), full_matrices=False)
    return np.sqrt(DRAWS) * left @ right, rng.choice([-1.0, 1.0], (_SIGNS, 1, DRAWS))


@lru_cache(maxsize=512)
def knots_of(keyframes: int, count: int) -> tuple[list[int], Array]:
    """Return the keyframes that are knots, and the (keyframes, count) matrix that interpolates.

    Knots lie closest near the newest keyframe, whose covariance is the one that is published.

    >>> knots_of(30, 4)[0]
    [0, 18, 27, 29]
    """
    last = keyframes - 1
    ages = [max(k, round(last * (k / max(count - 1, 1)) ** 2.5)) for k in range(count)]
    knots = [last - age for age in reversed(ages)]
    hats = [np.interp(np.arange(keyframes), knots, unit) for unit in np.eye(count)]
    return knots, np.transpose(hats)
