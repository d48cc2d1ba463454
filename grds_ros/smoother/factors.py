"""Readings as factors: the rows of one table, which are evaluated together.

A keyframe's variable is T = map←odom, so a reading at any moment attaches to it through the
odometry between the two. A row holds both ends' odom←base at its stamp, and its measurement is a
function of z = (T_source·near)⁻¹·(T_target·far). The map is an end with T = I.

Steps are taken on the left, about one origin. The two ends' Jacobians are then J and −J, so the
Hessian of a whole fleet is a block Laplacian, as in the paper.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices, Mask
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.kinds import KINDS, MAX_NUMBERS, POINT, RANGE, kind_of
from grds_ros.measurements.loss import OUTLIER_BELOW, cauchy_weight

STILL = -1.0
"""The drift of an end that has no odometry."""
LEAST_SIGMA = 1e-4
"""Where an end moves. A sharper reading would leave no digits for the odometry's noise."""


class _Column:
    def __init__(self, index: int) -> None:
        self.index = index

    def __get__(self, factors: "Factors", _: type) -> Array:
        return factors.table[:, self.index]


class Factors:
    """Each attribute is a view of one column, or of several."""

    source = _Column(0)
    """The number of its `Source` at this node."""
    as_target = _Column(1)
    """1 where this node is the end that was seen. Columns from SHARED on are alike at both."""
    SHARED = 2
    serial = _Column(2)
    source_drift, target_drift = _Column(3), _Column(4)
    """How far each end's odometry had drifted, as the sum of its variances; or STILL."""
    EXACT = 5
    """The columns before this one need all their digits."""
    time = _Column(5)
    kind, dof = _Column(6), _Column(7)
    channel = _Column(8)
    """The number of its `Source` at the node that measured."""
    keep = _Column(9)
    """Unless 0: only the newest so many of its source hold from now on."""
    seed = _Column(10)
    SAID = 11
    """The columns from this one on are the reading itself, whenever and however it came."""
    share = _Column(11)
    """Of its information, where readings repeat each other's errors."""
    robust = _Column(12)
    has_offset, has_scale = _Column(13), _Column(14)
    """1 where a range holds that part of the radios' bias."""
    by_sensor, at_base = _Column(15), _Column(16)
    """1 where a sensor that is being calibrated took it, and where it ends at no marker."""
    _HEAD = 17

    def __init__(self, space: PoseSpace, table: Array | None = None) -> None:
        self.space = space
        self._numbers = self._HEAD + 2 * space.size
        self._root = self._numbers + MAX_NUMBERS
        self.width = self._root + space.dim**2
        self.table = np.empty((0, self.width)) if table is None else table

    @classmethod
    def of(
        cls, space: PoseSpace, seen: Sequence[Measurement], ends: Sequence[Sequence["End"]]
    ) -> "Factors":
        """Return rows for measurements between bases, given each one's source and target."""
        rows = cls(space)
        rows.table = np.zeros((len(seen), rows.width))
        information = np.zeros((len(seen), space.dim, space.dim))
        for k, (each, (source, target)) in enumerate(zip(seen, ends, strict=True)):
            numbers = each.numbers()
            rows.table[k, 3:8] = source.drift, target.drift, 0.0, kind_of(each), each.dof
            rows.table[k, cls._HEAD : rows._numbers + len(numbers)] = np.concatenate(
                [source.pose, target.pose, numbers]
            )
            information[k, : each.dof, : each.dof] = each.information
        strengths, axes = np.linalg.eigh(information)
        # What rounding leaves of an axis that was not measured is no information.
        strengths[strengths < 1e-15 * strengths[:, -1:]] = 0.0
        strengths[rows.moves] = np.minimum(strengths[rows.moves], LEAST_SIGMA**-2)
        roots = (axes * np.sqrt(strengths.clip(0.0))[:, None]) @ axes.swapaxes(1, 2)
        roots[np.abs(roots) < 1e-15 * np.sqrt(strengths[:, -1:, None].clip(0.0))] = 0.0
        rows.table[:, rows._root :] = roots.reshape(len(seen), space.dim**2)
        rows.share[:] = rows.robust[:] = 1.0
        return rows

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, chosen: Mask | Indices) -> "Factors":
        return Factors(self.space, self.table[chosen])

    def __add__(self, other: "Factors") -> "Factors":
        return Factors(self.space, np.concatenate([self.table, other.table]))

    @property
    def near(self) -> Array:
        """(m, size) the source's odom←base."""
        return self.table[:, self._HEAD : self._HEAD + self.space.size]

    @property
    def far(self) -> Array:
        """(m, size) the target's."""
        return self.table[:, self._HEAD + self.space.size : self._numbers]

    @property
    def numbers(self) -> Array:
        """(m, MAX_NUMBERS) those of the measurement."""
        return self.table[:, self._numbers : self._root]

    @property
    def root(self) -> Array:
        """(m, dim, dim) the square root of the information, padded with zeros."""
        return self.table[:, self._root :].reshape(-1, self.space.dim, self.space.dim)

    @property
    def sources(self) -> Indices:
        """`source`, as indices."""
        return self.source.astype(np.intp)

    @property
    def moves(self) -> Mask:
        """Whether either end has odometry."""
        return np.maximum(self.source_drift, self.target_drift) > STILL

    @property
    def are_static(self) -> bool:
        """Whether all are poses or points between still ends, as in the paper."""
        return not (self.moves.any() or (self.kind > POINT).any())

    def by_end(self, of_source: Array, of_target: Array) -> tuple[Array, Array]:
        """Sort two columns into this node's and the other end's. It is its own inverse."""
        flip = (self.as_target > 0).reshape(-1, *[1] * (of_source.ndim - 1))
        return np.where(flip, of_target, of_source), np.where(flip, of_source, of_target)

    def drifts(self) -> tuple[Array, Array]:
        """Return the drift of this node, and of the other end."""
        return self.by_end(self.source_drift, self.target_drift)


class End(NamedTuple):
    """Where a device was by its odometry, and how far that had drifted."""

    pose: Array
    drift: float = STILL


class Attached(NamedTuple):
    """One end of m factors."""

    poses: Array
    """(m, size) the keyframe of each."""
    variances: Array
    """(m, 2) what odometry adds between there and the reading, in position and in rotation."""


class Residuals(NamedTuple):
    """Whitened: the noise of each row is the identity. Rows of few numbers end in zeros."""

    values: Array
    """(m, dim)"""
    by_step: Array
    """(m, dim, dim) the Jacobian in this node's step on the left."""
    by_bias: Array
    """(m, dim, 2) that in the link's offset and scale."""
    by_source: Array
    by_target: Array
    """(m, dim, dim) those in a step of either base on its own axes."""
    relative: Array
    """(m, size) z."""
    squares: Array
    """(m,) the squared Mahalanobis distance."""
    cauchy: Array
    """(m,) the Cauchy weight, even where it is not applied."""

    @property
    def inliers(self) -> Mask:
        """Whether noise explains each residual."""
        return self.cauchy >= OUTLIER_BELOW


def measure(rows: Factors, z: Array) -> tuple[Array, Array]:
    """Return the (m, dim) residuals at z and their Jacobians in z's step, in the sensors' units."""
    space, kinds = rows.space, rows.kind
    values, jacobians = np.zeros((len(rows), space.dim)), np.zeros((len(rows), *[space.dim] * 2))
    present = np.flatnonzero(np.bincount(kinds.astype(np.intp)))
    for kind in present:
        alike = kinds == kind if len(present) > 1 else slice(None)
        value, jacobian = KINDS[kind].stacked(space, rows.numbers[alike]).residual(space, z[alike])
        values[alike, : value.shape[1]], jacobians[alike, : value.shape[1]] = value, jacobian
    return values, jacobians


def evaluate(
    rows: Factors, own: Attached, other: Attached, bias: Array, origin: Array
) -> Residuals:
    """Linearise all rows. `bias` is each link's (m, 2), and `origin` a point or one for each row.

    A radio reads (1 + bias[1])·distance + bias[0]. With J_s and J_t the Jacobians in the two
    bases, and Q the drift at each, the noise is the sensor's plus J_s Q_s J_sᵀ + J_t Q_t J_tᵀ.
    """
    space, dim = rows.space, rows.space.dim
    sources, targets = rows.by_end(own.poses, other.poses)
    seen = space.compose(targets, rows.far)
    z = space.between(space.compose(sources, rows.near), seen)
    # One array holds the Jacobians in both bases and in the bias, and then the residual.
    stack = np.zeros((len(rows), dim, 2 * dim + 3))
    stack[..., -1], stack[..., dim : 2 * dim] = measure(rows, z)
    if has_ranges := (rows.kind == RANGE).any():
        distances = stack[:, 0, -1] + rows.numbers[:, 6]
        stack[:, 0, -3], stack[:, 0, -2] = rows.has_offset, rows.has_scale * distances
        stack[:, 0, -1] += (stack[:, 0, -3:-1] * bias).sum(axis=1)
        stack[:, 0, dim : 2 * dim] *= (1 + rows.has_scale * bias[:, 1])[:, None]
    stack[..., :dim] = stack[..., dim : 2 * dim] @ -space.inverse_adjoint(z)
    stack = rows.root @ stack
    variances = np.hstack(rows.by_end(own.variances, other.variances))
    if variances.any():
        sigmas = np.sqrt(variances).repeat([space.axes, dim - space.axes] * 2, axis=1)
        _whiten(stack, stack[..., : 2 * dim] * sigmas[:, None])
    values, by_target = stack[..., -1], stack[..., dim : 2 * dim]
    by_step = by_target @ space.inverse_adjoint(space.about(seen, origin))
    by_step *= (2 * rows.as_target - 1)[:, None, None]
    squares = np.einsum("ki,ki->k", values, values)
    cauchy = cauchy_weight(squares, rows.dof)
    if has_ranges:  # An obstacle makes a range long for seconds on end, and that must not add up.
        is_long = (rows.kind == RANGE) & (values[:, 0] < 0)
        cauchy *= np.where(is_long, np.minimum(cauchy / OUTLIER_BELOW, 1.0), 1.0)
    return Residuals(
        values, by_step, stack[..., -3:-1], stack[..., :dim], by_target, z, squares, cauchy
    )


def _whiten(stack: Array, spread: Array) -> None:
    """Divide rows by the Cholesky factor of I + spread·spreadᵀ, in place."""
    dim = stack.shape[1]
    noise = spread @ np.ascontiguousarray(spread.swapaxes(1, 2))
    diagonal = np.einsum("kii->ki", noise)
    diagonal += 1 + 1e-12 * diagonal
    lower = np.linalg.cholesky(noise)
    for row in range(dim):
        for done in range(row):
            stack[:, row] -= lower[:, row, done, None] * stack[:, done]
        stack[:, row] /= lower[:, row, row, None]
