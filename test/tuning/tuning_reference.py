"""Slow, obvious versions of what tuning computes, and networks to try them on."""

import networkx as nx
import numpy as np

from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import Vector
from grds_ros.graph.network import Network
from grds_ros.graph.update import update


def network_of(graph, span=1.0, dim=1, fixed=(), soft=(), seed=0):
    """Return a graph with random weights from 1 to `span`, and random blocks if `dim` > 1."""
    rng = np.random.default_rng(seed)
    graph = nx.convert_node_labels_to_integers(graph)
    edges = np.array(graph.edges, dtype=np.intp).reshape(-1, 2)
    weights = span ** rng.random((len(edges), 1, 1)) * np.eye(dim)
    if dim > 1:
        drawn = rng.standard_normal(weights.shape)  # numpy 1.21 has no stacked qr.
        turns = np.reshape([np.linalg.qr(each)[0] for each in drawn], drawn.shape)
        weights = weights @ (turns * 5 ** rng.random((len(edges), 1, dim))) @ turns.swapaxes(1, 2)
    priors = np.zeros((len(graph), dim, dim))
    priors[list(soft)] = 0.3 * np.eye(dim)
    held = np.isin(np.arange(len(graph)), fixed)
    return Network(tuple(map(str, graph)), edges, weights, priors, held)


def tree(size, seed=0):
    return nx.from_prufer_sequence(
        np.random.default_rng(seed).integers(size, size=size - 2).tolist()
    )


def random_graph(seed, largest=12):
    """Return a random tree with a random number of further edges."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, largest + 1))
    return nx.compose(tree(size, seed), nx.gnp_random_graph(size, rng.random() ** 2, seed=seed))


def laplacian_of(network):
    """Return L, with the priors added."""
    size, dim = len(network.nodes), network.dim
    matrix = np.zeros((size, dim, size, dim))
    for (i, j), weight in zip(network.edges, network.weights, strict=True):
        matrix[i, :, i] += weight
        matrix[j, :, j] += weight
        matrix[i, :, j] -= weight
        matrix[j, :, i] -= weight
    for i, prior in enumerate(network.priors):
        matrix[i, :, i] += prior
    return matrix.reshape(size * dim, size * dim)


def state_matrix(network, q):
    """Return F = I − (I − Q)D⁻¹L over the free nodes."""
    dim, laplacian = network.dim, laplacian_of(network)
    gains = np.zeros_like(laplacian)
    for i, gain in enumerate(np.broadcast_to(q, len(network.nodes))):
        rows = slice(i * dim, (i + 1) * dim)
        gains[rows, rows] = (1 - gain) * np.linalg.pinv(laplacian[rows, rows], 1e-12)
    free = np.repeat(~network.fixed, dim)
    return (np.eye(len(laplacian)) - gains @ laplacian)[np.ix_(free, free)]


def rate_of(network, q):
    """Return the largest modulus of an eigenvalue of F, leaving out those of L's null space."""
    free = np.repeat(~network.fixed, network.dim)
    rank = np.linalg.matrix_rank(laplacian_of(network)[np.ix_(free, free)])
    return np.abs(np.sort(np.linalg.eigvals(state_matrix(network, q)).real)[:rank]).max()


class Trial:
    """Exact readings of random states near `offset`, and iterations that start at `offset`."""

    def __init__(self, network, offset=0.0, scatter=10.0, seed=0):
        self.network = network
        shape = (len(network.nodes), network.dim)
        self.truth = offset + scatter * np.random.default_rng(seed).standard_normal(shape)
        self.start = np.where(network.fixed[:, None], self.truth, offset)
        self.inverses = pseudo_inverse(network.degrees()) * ~network.fixed[:, None, None]

    def error(self, x):
        error = x - self.truth
        return np.linalg.norm(error if self.network.anchored else error - error.mean(axis=0))

    def errors(self, tuning, rounds):
        """Return the error after 0, 1, … rounds of the nodes' own update rule."""
        x = before = self.start
        errors, space = [self.error(x)], Vector(self.network.dim)
        for k in range(rounds):
            step = self._scaled(self._laplacian(self.truth - x))
            x, before = update(space, x, before, step, tuning.q[:, None], tuning.schedule.at(k)), x
            errors.append(self.error(x))
        return np.array(errors)

    def conjugate_gradients(self):
        """Return the iterations of block-Jacobi preconditioned CG to a relative error of 1e-6."""
        x, residual = self.start, self._laplacian(self.truth - self.start)
        direction = self._scaled(residual)
        square = np.vdot(residual, direction)
        for count in range(1, 10_000):
            image = self._laplacian(direction)
            length = square / np.vdot(direction, image)
            x, residual = x + length * direction, residual - length * image
            if self.error(x) <= 1e-6 * self.error(self.start):
                return count
            before, square = square, np.vdot(residual, self._scaled(residual))
            direction = self._scaled(residual) + square / before * direction
        raise AssertionError("conjugate gradients did not converge")

    def _laplacian(self, x):
        first, second = self.network.edges.T
        flows = np.einsum("kij,kj->ki", self.network.weights, x[first] - x[second])
        result = np.einsum("kij,kj->ki", self.network.priors, x)
        np.add.at(result, first, flows)
        np.add.at(result, second, -flows)
        return result

    def _scaled(self, x):
        return np.einsum("kij,kj->ki", self.inverses, x)
