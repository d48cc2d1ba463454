"""The algebra of factors on poses."""

from grds_ros.core.readings import Factor
from grds_ros.core.spaces import Array, Space


def carried(space: Space, parent: Array, factor: Factor) -> Factor:
    """Return the factor on parent·x, given one on x."""
    return Factor(space.compose(parent, factor.value), factor.information)


def shifted(space: Space, factor: Factor, offset: Array) -> Factor:
    """Return the factor on x·offset, given one on x."""
    back = space.adjoint(offset)
    return Factor(space.compose(factor.value, offset), back.T @ factor.information @ back)


def inverted(space: Space, factor: Factor) -> Factor:
    """Return the factor on x⁻¹, given one on x."""
    value = space.inverse(factor.value)
    back = space.adjoint(value)
    return Factor(value, back.T @ factor.information @ back)
