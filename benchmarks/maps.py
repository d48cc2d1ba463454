"""Maps of recorded and simulated tags: errors, stated sigmas, and the cost of an hour."""

import os
import time
from pathlib import Path

import numpy as np

from grds_ros.mapping.landmark import Landmark
from grds_ros.sim.replay import Replay
from grds_ros.sim.world import START
from trials.recordings import load
from trials.scoring import scored
from trials.warehouses import map_errors, recorded_errors, unsurveyed, warehouse

BAGS = "warehouse", "mrclam6_map", "building227", "aviary"
STRETCH = 600.0


def main(seeds: range = range(100, 112), cases: str = "") -> None:
    for folder in (Path(os.environ.get("GRDS_DATA", ""), "bags", name) for name in BAGS):
        if cases in folder.name and folder.is_dir():
            recorded(folder)
    if cases in "rings":
        rings(seeds)
    if cases in "an hour":
        an_hour(seeds[0])


def recorded(folder: Path) -> None:
    fleet, messages, truth = load(folder)
    player, axes = Replay(fleet), fleet.space.axes
    if truth:
        result = scored(player, messages, truth, since=10.0)
        found = next(iter(player.runner.estimators.values())).mapper.landmarks()
        score = result.score
        print(
            f"{folder.name}: robots {score.error:.3f} m at a sigma of {score.sigma:.3f},"
            f" unhealthy {result.unhealthy:.1%}, misleading {score.misleading:.1f} s,"
            f" {result.seconds:.0f} s of CPU"
        )
    else:  # Only its cameras have a truth.
        list(player.play(messages))
        found = {n: Landmark(*held) for n, held in player.estimates().items()}
    error, sigma = recorded_errors(folder, found, axes)
    healthy = sum(player.outcome().healthy.values())
    print(
        f"{folder.name}: {len(found)} places {error:.3f} m at a sigma of {sigma:.3f},"
        f" {healthy} of {len(fleet.members)} nodes end healthy",
        flush=True,
    )


def rings(seeds: range) -> None:
    rows = []
    for seed in seeds:
        scenario = warehouse(seed, tags=20, robots=2, laps=1.0)
        player = Replay(unsurveyed(scenario))
        result = scored(player, scenario.messages, scenario.truth(), since=25.0)
        errors = map_errors(scenario, player.runner.estimators["r1"].mapper.landmarks())
        rows.append([*errors, result.score.error, result.score.sigma, result.score.misleading])
    print(
        "rings: map {:.3f} m at a sigma of {:.3f}, robots {:.3f} m at {:.3f},"
        " misleading {:.1f} s".format(*np.sqrt(np.mean(np.square(rows), axis=0)))
    )


def an_hour(seed: int) -> None:
    scenario = warehouse(seed, tags=300, spacing=1.0, laps=12, rate=2.0)
    player = Replay(unsurveyed(scenario))
    estimator = player.runner.estimators["r1"]
    print("minutes tags keyframes error (m) sigma CPU (s) longest tick (s) unhealthy ticks")
    due, began, last = START + STRETCH - 1, time.process_time(), time.process_time()
    longest = unhealthy = 0
    for now in player.play(scenario.messages):
        longest, last = max(longest, time.process_time() - last), time.process_time()
        unhealthy += not estimator.verdict.healthy
        if now >= due:
            found, count = estimator.mapper.landmarks(), len(estimator.mapper.archive.keyframes)
            error, sigma = map_errors(scenario, found)
            print(
                f"{(now - START) / 60:7.0f} {len(found):4} {count:9} {error:9.2f} {sigma:5.2f}"
                f" {last - began:7.1f} {longest:16.2f} {unhealthy:15}",
                flush=True,
            )
            due, began, last = due + STRETCH, time.process_time(), time.process_time()
            longest = unhealthy = 0
