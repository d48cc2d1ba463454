"""Robots that never see each other go round a ring of tags, in the simulated world."""

import csv
import math
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from grds_ros.config.fleet import Fleet
from grds_ros.config.pose_parameters import spatial_pose
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.mapping.landmark import Landmark
from grds_ros.sim.radios import Radios
from grds_ros.sim.world import messages
from trials.fleets import fleet_from
from trials.scenarios import ESTIMATOR, Scenario

AISLE = 1.5
"""Metres between the robots' circle and the tags."""


def warehouse(
    seed: int,
    tags: int = 12,
    robots: int = 1,
    laps: float = 1.3,
    spacing: float = 2.0,
    reach: float = 3.0,
    kind: str = "pose",
    state: str = "se2",
    rate: float = 5.0,
) -> Scenario:
    """Return a drive at 1 m/s. Its fleet file gives every place: see `unsurveyed`.

    Tags stand upright and face the middle. `kind` is pose, point or range.
    """
    radius, space = tags * spacing / math.tau, {"se2": PLANE, "se3": SPACE}[state]

    def path(first: float, seconds: float) -> np.ndarray:
        angle = first + seconds / radius
        planar = [radius * math.cos(angle), radius * math.sin(angle), angle + math.pi / 2]
        return space.from_ros(PLANE.to_ros(np.array(planar)))

    places = {}
    for k in range(tags):
        angle, out = math.tau * k / tags, radius + AISLE
        place = [out * math.cos(angle), out * math.sin(angle)]
        pose = spatial_pose([*place, 1.0, math.pi / 2, 0.0, angle - math.pi / 2])
        places[f"t{k}"] = pose if kind == "pose" else np.array([*place, 1.0][: space.axes])
    paths = {f"r{k + 1}": partial(path, math.tau * k / robots) for k in range(robots)}
    topics = "range_topics" if kind == "range" else "sighting_topics"
    content: dict[str, Any] = {
        "state": state,
        "estimator": ESTIMATOR | {"rate": 5, topics: [f"{n}=seen/{n}" for n in places]},
        "simulation": {"seed": seed, "rate": rate, "range": reach, "field_of_view": 6.3},
        "landmarks": places,
        "nodes": {name: {"truth": each(0.0)} for name, each in paths.items()},
    }
    radios = Radios(reach=reach, rate=rate, drift=0.03) if kind == "range" else None
    fleet, duration = fleet_from(**content), laps * math.tau * radius
    recorded = messages(fleet, paths, duration, radios, seed, cameras=not radios)
    return Scenario(content, list(recorded), paths, since=5.0)


def unsurveyed(scenario: Scenario, given: Collection[str] = ("t0",), **keys: Any) -> Fleet:
    """Return a scenario's fleet, with the places of only some landmarks."""
    places = {n: at if n in given else None for n, at in scenario.content["landmarks"].items()}
    return fleet_from(**scenario.content | {"landmarks": places} | keys)


def map_errors(scenario: Scenario, found: Mapping[str, Landmark]) -> tuple[float, float]:
    """Return the RMS error of a map, and the RMS sigma that it states."""
    axes = 2 if scenario.content["state"] == "se2" else 3
    return _errors(scenario.content["landmarks"], found, axes)


def recorded_errors(folder: Path, found: Mapping[str, Landmark], axes: int) -> tuple[float, float]:
    """The same, of what a reference bag's `places.csv` lists."""
    with open(folder / "places.csv", newline="") as file:
        truth = {row["id"]: [float(row[k]) for k in "xyz"[:axes]] for row in csv.DictReader(file)}
    return _errors(truth, {name: found[name] for name in truth.keys() & found.keys()}, axes)


def _errors(
    truth: Mapping[str, Any], found: Mapping[str, Landmark], axes: int
) -> tuple[float, float]:
    errors = [math.dist(each.place[:axes], truth[name][:axes]) for name, each in found.items()]
    sigmas = [each.sigma(axes) for each in found.values()]
    return math.hypot(*errors) / len(found) ** 0.5, math.hypot(*sigmas) / len(found) ** 0.5
