"""One state relative to another: the paper's reading."""

from collections.abc import Iterator
from dataclasses import dataclass

from grds_ros.geometry.checks import MAX_VALUE, Floats, to_state
from grds_ros.geometry.spaces import Array, Mask, Space
from grds_ros.measurements.base import Measurement, Residual
from grds_ros.measurements.noise import information_from


@dataclass(frozen=True, eq=False)
class Difference(Measurement):
    """value ≈ source⁻¹·target, which for vectors is target − source. e = Log(value⁻¹·z).

    It is in the state's own space, between bases. The arrays may have leading axes, to hold many
    differences at once. It unpacks as (value, information).
    """

    is_complete = True
    of_marker = False

    def __iter__(self) -> Iterator[Array]:
        return iter((self.value, self.information))

    def residual(self, space: Space, z: Array) -> Residual:
        residual = space.local(self.value, z)
        return Residual(residual, space.log_jacobian(residual))

    def linearize(self, space: Space, source: Array, target: Array) -> tuple[Array, Array, Array]:
        """Return the residual, and its Jacobians in the steps of the source and of the target."""
        return space.linearize(source, target, self.value)

    def normal_equations(
        self, space: Space, x: Array, others: Array, outgoing: Mask
    ) -> tuple[Array, Array]:
        """Return (Σ JᵀΩJ, −Σ JᵀΩe) of stacked differences, in the step of their common end `x`.

        Difference k joins `x` to `others[k]`, and `x` is its source where `outgoing[k]`.
        """
        return space.normal_equations(x, others, self.value, self.information, outgoing)

    def attached(self, space: Space, source: Array | None, target: Array | None) -> "Difference":
        """The value becomes source·value·target⁻¹. Errors are on the right, so only the target's
        offset changes the information.
        """
        value, information = self
        if source is not None:
            value = space.compose(source, value)
        if target is not None:
            offset = space.inverse(target)
            back = space.adjoint(offset)
            value, information = space.compose(value, offset), back.T @ information @ back
        return type(self)(value, information)


def to_difference(
    space: Space, value: Floats, covariance: Floats, default_sigma: float
) -> Difference:
    """Check a reading from a topic. Its covariance is a matrix, a diagonal, or unknown."""
    state = to_state(space, "the value", value, MAX_VALUE)
    return Difference(state, information_from(covariance, space.dim, default_sigma))
