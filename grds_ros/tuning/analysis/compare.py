"""Every scheme and the topology, for each connected component of a network."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.errors import InputError
from grds_ros.graph.network import Network
from grds_ros.tuning.analysis.topology import GainCheck, Topology, check_gains, topology
from grds_ros.tuning.components import split
from grds_ros.tuning.laplacian import Laplacian
from grds_ros.tuning.names import SCHEMES
from grds_ros.tuning.schemes import Tuning, auto_scheme, size_problem, tune_laplacian


@dataclass(frozen=True, eq=False)
class Analysis:
    """One connected component. Gains are in the order of its own nodes."""

    network: Network = field(repr=False)
    topology: Topology | None
    """None if the component has no link, or no free node."""
    tunings: dict[str, Tuning]
    skipped: dict[str, str]
    """The schemes that the component is too large for, with the reason."""
    gains: GainCheck | None


def analyze(
    network: Network,
    schemes: Sequence[str] | None = None,
    *,
    gains: ArrayLike | None = None,
    seed: int = 0,
    exact_weights: bool = True,
    progress: Callable[[str], None] = lambda _: None,
) -> list[Analysis]:
    """Return the analysis of each connected component, under `schemes` or under all that fit.

    `gains` are checked too: one for each node, or one for all. `progress` is told each step.
    `seed` and `exact_weights` are those of `tune`.

    >>> line = Network.from_edges([("a", "b", 1.0), ("b", "c", 1.0)])
    >>> (found,) = analyze(line, ["plain", "eta"], gains=0.5)
    >>> found.topology.bipartite, found.tunings["plain"].rounds(), round(found.gains.rate, 3)
    (True, None, 0.5)
    """
    q = None if gains is None else np.asarray(gains, dtype=float)
    if q is not None and q.shape not in ((), (len(network.nodes),)):
        raise InputError(f"there are {len(network.nodes)} nodes, but {q.size} gains")
    components, results = split(network), []
    for number, component in enumerate(components, 1):
        where = f"part {number} of {len(components)}: " if len(components) > 1 else ""
        progress(f"{where}spectrum")
        laplacian = Laplacian(component.network)
        verdict = None
        if q is not None:
            verdict = check_gains(
                laplacian, np.broadcast_to(q, len(network.nodes))[component.indices]
            )
        reasons = {} if schemes else {name: size_problem(laplacian, name) for name in SCHEMES}
        skipped = {name: reason for name, reason in reasons.items() if reason}
        names = [name for name in schemes or SCHEMES if name not in skipped]
        auto = auto_scheme(laplacian, exact_weights)
        chosen = {name: auto if name == "auto" else name for name in names}
        tuned = {}
        for name in dict.fromkeys(chosen.values()):
            progress(f"{where}scheme {name}")
            tuned[name] = tune_laplacian(laplacian, name, seed=seed, exact_weights=exact_weights)
        progress(f"{where}topology")
        tunings = {name: tuned[chosen[name]] for name in names}
        results.append(Analysis(component.network, topology(laplacian), tunings, skipped, verdict))
    return results
