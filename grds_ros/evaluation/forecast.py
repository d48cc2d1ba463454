"""What a fleet will take, in rounds and seconds, before any node runs."""

from typing import NamedTuple

import numpy as np

from grds_ros.config.fleet import Fleet
from grds_ros.errors import InputError
from grds_ros.evaluation.links import Links
from grds_ros.sim.fleet_problem import true_states
from grds_ros.tuning.components import split
from grds_ros.tuning.schemes import tune

REDUCTION = 1e-6
"""Rounds are counted until any error has shrunk by this factor."""


class ComponentForecast(NamedTuple):
    """A connected component. Without `rounds`, `problem` says why."""

    nodes: list[str]
    scheme: str
    rounds: int | None
    seconds: float | None
    problem: str | None


def forecast_components(fleet: Fleet, links: Links) -> list[ComponentForecast]:
    """Tune each component as the supervisor would. A round takes one tick of its slowest node."""
    truth, problem = true_states(fleet), links.problem
    states = [truth.get(name, at) for name, at in zip(problem.nodes, problem.known, strict=True)]
    scheme, seed, components = fleet.supervisor["scheme"], fleet.supervisor["seed"], []
    for network, _, _ in split(problem.network(np.array(states))):
        nodes = [name for name in network.nodes if name in fleet.members]
        try:
            tuning = tune(network, scheme, seed=seed, exact_weights=fleet.space.linear)
        except (InputError, np.linalg.LinAlgError) as error:
            components.append(ComponentForecast(nodes, scheme, None, None, str(error)))
            continue
        rounds = tuning.rounds(REDUCTION)
        rate = min(fleet.members[name].parameters["rate"] for name in nodes)
        seconds = None if rounds is None else rounds / rate
        components.append(ComponentForecast(nodes, tuning.scheme, rounds, seconds, tuning.problem))
    return components
