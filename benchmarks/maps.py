"""Maps of simulated warehouses: errors beside stated sigmas, and cost over an hour's drive."""

import time

import numpy as np

from grds_ros.sim.replay import Replay
from grds_ros.sim.world import START
from trials.scoring import scored
from trials.warehouses import map_errors, unsurveyed, warehouse

STRETCH = 600.0


def main(seeds: range = range(100, 112), cases: str = "") -> None:
    if cases in "rings":
        rings(seeds)
    if cases in "an hour":
        an_hour(seeds[0])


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
