"""What the paper reads off a graph, and the check of gains that a user supplies."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array
from grds_ros.graph.network import Network
from grds_ros.tuning.analysis.cheeger import Cheeger, cheeger, overlap
from grds_ros.tuning.components import label_components
from grds_ros.tuning.gains import safe_bound
from grds_ros.tuning.lanczos import ACCURACY
from grds_ros.tuning.laplacian import Laplacian

Interval = tuple[float, float]


@dataclass(frozen=True)
class Topology:
    """Facts about one connected network.

    The spectrum and the domains take in anchors and vector states. The other facts are of the
    bare graph, whose edges weigh the mean diagonal of their blocks.
    """

    nodes: int
    edges: int
    bipartite: bool
    lambda_1: float
    """The smallest non-zero eigenvalue of the normalised Laplacian."""
    lambda_max: float
    exact_spectrum: bool
    """If not, the two eigenvalues are bounds from outside."""
    varsigma: float
    """ς = (λ₁ + λ_max)/2. Under 1, the extended domains beat the original ones."""
    mu: float
    """Any gains in (μ, 1) converge."""
    domains: dict[str, Interval]
    """The open interval of the parameter of each scheme that has one."""
    cheeger: Cheeger
    h: float | None
    cheeger_below_h: bool | None
    """Whether C < H, which implies ς < 1. None where the bounds leave it open."""
    ramanujan: bool | None
    """Whether it is regular, and no adjacency eigenvalue but ±c exceeds 2√(c − 1)."""


@dataclass(frozen=True)
class GainCheck:
    """The verdict on some gains."""

    rate: float
    converges: bool
    mu: float
    unsafe: tuple[str, ...]
    """The nodes whose gain is outside (μ, 1). That is safe, but not needed, for convergence."""


def topology(laplacian: Laplacian) -> Topology | None:
    """Return the facts of a connected network, or None if it has no link or no free node."""
    network = laplacian.network
    if not laplacian.size or not len(network.edges):
        return None
    size, ends = len(network.nodes), laplacian.ends
    bare = _bare(laplacian)
    half = sparse.csr_matrix(
        (bare.network.weights.ravel(), tuple(network.edges.T)), shape=(size, size)
    )
    adjacency = (half + half.T).tocsr()
    # A graph is bipartite if its double cover falls in two.
    cover = np.concatenate([network.edges, network.edges[:, ::-1]]) + np.array([0, size])
    bipartite = label_components(2 * size, cover)[0] > 1
    constant, h = cheeger(adjacency, bare), 0.0 if bipartite else overlap(adjacency)
    return Topology(
        nodes=size,
        edges=adjacency.nnz // 2,
        bipartite=bipartite,
        lambda_1=ends.low,
        lambda_max=ends.high,
        exact_spectrum=laplacian.dense,
        varsigma=ends.middle,
        mu=safe_bound(laplacian),
        domains=_domains(laplacian),
        cheeger=constant,
        h=h,
        cheeger_below_h=_below(constant, h),
        ramanujan=_ramanujan(adjacency, bare, bipartite),
    )


def check_gains(laplacian: Laplacian, q: Array) -> GainCheck:
    """Return the rate of one gain for each node. The gains of fixed nodes are ignored."""
    nodes, moving = laplacian.network.nodes, laplacian.moving
    for index in moving[~(np.abs(q[moving]) < 1)][:1]:
        raise InputError(f"the gain of {nodes[index]!r} is {q[index]:g}, not inside (-1, 1)")
    if not laplacian.size:
        return GainCheck(0.0, True, -1.0, ())
    rate, mu = laplacian.ends_with(1 - q[moving]).rate, safe_bound(laplacian)
    unsafe = tuple(nodes[index] for index in moving[q[moving] <= mu + 1e-13])
    return GainCheck(rate, not unsafe or rate < 1 - 1e-13, mu, unsafe)


def _bare(laplacian: Laplacian) -> Laplacian:
    """Return the Laplacian of the same graph with scalar weights and no anchor."""
    network = laplacian.network
    if network.dim == 1 and not network.anchored and network.weights.all():
        return laplacian
    size = len(network.nodes)
    weights = np.einsum("kii->k", network.weights) / network.dim
    weights = np.maximum(weights, 1e-100)  # A link that measures nothing is still a link.
    return Laplacian(
        Network(
            network.nodes,
            network.edges,
            weights.reshape(-1, 1, 1),
            np.zeros((size, 1, 1)),
            np.zeros(size, dtype=bool),
        )
    )


def _domains(laplacian: Laplacian) -> dict[str, Interval]:
    """Return the extended domains, which keep the spectrum below 2, and the original ones."""
    degrees = laplacian.degrees
    return {
        "eta": (safe_bound(laplacian), 1.0),
        "rho": (float(degrees.min()) * (laplacian.ends.high - 2), math.inf),
        "epsilon": (0.0, 2 / laplacian.ends_with(degrees).high),
        "eta-original": (0.0, 1.0),
        "rho-original": (0.0, math.inf),
        "epsilon-original": (0.0, 1 / float(degrees.max())),
    }


def _below(constant: Cheeger, h: float | None) -> bool | None:
    if h is None:
        return None
    limit = h * (1 - 1e-12)
    if constant.upper < limit:
        return True
    return False if constant.lower >= limit else None


def _ramanujan(adjacency: sparse.csr_matrix, bare: Laplacian, bipartite: bool) -> bool | None:
    """In a graph of degree c, the adjacency's eigenvalues are c (1 − λ). None if the slack in the
    sparse bounds on λ could explain the excess.
    """
    counts, weights = np.diff(adjacency.indptr), adjacency.data
    if counts.min() < counts.max() or weights.min() < weights.max() * (1 - 1e-12):
        return False
    degree = int(counts[0])
    if degree <= 2:
        return True
    largest = 1 - bare.ends.low if bipartite else bare.ends.rate
    excess = largest - 2 * math.sqrt(degree - 1) / degree
    if excess <= 1e-12:
        return True
    return False if bare.dense or excess > 0.01 + ACCURACY * bare.ends.low else None
