"""A whole estimation problem, held in arrays so that it scales."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.checks import MAX_VALUE
from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import MAX_DIMENSION, Array, Indices, Mask, Space, Vector
from grds_ros.graph.network import Network
from grds_ros.graph.readings import Anchor, Reading
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.noise import IGNORED_VARIANCE, MIN_VARIANCE, information_of
from grds_ros.measurements.prior import Prior

Where = Callable[[int], str]
"""Names the k-th reading or anchor in a message, such as by "FILE:LINE"."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Readings between nodes, and anchors. Build one with `of` or `from_arrays`, which validate.

    >>> problem = Problem.of([Reading("a", "b", np.array([2.0]), np.array([[0.25]]))])
    >>> problem.nodes, problem.network().weights.tolist()
    (('a', 'b'), [[[2.0]]])
    """

    space: Space
    nodes: tuple[str, ...]
    """In order of first appearance."""
    edges: Indices
    """(m, 2) places in `nodes` of each reading's source and target."""
    values: Array
    """(m, size)"""
    information: Array
    """(m, dim, dim) inverse covariances."""
    fixed: Mask
    """(n,)"""
    priors: Array
    """(n, dim, dim) inverse covariances of the soft anchors, zero at other nodes."""
    known: Array
    """(n, size) values of the anchors. Elsewhere the identity, or a g2o file's vertex lines."""
    lines: Indices | None = None
    """(m,) each reading's line in its file."""
    unit: str = ""
    """That of the values, if their file names one."""
    points: Mask | None = None
    """(n,) the point landmarks, whose rotation means nothing. None if no point is measured."""

    @classmethod
    def of(
        cls, readings: Iterable[Reading], anchors: Iterable[Anchor] = (), space: Space | None = None
    ) -> "Problem":
        """Return the problem of some readings. States are vectors unless `space` is given."""
        rows = list(readings)
        if not rows:
            raise InputError("there are no readings")
        space = space or Vector(np.size(rows[0].value))

        def where(k: int) -> str:
            return f"reading {k + 1} ({rows[k].source!r} to {rows[k].target!r})"

        for k, row in enumerate(rows):
            _check_size(space, row.value, where(k))
        covariances = [_square(space, row.covariance, where(k)) for k, row in enumerate(rows)]
        problem = cls.from_arrays(
            space,
            [row.source for row in rows],
            [row.target for row in rows],
            np.array([np.ravel(row.value) for row in rows], dtype=float),
            invert_covariances(np.array(covariances), where),
            where,
        )
        return problem.with_anchors(anchors)

    @classmethod
    def from_arrays(
        cls,
        space: Space,
        sources: Sequence[str],
        targets: Sequence[str],
        values: Array,
        information: Array,
        where: Where,
        lines: Indices | None = None,
    ) -> "Problem":
        """Return a problem with no anchor. `information` is trusted: see `invert_covariances`."""
        if not 1 <= space.dim <= MAX_DIMENSION:
            raise InputError(f"{where(0)}: a state has 1 to {MAX_DIMENSION} numbers")
        nodes, edges = number_nodes(sources, targets)
        for k in np.flatnonzero(edges[:, 0] == edges[:, 1])[:1].tolist():
            raise InputError(f"{where(k)}: {sources[k]!r} has a reading of itself")
        n = len(nodes)
        return cls(
            space,
            nodes,
            edges,
            checked_values(space, values, where),
            information,
            np.zeros(n, dtype=bool),
            np.zeros((n, space.dim, space.dim)),
            np.tile(space.identity(), (n, 1)),
            lines,
        )

    def with_anchors(self, anchors: Iterable[Anchor], where: Where | None = None) -> "Problem":
        """Return this problem with more anchors. A node may be given again only identically."""
        rows = list(anchors)
        place = {node: index for index, node in enumerate(self.nodes)} if rows else {}
        fixed, priors, known = self.fixed.copy(), self.priors.copy(), self.known.copy()
        for k, row in enumerate(rows):
            here = where(k) if where else f"anchor {k + 1}"
            if row.node not in place:
                raise InputError(f"{here}: unknown anchor {row.node!r}: no reading names it")
            i = place[row.node]
            value, prior = _checked_anchor(self.space, row, here)
            same = np.array_equal(known[i], value) and np.array_equal(priors[i], prior)
            if (fixed[i] or priors[i].any()) and not same:
                raise InputError(f"{here}: the anchor {row.node!r} is given twice, differently")
            fixed[i], priors[i], known[i] = row.covariance is None, prior, value
        return replace(self, fixed=fixed, priors=priors, known=known)

    @property
    def anchored(self) -> Mask:
        """(n,) whether each node is an anchor, fixed or soft."""
        return self.fixed | self.priors.any(axis=(1, 2))

    @property
    def differences(self) -> Difference:
        """All readings, as one stacked measurement."""
        return Difference(self.values, self.information)

    def readings(self) -> Iterator[Reading]:
        """Yield the readings in their first order."""
        covariances = _covariances(self.information)
        for (i, j), value, covariance in zip(self.edges, self.values, covariances, strict=True):
            yield Reading(self.nodes[i], self.nodes[j], value, covariance)

    def anchors(self) -> Iterator[Anchor]:
        """Yield the anchors in the order of the nodes."""
        for i in np.flatnonzero(self.anchored):
            covariance = None if self.fixed[i] else _covariances(self.priors[i])
            yield Anchor(self.nodes[i], self.known[i], covariance)

    def network(self, states: Array | None = None) -> Network:
        """Return the links and weights. Those of poses depend on `states`.

        With every pose's step taken on the left, about one origin amid the fleet, a reading's two
        Jacobians are J and −J. The Gauss-Newton Hessian is then the Laplacian of the blocks JᵀΩJ.
        """
        space, weights, priors = self.space, self.information, self.priors
        if not space.linear:
            if states is None:
                raise InputError(f"the weights of {space.name} readings depend on the poses")
            origin = space.origin_at(np.median(states, axis=0))
            # The median keeps lever arms short, however far off a few poses are.
            to_right = space.adjoint(space.between(states, origin))
            sources, targets = self.edges.T
            jacobians = self.differences.linearize(space, states[sources], states[targets])[2]
            weights = _congruent(weights, jacobians @ to_right[targets])
            jacobians = Prior(self.known, priors).residual(space, states).jacobian
            priors = _congruent(priors, jacobians @ to_right)
        return Network(self.nodes, self.edges, weights / 2, priors / 2, self.fixed)


def number_nodes(sources: Sequence[str], targets: Sequence[str]) -> tuple[tuple[str, ...], Indices]:
    """Return the nodes in order of first appearance, and each pair as places among them."""
    ends = [""] * (2 * len(sources))
    ends[0::2], ends[1::2] = sources, targets
    place: dict[str, int] = {}
    edges = np.fromiter((place.setdefault(end, len(place)) for end in ends), np.intp, len(ends))
    return tuple(place), edges.reshape(-1, 2)


def neighbour_counts(problem: Problem) -> Counter[str]:
    """Return how many other nodes each one shares a reading with, in either direction."""
    links = set(map(frozenset, problem.edges.tolist()))
    return Counter(problem.nodes[end] for link in links for end in link)


def invert_covariances(covariances: Array, where: Where) -> Array:
    """Return `information_of` each covariance: at once for the plainly good, else one by one."""
    variances = np.einsum("kii->ki", covariances)
    plain = (variances >= MIN_VARIANCE).all(axis=1)
    plain &= (np.abs(covariances) < IGNORED_VARIANCE).all(axis=(1, 2))
    plain &= (covariances == covariances.swapaxes(1, 2)).all(axis=(1, 2))
    sigmas = np.sqrt(variances[plain])
    scale = sigmas[:, :, None] * sigmas[:, None, :]
    correlations = covariances[plain] / scale
    # Correlations have no units, so one threshold serves. `information_of` judges the rest.
    definite = np.linalg.eigvalsh(correlations)[:, 0] > 1e-9
    plain[plain] = definite
    inverses = np.linalg.inv(correlations[definite]) / scale[definite]
    information = np.empty(covariances.shape)
    information[plain] = (inverses + inverses.swapaxes(1, 2)) / 2
    for k in np.flatnonzero(~plain).tolist():
        try:
            information[k] = information_of(covariances[k])
        except InputError as error:
            raise InputError(f"{where(k)}: {error}") from None
    return information


def _congruent(information: Array, jacobians: Array) -> Array:
    """Return JᵀΩJ for stacks of (dim, dim) blocks, made exactly symmetric."""
    blocks = jacobians.swapaxes(1, 2) @ information @ jacobians
    return (blocks + blocks.swapaxes(1, 2)) / 2


def _covariances(information: Array) -> Array:
    """Invert information. An axis that nothing measures gets the variance that says so."""
    unmeasured = np.einsum("...ii->...i", information) == 0
    unit = np.eye(information.shape[-1])
    return pseudo_inverse(information) + IGNORED_VARIANCE * unit * unmeasured[..., None]


def _check_size(space: Space, value: Array, here: str) -> None:
    if np.size(value) != space.size:
        raise InputError(
            f"{here}: mixed dimensions: {np.size(value)} given, but a state has {space.size}"
        )


def _square(space: Space, covariance: Array, here: str) -> Array:
    """Return a covariance as a matrix. A single number is the variance of every axis."""
    if np.size(covariance) == 1:
        return np.diag(np.full(space.dim, np.ravel(covariance)[0], dtype=float))
    if np.shape(covariance) != (space.dim, space.dim):
        raise InputError(f"{here}: the covariance must be {space.dim} by {space.dim}")
    return np.asarray(covariance, dtype=float)


def checked_values(space: Space, values: Array, where: Where) -> Array:
    """Return rows of states in canonical form, or raise InputError for one that is no state."""
    for k in np.flatnonzero(~(np.abs(values) <= MAX_VALUE).all(axis=1))[:1].tolist():
        cause = "is NaN" if np.isnan(values[k]).any() else f"is beyond ±{MAX_VALUE:g}"
        raise InputError(f"{where(k)}: the value {cause}")
    if space.linear:
        return values
    try:
        return space.normalize(values)
    except InputError as error:
        if len(values) == 1:
            raise InputError(f"{where(0)}: {error}") from None
    half = len(values) // 2  # One of the halves raises, naming the first bad value.
    checked_values(space, values[:half], where)
    return checked_values(space, values[half:], lambda k: where(half + k))


def _checked_anchor(space: Space, anchor: Anchor, here: str) -> tuple[Array, Array]:
    _check_size(space, anchor.value, here)
    value = checked_values(space, np.array(anchor.value, float).reshape(1, -1), lambda _: here)[0]
    if anchor.covariance is None:
        return value, np.zeros((space.dim, space.dim))
    covariance = _square(space, anchor.covariance, here)
    return value, invert_covariances(covariance[None], lambda _: here)[0]
