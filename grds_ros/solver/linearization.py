"""How well states fit a problem's readings, in any space, with or without the robust loss."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.graph.problem import Problem
from grds_ros.measurements.loss import REJECTED_BELOW, cauchy_cost, cauchy_weight
from grds_ros.measurements.prior import Prior

_SAME_COST = 1e-9


def squared_distances(residuals: Array, information: Array) -> Array:
    """Return eᵀΩe for each residual e."""
    return np.einsum("...i,...i->...", residuals, (information @ residuals[..., None])[..., 0])


def roots_of(problem: Problem) -> Mask:
    """Return the nodes that place a connected problem: the fixed, a soft anchor, or the first."""
    if problem.fixed.any():
        return problem.fixed
    return np.arange(len(problem.nodes)) == np.einsum("kii->k", problem.priors).argmax()


@dataclass(frozen=True, eq=False)
class Linearization:
    """A problem, linearised at some states. The robust loss spares soft anchors."""

    problem: Problem
    states: Array
    robust: bool = False

    @cached_property
    def distances(self) -> Array:
        """(m,) each reading's squared Mahalanobis distance."""
        return squared_distances(self._readings[0], self.problem.information)

    @cached_property
    def weights(self) -> Array:
        """(m,) the factor on each reading's information."""
        if not self.robust:
            return np.ones(len(self.problem.edges))
        return cauchy_weight(self.distances, self.problem.space.dim)

    @property
    def rejected(self) -> Mask:
        """(m,) whether the robust loss has all but dropped each reading."""
        return self.weights < REJECTED_BELOW

    @cached_property
    def cost(self) -> float:
        """The sum of eᵀΩe over readings and soft anchors, or of its Cauchy loss."""
        costs = self.distances
        if self.robust:
            costs = cauchy_cost(costs, self.problem.space.dim)
        soft, residuals, _ = self._priors
        return float(costs.sum() + squared_distances(residuals, self.problem.priors[soft]).sum())

    def beats(self, other: "Linearization") -> bool:
        """Return whether this cost is lower by more than rounding, or the other is NaN."""
        return not other.cost <= self.cost + _SAME_COST * (1 + self.cost)

    @cached_property
    def weighted(self) -> Problem:
        """The least-squares problem that has the same gradient here."""
        information = self.problem.information * self.weights[:, None, None]
        return replace(self.problem, information=information)

    @cached_property
    def descent(self) -> Array:
        """(n, dim) the right side g of the normal equations H·step = g."""
        return -self._by_node(
            [(weighted @ e[..., None])[..., 0] for _, e, _, weighted in self._terms]
        )

    @cached_property
    def blocks(self) -> Array:
        """(n, dim, dim) the diagonal blocks of H."""
        return self._by_node([weighted @ jacobian for _, _, jacobian, weighted in self._terms])

    def local_steps(self) -> Array:
        """Return each node's Gauss-Newton step, x̂ − x, with its neighbours held still."""
        steps = (pseudo_inverse(self.blocks) @ self.descent[..., None])[..., 0]
        steps[self.problem.fixed] = 0.0
        return steps

    def hessian(self) -> sparse.csr_matrix:
        """Return H, the Gauss-Newton Hessian of half the cost, with the rows of every node."""
        (sources, _, _, weighted), (targets, _, jacobian, _), _ = self._terms
        count = len(self.states)
        half = block_matrix(weighted @ jacobian, sources, targets, count)
        return half + half.T + block_matrix(self.blocks, np.arange(count), np.arange(count), count)

    def moved(self, steps: Array) -> "Linearization":
        """Return the fit after each node has taken its step."""
        return replace(self, states=self.problem.space.retract(self.states, steps))

    @cached_property
    def _readings(self) -> tuple[Array, Array, Array]:
        problem, (sources, targets) = self.problem, self.problem.edges.T
        return problem.differences.linearize(
            problem.space, self.states[sources], self.states[targets]
        )

    @cached_property
    def _priors(self) -> tuple[Indices, Array, Array]:
        space = self.problem.space
        soft = np.flatnonzero(self.problem.priors.any(axis=(1, 2)))
        if not soft.size:
            return soft, np.empty((0, space.dim)), np.empty((0, space.dim, space.dim))
        priors = Prior(self.problem.known[soft], self.problem.priors[soft])
        return soft, *priors.residual(space, self.states[soft])

    @cached_property
    def _terms(self) -> list[tuple[Indices, Array, Array, Array]]:
        """(nodes, e, J, JᵀΩ) for the readings' sources, their targets, and the soft anchors."""
        (sources, targets), information = self.problem.edges.T, self.weighted.information
        e, by_source, by_target = self._readings
        soft, prior_e, by_prior = self._priors
        return [
            (sources, e, by_source, by_source.swapaxes(1, 2) @ information),
            (targets, e, by_target, by_target.swapaxes(1, 2) @ information),
            (soft, prior_e, by_prior, by_prior.swapaxes(1, 2) @ self.problem.priors[soft]),
        ]

    def _by_node(self, terms: list[Array]) -> Array:
        rows = np.concatenate(terms)
        nodes = np.concatenate([term[0] for term in self._terms])
        width = rows[0].size
        cells = (nodes[:, None] * width + np.arange(width)).ravel()
        sums = np.bincount(cells, rows.ravel(), len(self.states) * width)
        return sums.reshape(-1, *rows.shape[1:]).astype(float, copy=False)


def block_matrix(blocks: Array, rows: Indices, columns: Indices, count: int) -> sparse.csr_matrix:
    """Return the matrix of `count` by `count` blocks that is the sum of the given ones."""
    dim = blocks.shape[-1]
    i, j = np.broadcast_arrays(
        rows[:, None, None] * dim + np.arange(dim)[:, None],
        columns[:, None, None] * dim + np.arange(dim),
    )
    return sparse.csr_matrix((blocks.ravel(), (i.ravel(), j.ravel())), shape=(count * dim,) * 2)
