"""The exact optimum, against a general solver."""

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag
from tuning_reference import laplacian_of, network_of, random_graph

from grds_ros.tuning.analysis.named import named_network
from grds_ros.tuning.schemes import tune


def best_rate_by_cvxpy(network):
    """Minimise ‖I − BᵀWB‖, with L = BBᵀ and W made of the blocks (1 − q_i) D_i⁻¹."""
    cp = pytest.importorskip("cvxpy")
    free = np.repeat(~network.fixed, network.dim)
    values, vectors = np.linalg.eigh(laplacian_of(network)[np.ix_(free, free)])
    factor = vectors[:, values > 1e-9] * np.sqrt(values[values > 1e-9])
    roots = np.linalg.cholesky(np.linalg.inv(network.degrees()[~network.fixed]))
    rows = np.split(block_diag(*roots).T @ factor, len(roots))
    steps = cp.Variable(len(rows), nonneg=True)
    matrix = np.eye(factor.shape[1]) - sum(steps[i] * (b.T @ b) for i, b in enumerate(rows))
    return cp.Problem(cp.Minimize(cp.maximum(cp.lambda_max(matrix), cp.lambda_max(-matrix)))).solve(
        solver="CLARABEL"
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_rate_is_that_of_cvxpy(seed):
    anchors = [{}, {"fixed": [0]}, {"soft": [1]}][seed % 3]
    network = network_of(random_graph(seed, 9), 30, dim=1 + seed % 2, seed=seed, **anchors)
    assert tune(network, "optimal").rate == pytest.approx(best_rate_by_cvxpy(network), abs=2e-6)


def test_an_optimum_on_the_edge_is_approached_from_inside():
    tuning = tune(network_of(nx.star_graph(6)), "optimal")
    assert tuning.rate < 1e-6
    assert 1 - 1e-6 < tuning.q[0] < 1


def test_a_rate_near_1_is_still_improved():
    network = network_of(nx.path_graph(30), 1e6)
    optimal, others = tune(network, "optimal"), [tune(network, s) for s in ("eta", "greedy")]
    assert 1 - 1e-5 < optimal.rate < min(other.rate for other in others)


def test_symmetry_makes_the_common_gain_optimal():
    network = named_network("ring:101")
    assert tune(network, "optimal").rate == pytest.approx(tune(network, "eta").rate, abs=1e-9)
