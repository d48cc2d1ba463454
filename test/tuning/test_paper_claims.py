"""The paper's claims, and counter-examples where they do not hold as printed."""

import networkx as nx
import numpy as np
import pytest
from tuning_reference import laplacian_of, network_of, random_graph, rate_of, state_matrix

from grds_ros.geometry.spaces import Vector
from grds_ros.graph.update import update
from grds_ros.tuning.analysis.case_studies import PUBLISHED
from grds_ros.tuning.analysis.named import named_network
from grds_ros.tuning.analysis.topology import topology
from grds_ros.tuning.laplacian import Laplacian
from grds_ros.tuning.schemes import tune

SEEDS = range(25)
RATES = {  # plain, eta, rho, epsilon, optimal
    "small-world": (0.9572, 0.9371, 0.9409, 0.9426, 0.9302),
    "circulant": (0.9623, 0.9526, 0.9526, 0.9526, 0.9526),
    "friendship": (0.5, 0.5, 0.5, 0.9, 0.5),
    "ramanujan": (0.8283, 0.7993, 0.7993, 0.7993, 0.7776),
}


def facts_of(name):
    return topology(Laplacian(named_network(name)))


def drawn(seed, low=-1.0):
    """Return a random network, weighted for odd seeds, and gains from (low, 1)."""
    network = network_of(random_graph(seed), 1 + 99 * (seed % 2), seed=seed)
    return network, np.random.default_rng(seed).uniform(low, 1, len(network.nodes))


def spectrum(network, q):
    return np.sort(np.linalg.eigvals(state_matrix(network, q)).real)


def limit_and_centralised(network, q, readings):
    """Return where ΣQ goes from zero, and the paper's L⁺x̃/2. `readings[i, j]` is its x̃_ij."""
    laplacian = laplacian_of(network)
    pulls = ((readings.T - readings) * (laplacian < 0)).sum(axis=1)
    x = np.zeros(len(laplacian))
    for _ in range(int(np.log(1e-11) / np.log(max(rate_of(network, q), 0.5)))):
        step = (pulls / 2 - laplacian @ x) / laplacian.diagonal()
        x = update(Vector(1), x, x, step, q, (1.0, 0.0))
    return x, np.linalg.pinv(laplacian, 1e-12) @ pulls / 2


@pytest.mark.parametrize("name", RATES)
def test_the_table_of_the_four_cases(name):
    network = named_network(name)
    rates = [tune(network, scheme).rate for scheme in ("plain", "eta", "rho", "epsilon", "optimal")]
    assert rates == pytest.approx(RATES[name], abs=2e-4)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_rates(name):
    network = named_network(name)
    for scheme, published in PUBLISHED[name].items():
        rate = tune(network, scheme).rate
        assert rate <= published + 5e-4
        assert rate >= (RATES[name][-1] - 1e-4 if scheme == "greedy" else published - 5e-4)


def test_the_cases_are_of_the_kinds_that_the_paper_says():
    small_world, circulant, _, ramanujan = map(facts_of, RATES)
    assert small_world.varsigma < 1
    assert circulant.varsigma < 1
    assert circulant.cheeger_below_h
    assert ramanujan.varsigma > 1
    assert ramanujan.ramanujan


@pytest.mark.parametrize("seed", SEEDS)
def test_lemma_1_the_eigenvalues_are_real(seed):
    assert np.abs(np.linalg.eigvals(state_matrix(*drawn(seed))).imag).max() < 1e-7


def test_lemma_1_fails_unless_q_is_diagonal():
    plain, q = state_matrix(named_network("complete:3"), 0.0), np.roll(np.eye(3), 1, axis=0) / 2
    eigenvalues = np.linalg.eigvals(q + (np.eye(3) - q) @ plain)
    assert eigenvalues.imag.max() == pytest.approx(3 * np.sqrt(3) / 8)


@pytest.mark.parametrize("seed", SEEDS)
def test_lemma_2_the_extreme_gains_bound_each_eigenvalue(seed):
    network, q = drawn(seed)
    assert (spectrum(network, q.min()) <= spectrum(network, q) + 1e-9).all()
    assert (spectrum(network, q) <= spectrum(network, q.max()) + 1e-9).all()


def test_lemma_2s_proof_orders_matrices_that_are_not_ordered():
    network, q = named_network("line:2"), np.array([0.5, 0.0])
    difference, x = state_matrix(network, q) - state_matrix(network, q.min()), np.array([1, 2])
    assert x @ difference @ x == pytest.approx(-0.5)


@pytest.mark.parametrize("seed", range(10))
def test_theorem_1_the_limit_is_the_centralised_answer_plus_an_offset(seed):
    network = network_of(random_graph(seed, 8))
    q = np.random.default_rng(seed).uniform(0.05, 0.8, len(network.nodes))
    readings = np.random.default_rng(seed).standard_normal((len(q), len(q)))
    limit, centralised = limit_and_centralised(network, q, readings)
    assert np.ptp(limit - centralised) < 1e-8
    assert (laplacian_of(network).diagonal() / (1 - q)) @ limit == pytest.approx(0, abs=1e-8)


def test_plain_does_not_reach_the_minimum_norm_answer():
    network, truth = network_of(nx.lollipop_graph(3, 1)), np.array([0.0, 0.0, 0.0, 8.0])
    limit, centralised = limit_and_centralised(network, 0.0, truth - truth[:, None])
    assert limit == pytest.approx([-1, -1, -1, 7])
    assert centralised == pytest.approx([-2, -2, -2, 6])


@pytest.mark.parametrize("seed", SEEDS)
def test_theorem_2_any_gains_in_the_safe_domain_converge(seed):
    network = drawn(seed)[0]
    mu, size = topology(Laplacian(network)).mu, len(network.nodes)
    assert -1 + 2 / size - 1e-12 <= mu <= 1e-12
    assert rate_of(network, drawn(seed, mu)[1]) < 1
    assert rate_of(network, mu + 1e-6) < 1 < rate_of(network, mu - 1e-6)
    assert tune(network, "random", seed=seed).q.min() > mu


@pytest.mark.parametrize("size", [2, 4, 10])
def test_theorem_2_the_ends_of_mu(size):
    assert facts_of(f"complete:{size}").mu == pytest.approx(-1 + 2 / size)
    assert facts_of(f"line:{size}").mu == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_plain_converges_exactly_on_graphs_that_are_not_bipartite(seed):
    converges = rate_of(drawn(seed)[0], 0.0) < 1 - 1e-9
    assert converges != nx.is_bipartite(random_graph(seed))
    assert converges == (tune(drawn(seed)[0], "plain").problem is None)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_tables_best_parameters(seed):
    network = drawn(seed)[0]
    laplacian, middle = laplacian_of(network), 1 - spectrum(network, 0.0)[[0, -2]].mean()
    assert tune(network, "eta").parameter == pytest.approx(1 - 1 / middle)
    assert tune(network, "epsilon").parameter == pytest.approx(
        1 / np.linalg.eigvalsh(laplacian)[[1, -1]].mean()
    )
    reach = 2 * (middle - 1) * laplacian.diagonal()
    assert reach.min() - 1e-9 <= tune(network, "rho").parameter <= reach.max() + 1e-9
    if middle < 1 - 1e-9:
        assert tune(network, "eta").rate < tune(network, "eta-original").rate


def test_the_best_epsilon_depends_on_its_domain():
    network = named_network("circulant")
    assert tune(network, "epsilon").parameter == pytest.approx(0.3136, abs=1e-4)
    assert tune(network, "epsilon-original").parameter == 0.25
    assert tune(network, "epsilon-original").rate == pytest.approx(0.9623, abs=1e-4)


def test_the_best_rho_may_lie_outside_its_extended_domain():
    network, edge = named_network("small-world"), facts_of("small-world").domains["rho"][0]
    assert (tune(network, "rho").parameter, edge) == pytest.approx((-3.817, -3.411), abs=1e-3)
    degrees = laplacian_of(network).diagonal()
    assert rate_of(network, edge / (2 * degrees + edge)) == pytest.approx(0.9432, abs=1e-4)


def test_friendship_graphs_have_varsigma_1_but_for_the_triangle():
    middles = [Laplacian(named_network(f"friendship:{n}")).ends.middle for n in range(3, 60, 2)]
    assert middles == pytest.approx([1.5] + [1.0] * 28)


def test_circulants_have_varsigma_below_1_from_11_nodes():
    for size in range(5, 100):
        middle = Laplacian(named_network(f"circulant:{size},1,2")).ends.middle
        assert (middle < 1 - 1e-12) == (size >= 11)


@pytest.mark.parametrize("size", [10, 20, 24, 25, 26, 27, 28, 29, 36, 100])
def test_circulants_have_c_below_h_from_26_nodes_and_so_from_28(size):
    facts = facts_of(f"circulant:{size},1,2")
    assert (facts.cheeger.upper, facts.h) == pytest.approx((6 / (4 * (size // 2)), 1 / 8))
    assert facts.cheeger_below_h is (size >= 26)


@pytest.mark.parametrize("seed", range(60))
def test_c_and_h_bound_the_spectrum(seed):
    network = drawn(seed)[0]
    facts, size = topology(Laplacian(network)), len(network.nodes)
    assert facts.lambda_1 <= 2 * facts.cheeger.upper + 1e-12
    assert facts.lambda_max <= 2 * (1 - facts.h) + 1e-12
    assert 0 <= facts.h <= (size - 2) / (2 * (size - 1)) + 1e-12


@pytest.mark.parametrize("q", [0.4, 0.1, 1e-3])
def test_the_three_node_footnote(q):
    network = named_network("line:3")
    assert facts_of("line:3").varsigma > 1
    assert rate_of(network, np.array([q, 1 - 2 * q, q])) == pytest.approx(q)
    best = tune(network, "optimal")
    assert best.q == pytest.approx([0, 1, 0], abs=1e-5)
