"""The algebra of factors on poses."""

import numpy as np

from grds_ros.core.readings import Factor
from grds_ros.core.spaces import Array, Space


def shifted(space: Space, factor: Factor, offset: Array) -> Factor:
    """Return the factor on x·offset, given one on x."""
    back = space.adjoint(offset)
    return Factor(space.compose(factor.value, offset), back.T @ factor.information @ back)


def inverted(space: Space, factor: Factor) -> Factor:
    """Return the factor on x⁻¹, given one on x."""
    value = space.inverse(factor.value)
    back = space.adjoint(value)
    return Factor(value, back.T @ factor.information @ back)


def weaken(information: Array, covariance: Array) -> Array:
    """Return (Λ⁻¹ + C)⁻¹ as (I + ΛC)⁻¹Λ, which holds for a singular Λ too. It broadcasts."""
    unit = np.eye(information.shape[-1])
    return np.asarray(np.linalg.solve(unit + information @ covariance, information))
