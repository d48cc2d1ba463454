"""From a network and the name of a scheme to gains and a schedule."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array
from grds_ros.graph.network import Network
from grds_ros.graph.update import Schedule
from grds_ros.tuning import gains
from grds_ros.tuning.chebyshev import accelerated, chebyshev, steady_omega
from grds_ros.tuning.gains import Gains
from grds_ros.tuning.laplacian import DENSE_NODES, DENSE_ROWS, Ends, Laplacian
from grds_ros.tuning.matched import matched
from grds_ros.tuning.names import SCHEMES
from grds_ros.tuning.optimal import optimal

MAX_ROWS = {"greedy": DENSE_ROWS, "optimal": DENSE_ROWS, "matched": 2 * DENSE_ROWS}
"""The most unknowns that each dense scheme takes, on at most DENSE_NODES free nodes."""

CHEAP_OPTIMUM_ROWS = 100
"""Up to so many unknowns, `chebyshev` builds on the optimal gains, which then take under 0.1 s."""
TOP_MARGIN = 1.05
"""How far the spectrum may grow when the weights are not exact."""

_ALMOST_ONE = 1 - 1e-15
"""Keeps a gain or a rate strictly below 1 by a few roundings, so that 1 − x is never zero."""
_STALLED = 1 - 1e-14
"""A rate that rounding cannot tell from 1."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """Gains and a schedule for one connected network, and what to expect of them."""

    scheme: str
    """The scheme that was chosen: never "auto"."""
    q: Array
    """Each node's gain, strictly inside (−1, 1), and 0 for a fixed node."""
    schedule: Schedule = field(repr=False)
    rate: float
    """The contraction of the error a round, in the long run."""
    gain_rate: float
    """The paper's convergence rate index of `q` with no schedule."""
    parameter: float | None
    """η, ρ or ε, for the schemes that have one."""
    gap: float
    """The smallest non-zero eigenvalue of the normalised Laplacian, or a bound under it."""
    problem: str | None = None
    """Why the scheme will not converge, if so."""
    decay: tuple[float, ...] = field(default=(1.0,), repr=False)
    """At most this share of the error is left after 0, 1, … rounds; then `rate` takes over."""

    def rounds(self, tolerance: float = 1e-6) -> int | None:
        """Return the rounds that shrink any error by the factor `tolerance`, or None for never."""
        for count, left in enumerate(self.decay):
            if left <= tolerance:
                return count
        if self.problem or self.rate >= 1 or tolerance <= 0:
            return None
        more = math.log(tolerance / self.decay[-1]) / math.log(max(self.rate, 1e-300))
        return len(self.decay) - 1 + math.ceil(more)

    def errors(self, rounds: int) -> Array:
        """Return the most that is left of an error of size 1 after 0, 1, … `rounds` rounds."""
        tail = self.decay[-1] * self.rate ** np.arange(1, rounds + 2 - len(self.decay))
        return np.append(self.decay, tail)[: rounds + 1]


def tune(
    network: Network,
    scheme: str = "auto",
    *,
    seed: int = 0,
    exact_weights: bool = True,
    depth: float | None = None,
) -> Tuning:
    """Return the gains and the schedule of `scheme` for one connected network.

    `seed` serves `random` and `greedy`. Without `exact_weights`, `auto` avoids `matched`, and the
    steps are shortened so that the top of the spectrum may grow by 5 %; `parameter` is the value
    before that. A `depth` says that the rounds will stop at that share of the error.

    >>> line = Network.from_edges([("a", "b", 1.0), ("b", "c", 1.0)])
    >>> tuning = tune(line, "eta")
    >>> round(tuning.rate, 4), tuning.rounds(1e-6)
    (0.3333, 13)
    """
    return tune_laplacian(
        Laplacian(network), scheme, seed=seed, exact_weights=exact_weights, depth=depth
    )


def tune_laplacian(
    laplacian: Laplacian,
    scheme: str,
    *,
    seed: int = 0,
    exact_weights: bool = True,
    depth: float | None = None,
) -> Tuning:
    """Do the work of `tune`. Schemes that share a Laplacian share its spectrum."""
    if scheme not in SCHEMES:
        raise InputError(f"unknown scheme {scheme!r}: choose from {', '.join(SCHEMES)}")
    if seed < 0:
        raise InputError(f"the seed must not be negative, but is {seed}")
    if scheme == "auto":
        scheme = auto_scheme(laplacian, exact_weights)
    if reason := size_problem(laplacian, scheme):
        raise InputError(reason)
    q = np.zeros(len(laplacian.network.nodes))
    if not laplacian.size:
        return Tuning(scheme, q, Schedule(), 0.0, 0.0, None, 1.0, decay=(0.0,))
    chosen = _gains(laplacian, scheme, seed, exact_weights)
    ends = chosen.ends
    if not exact_weights and scheme != "plain":
        widened = Ends(ends.low, ends.high * TOP_MARGIN)
        chosen = chosen.scaled(min(1 / widened.middle, 1.0))
    q[laplacian.moving] = np.clip(1 - chosen.steps, -_ALMOST_ONE, _ALMOST_ONE)
    gain_rate = chosen.ends.rate
    schedule, rate, decay = _schedule(laplacian, scheme, chosen, depth)
    problem = _problem(scheme, chosen.ends)
    return Tuning(
        scheme, q, schedule, rate, gain_rate, chosen.parameter, laplacian.ends.low, problem, decay
    )


def auto_scheme(laplacian: Laplacian, exact_weights: bool = True) -> str:
    """Return the fastest scheme that is cheap to compute for this network."""
    return "matched" if exact_weights and laplacian.dense else "chebyshev"


def size_problem(laplacian: Laplacian, scheme: str) -> str | None:
    """Return why the network is too large for `scheme`, if it is."""
    if scheme not in MAX_ROWS:
        return None
    if laplacian.size <= DENSE_NODES and laplacian.rows <= MAX_ROWS[scheme]:
        return None
    return (
        f"scheme {scheme} takes at most {DENSE_NODES} free nodes and {MAX_ROWS[scheme]} unknowns,"
        f" but the network has {laplacian.size} and {laplacian.rows}: use auto"
    )


def _gains(laplacian: Laplacian, scheme: str, seed: int, exact_weights: bool) -> Gains:
    family, original = scheme.removesuffix("-original"), scheme.endswith("-original")
    if scheme == "chebyshev" and exact_weights and laplacian.rows <= CHEAP_OPTIMUM_ROWS:
        return optimal(laplacian, accuracy=1e-2)
    choices: dict[str, Callable[[], Gains]] = {
        "plain": lambda: gains.plain(laplacian),
        "eta": lambda: gains.eta(laplacian, original=original),
        "rho": lambda: gains.rho(laplacian, original=original),
        "epsilon": lambda: gains.epsilon(laplacian, original=original),
        "random": lambda: gains.random(laplacian, seed),
        "greedy": lambda: deque(gains.greedy_search(laplacian, seed), maxlen=1)[0][0],
        "optimal": lambda: optimal(laplacian),
        "chebyshev": lambda: gains.eta(laplacian)._replace(parameter=None),
        "matched": lambda: gains.eta(laplacian)._replace(parameter=None),
    }
    return choices[family]()


def _schedule(
    laplacian: Laplacian, scheme: str, chosen: Gains, depth: float | None
) -> tuple[Schedule, float, tuple[float, ...]]:
    """Return the schedule, its rate in the long run, and the decay of its first rounds."""
    if scheme not in ("chebyshev", "matched"):
        return Schedule(), chosen.ends.rate, (1.0,)
    gain_rate = min(chosen.ends.rate, _ALMOST_ONE)
    rate = accelerated(gain_rate)
    if scheme == "chebyshev":
        schedule = chebyshev(gain_rate)
        # 1/T_k(1/r) = 2ρᵏ/(1 + ρ²ᵏ), for the accelerated rate ρ.
        powers = rate ** np.arange(len(schedule.a) + 1)
        return schedule, rate, tuple((2 * powers / (1 + powers**2)).tolist())
    schedule, decay = matched(laplacian.spectrum * chosen.steps[0], steady_omega(gain_rate), depth)
    return schedule, rate, tuple(decay.tolist())


def _problem(scheme: str, ends: Ends) -> str | None:
    if ends.rate < _STALLED:
        return None
    if scheme == "plain" and ends.low > 1e-13:
        return (
            "plain does not converge on a bipartite graph with no anchor: its two sides swap"
            " their errors every round. Use another scheme, such as auto, or anchor a node"
        )
    return (
        f"{scheme} makes no measurable progress here: the weights are too unequal, or the graph"
        " is too long. Check the smallest and the largest sigma, or add anchors"
    )
