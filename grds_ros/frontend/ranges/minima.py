"""Robust least squares from many guesses at once, for costs with several minima."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from grds_ros.frontend.ranges.errors import judge
from grds_ros.geometry.spaces import Array, Mask
from grds_ros.measurements.loss import cauchy_weight

WIDENINGS = (1e4, 1e3, 100.0, 100.0, 30.0, 10.0, 10.0, 3.0, 1.0, 1.0)
"""On the variances under the Cauchy loss, step by step. The first steps are plain least squares,
whose cost has the fewest minima (graduated non-convexity)."""
POLISH = 4
"""Further steps under the radio's own law of errors, which ignores a reading that is far off."""
DAMPING = 1e-3
"""Levenberg's, as a share of the Hessian's mean diagonal. It shortens steps that nothing guides."""
TEMPER = 4.0
"""Differences of cost are divided by this before they weigh rivals in a covariance. A rival that
is not yet ruled out then shows there, though the readings lean against it."""


class Linearized(NamedTuple):
    """At h states of d unknowns."""

    residuals: Array
    """(h, m) predicted less measured."""
    jacobian: Array
    """(h, m, d)"""
    prior_residuals: Array
    """(h, p) already whitened. No robust loss applies to these."""
    prior_jacobian: Array
    """(h, p, d)"""


class Minima(NamedTuple):
    """In order of cost."""

    states: Array
    costs: Array
    """−2 ln of the likelihood, above that of the first."""
    information: Array
    sound: Array
    """(h, m) the chance that each reading errs by its noise alone."""
    residuals: Array

    def within(self, cost: float) -> "Minima":
        """Return those that cost at most so much more than the best."""
        return Minima(*(part[self.costs <= cost] for part in self))

    def weights(self) -> Array:
        """Return each one's share in a covariance. Many guesses that end alike count as one."""
        weights = np.exp(-self.costs / (2 * TEMPER))
        return np.asarray(weights / weights.sum())


class Model(ABC):
    """Readings of some unknowns."""

    variances: Array
    is_range: Mask

    @abstractmethod
    def linearize(self, states: Array) -> Linearized:
        """Return the residuals and their slopes in a step."""

    @abstractmethod
    def retract(self, states: Array, steps: Array) -> Array:
        """Return the states after the steps."""

    def descend(self, states: Array, widenings: tuple[float, ...] = WIDENINGS) -> Minima:
        """Take each guess to a minimum, by iteratively reweighted Gauss-Newton steps."""
        for widening in (*widenings, *[0.0] * POLISH):
            at = self.linearize(states)
            if widening:
                weights = cauchy_weight(at.residuals**2 / (widening * self.variances), 1)
            else:
                weights = judge(-at.residuals, self.variances, self.variances, self.is_range).sound
            information, gradient = self._normal_equations(at, weights)
            readings = np.einsum("hm,hmd->h", weights / self.variances, at.jacobian**2)
            damping = DAMPING * readings / at.jacobian.shape[2] + 1e-9
            information += damping[:, None, None] * np.eye(gradient.shape[1])
            steps = -np.asarray(np.linalg.solve(information, gradient))[..., 0]
            states = self.retract(states, steps)
        at = self.linearize(states)
        judged = judge(-at.residuals, self.variances, self.variances, self.is_range)
        costs = judged.cost.sum(axis=1) + np.sum(at.prior_residuals**2, axis=1)
        information = self._normal_equations(at, judged.sound)[0]
        found = states, costs - costs.min(), information, judged.sound, at.residuals
        return Minima(*(part[np.argsort(costs, kind="stable")] for part in found))

    def _normal_equations(self, at: Linearized, weights: Array) -> tuple[Array, Array]:
        weighted = (at.jacobian * (weights / self.variances)[..., None]).swapaxes(1, 2)
        prior = at.prior_jacobian.swapaxes(1, 2)
        information = weighted @ at.jacobian + prior @ at.prior_jacobian
        gradient = weighted @ at.residuals[..., None] + prior @ at.prior_residuals[..., None]
        return information, gradient


def distinct(minima: Minima, places: Array, apart: float, most: int) -> Minima:
    """Return the best of those minima whose (h, n) `places` differ by `apart` on some axis."""
    kept: list[int] = []
    for index, place in enumerate(places):
        if len(kept) < most and (np.abs(places[kept] - place).max(axis=1) > apart).all():
            kept.append(index)
    return Minima(*(part[kept] for part in minima))


def whitener(covariance: Array) -> Array:
    """Return W with WᵀW = covariance⁻¹, to within a nanometre's variance."""
    return np.linalg.inv(np.linalg.cholesky(covariance + 1e-10 * np.eye(len(covariance))))
