"""What a state is: the interface of a state space, and the space of vectors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

MAX_DIMENSION = 16
"""Of a vector. A reading's information matrix grows with its square, and is then 2 kB."""


class Space(ABC):
    """A group of states. Every operation broadcasts over leading axes.

    A state has `size` numbers, and a step, a residual or a row of a covariance has `dim`.
    Steps are taken on the right, x·Exp(step), and so are errors and covariances.
    """

    name: str
    size: int
    dim: int
    linear: bool
    """Whether Jacobians, and so the weights of links, are the same at all states."""

    @abstractmethod
    def identity(self) -> Array:
        """Return the origin."""

    @abstractmethod
    def normalize(self, x: Array) -> Array:
        """Return `x` in its canonical form, or raise InputError if it is no state."""

    @abstractmethod
    def compose(self, x: Array, z: Array) -> Array:
        """Return x·z: the state that a node at `x` reads as `z`."""

    @abstractmethod
    def inverse(self, z: Array) -> Array:
        """Return z⁻¹: the same reading, taken from its other end."""

    @abstractmethod
    def retract(self, x: Array, step: Array) -> Array:
        """Return x·Exp(step)."""

    @abstractmethod
    def local(self, x: Array, y: Array) -> Array:
        """Return Log(x⁻¹·y): the step from `x` to `y`."""

    @abstractmethod
    def adjoint(self, x: Array) -> Array:
        """Return the matrix Ad with x·Exp(step) = Exp(Ad step)·x."""

    @abstractmethod
    def linearize(self, source: Array, target: Array, z: Array) -> tuple[Array, Array, Array]:
        """Return the residual Log(z⁻¹·source⁻¹·target), and its Jacobians in both ends' steps."""

    def log_jacobian(self, step: Array) -> Array:
        """Return the derivative of Log(Exp(step)·Exp(δ)) in δ."""
        return np.broadcast_to(np.eye(self.dim), (*step.shape, self.dim))

    def between(self, x: Array, y: Array) -> Array:
        """Return x⁻¹·y: the exact reading of `y` from `x`."""
        return self.compose(self.inverse(x), y)

    def origin_at(self, x: Array) -> Array:
        """Return the point to turn about near `x`: a pose's position, unturned. Vectors do not
        turn, and keep the identity.
        """
        return self.identity()

    def turn(self, steps: Array) -> Array:
        """Return the angle, in radians, by which each step turns."""
        return np.zeros(steps.shape[:-1])

    def normal_equations(
        self, x: Array, others: Array, values: Array, information: Array, outgoing: Mask
    ) -> tuple[Array, Array]:
        """Return (H, g), such that the step H⁻¹g takes `x` to its best fit to some readings.

        These are Gauss-Newton's H = Σ JᵀΛJ and g = −Σ JᵀΛr, with J the Jacobian of a residual r
        in a step of `x`. Reading k joins `x` to `others[k]`, and was taken from `x` where
        `outgoing[k]`. A prior is a reading taken from the identity. For m readings, `others` and
        `values` are (m, size), and `information` is (m, dim, dim).
        """
        own = outgoing[:, None]
        residuals, by_source, by_target = self.linearize(
            np.where(own, x, others), np.where(own, others, x), values
        )
        jacobians = np.where(own[:, :, None], by_source, by_target)
        weighted = (information @ jacobians).reshape(-1, self.dim)
        return jacobians.reshape(-1, self.dim).T @ weighted, -residuals.ravel() @ weighted


@dataclass
class Vector(Space):
    """Vectors of `size` numbers under addition. A scalar is a vector of one."""

    size: int

    def __post_init__(self) -> None:
        self.name = "scalar" if self.size == 1 else f"vector{self.size}"
        self.dim = self.size
        self.linear = True

    def identity(self) -> Array:
        return np.zeros(self.size)

    def normalize(self, x: Array) -> Array:
        return x

    def compose(self, x: Array, z: Array) -> Array:
        return x + z

    def inverse(self, z: Array) -> Array:
        return -z

    def retract(self, x: Array, step: Array) -> Array:
        return x + step

    def local(self, x: Array, y: Array) -> Array:
        return y - x

    def adjoint(self, x: Array) -> Array:
        return np.broadcast_to(np.eye(self.dim), (*x.shape[:-1], self.dim, self.dim))

    def linearize(self, source: Array, target: Array, z: Array) -> tuple[Array, Array, Array]:
        residual = target - source - z
        unit = self.adjoint(residual)
        return residual, -unit, unit

    def normal_equations(
        self, x: Array, others: Array, values: Array, information: Array, outgoing: Mask
    ) -> tuple[Array, Array]:
        signs = np.array([[-1.0] if out else [1.0] for out in outgoing.tolist()])
        residuals = others - x + signs * values
        return np.add.reduce(information), residuals.ravel().dot(information.reshape(-1, self.dim))
