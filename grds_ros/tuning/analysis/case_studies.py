"""The paper's four case studies, recomputed."""

from typing import NamedTuple

from grds_ros.graph.network import Network
from grds_ros.tuning.analysis.named import named_network
from grds_ros.tuning.gains import greedy_search
from grds_ros.tuning.laplacian import Laplacian
from grds_ros.tuning.names import SCHEMES
from grds_ros.tuning.schemes import Tuning, tune_laplacian

PUBLISHED = {
    "small-world": {
        **dict.fromkeys(("plain", "eta-original", "rho-original"), 0.957),
        "eta": 0.937,
        "rho": 0.941,
        "epsilon": 0.943,
        "greedy": 0.936,
    },
    "circulant": {
        **dict.fromkeys(("plain", "eta-original", "rho-original"), 0.962),
        **dict.fromkeys(("eta", "rho", "epsilon", "greedy"), 0.953),
    },
    "friendship": {
        **dict.fromkeys(("eta", "rho", "eta-original", "rho-original", "greedy"), 0.5),
        "epsilon": 0.9,
    },
    "ramanujan": {
        **dict.fromkeys(("eta", "rho", "epsilon", "eta-original", "rho-original"), 0.799),
        "greedy": 0.787,
    },
}
"""The rates that the paper's text gives. `greedy` is its Q*."""


class CaseStudy(NamedTuple):
    """One graph under every scheme."""

    network: Network
    varsigma: float
    tunings: dict[str, Tuning]
    trials: list[float]
    """The rate of each trial of the greedy search, its start first."""


def case_study(name: str, seed: int = 0) -> CaseStudy:
    """Recompute one of the cases in PUBLISHED."""
    laplacian = Laplacian(named_network(name))
    tunings = {scheme: tune_laplacian(laplacian, scheme, seed=seed) for scheme in SCHEMES[1:]}
    trials = [rate for _, rate in greedy_search(laplacian, seed)]
    return CaseStudy(laplacian.network, laplacian.ends.middle, tunings, trials)
