"""Fleets of planar robots with cameras, in the simulated world. No robot is told its start."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from grds_ros.io.bags import Recorded
from grds_ros.sim.world import ODOMETRY_PERIOD, START, Path, messages
from trials.fleets import figure_of_eight, fleet_from
from trials.scoring import Truth

HALL = {"door": [-5, 0, 0], "dock": [5, 0, 3.14], "shelf": [0, 4, -1.57]}
CORRIDOR = {"a": [-3, 1, 0], "b": [-3, -1, 0], "c": [0, 2, -1.57]}
ESTIMATOR = {
    "rate": 10,
    "odometry_topic": "odom",
    **dict.fromkeys(["position_sigma", "angle_sigma"], 0.05),
    **dict.fromkeys(["position_drift", "heading_drift", "turn_drift"], 0.03),
}


class Scenario(NamedTuple):
    """One drive."""

    content: dict[str, Any]
    """Of its fleet file."""
    messages: list[Recorded]
    paths: Mapping[str, Path]
    since: float
    """The seconds from which it is scored."""

    def starts(self) -> dict[str, np.ndarray]:
        """Return each robot's first pose."""
        return {name: path(0.0) for name, path in self.paths.items()}

    def truth(self) -> Truth:
        """Return each robot's true positions."""
        times = np.arange(0, self.messages[-1].time - START + 1, ODOMETRY_PERIOD).tolist()
        return {
            name: np.array([[START + seconds, *path(seconds)[:2]] for seconds in times])
            for name, path in self.paths.items()
        }


def corridor(seed: int, count: int = 30, duration: float = 120.0) -> Scenario:
    """Return robots 4 m apart that see their two neighbours, with landmarks at one end."""
    rng = np.random.default_rng([seed, 2])
    paths = _paths(rng, [(4.0 * k, 0.0, 0.0) for k in range(count)], size=0.5, speed=0.28)
    names = list(paths)
    sees = {n: names[max(k - 1, 0) : k] + names[k + 1 : k + 2] for k, n in enumerate(names)}
    sees["r1"] += CORRIDOR
    sees["r2"] += ["c"]
    return _scenario(seed, paths, sees, CORRIDOR, duration, since=duration / 3)


def crowd(seed: int, count: int = 20, duration: float = 30.0, rate: float = 2.0) -> Scenario:
    """Return robots that all see each other `rate` times a second. One sees the landmarks."""
    rng = np.random.default_rng([seed, 2])
    paths = _paths(rng, rng.uniform(-2, 2, (count, 3)).tolist(), size=1.2, speed=0.5)
    sees = {name: [other for other in paths if other != name] for name in paths}
    sees["r1"] += HALL
    return _scenario(seed, paths, sees, HALL, duration, since=duration / 3, rate=rate)


def blackout(seed: int, count: int = 4, seeing: float = 30.0, blind: float = 240.0) -> Scenario:
    """Return a crowd that sees its landmarks only at first, and is scored from then on."""
    whole = crowd(seed, count, seeing + blind)
    kept = [
        each
        for each in whole.messages
        if each.time < START + seeing or each.topic.rpartition("/")[2] not in HALL
    ]
    return whole._replace(messages=kept, since=seeing)


def _paths(
    rng: np.random.Generator, centres: Sequence[Sequence[float]], size: float, speed: float
) -> dict[str, Path]:
    rates = speed / (2 * size) * rng.uniform(0.8, 1.2, len(centres))
    rates *= rng.choice([-1, 1], len(centres))
    return {
        f"r{k + 1}": partial(figure_of_eight, centre, rng.uniform(0, 6.3), rate, size=size)
        for k, (centre, rate) in enumerate(zip(centres, rates.tolist(), strict=True))
    }


def _scenario(
    seed: int,
    paths: Mapping[str, Path],
    sees: Mapping[str, list[str]],
    landmarks: Mapping[str, Any],
    duration: float,
    since: float,
    rate: float = 2.0,
) -> Scenario:
    nodes = {
        name: {"truth": path(0.0), "sighting_topics": [f"{n}=seen/{n}" for n in sees[name]]}
        for name, path in paths.items()
    }
    cameras = {"seed": seed, "rate": rate, "dropout": 0.3, "range": 100, "field_of_view": 6.3}
    content = {"state": "se2", "estimator": ESTIMATOR, "simulation": cameras}
    content |= {"landmarks": landmarks, "nodes": nodes}
    recorded = messages(fleet_from(**content), paths, duration, seed=seed, cameras=True)
    return Scenario(content, list(recorded), paths, since)
