"""Simulated fleets beside one central filter, and a replay's CPU time against another checkout."""

import os
import pickle
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

from grds_ros.sim.network import Faults
from grds_ros.sim.replay import Replay
from trials.central import CentralFilter
from trials.fleets import fleet_from, write_fleet
from trials.scenarios import ESTIMATOR, Scenario, blackout, corridor, crowd
from trials.scoring import HEADING, row, scored


class Network(NamedTuple):
    loss: float = 0.0
    supervised: bool = True


SIX = "six robots"
six = partial(crowd, count=6, rate=5.0)
CASES = {
    corridor: {
        "corridor, no loss": Network(),
        "corridor, 30 % loss": Network(loss=0.3),
        "corridor, no supervisor": Network(supervised=False),
    },
    crowd: {"crowd": Network()},
    blackout: {"no landmarks for 4 minutes": Network()},
    six: {SIX: Network()},
}
TIMED = """
import pickle, sys, time
from grds_ros.config.fleet import read_fleet
from grds_ros.sim.replay import Replay

with open(sys.argv[2], "rb") as file:
    messages = pickle.load(file)
player, start = Replay(read_fleet(sys.argv[1])), time.process_time()
for _ in player.play(messages):
    pass
print(time.process_time() - start)
"""
"""Runs in any checkout, so it uses nothing of this one."""


def replay_of(scenario: Scenario, network: Network, seed: int) -> Replay:
    estimator = ESTIMATOR | {"stand_in": network.supervised}
    fleet = fleet_from(**scenario.content | {"estimator": estimator})
    player = Replay(fleet, Faults(network.loss), seed)
    if not network.supervised:
        player.runner.supervisors.clear()
    return player


def cpu_seconds(scenario: Scenario, checkouts: list[str]) -> list[float]:
    """Return the least of three replays in each checkout. They take turns, to share any load."""
    with tempfile.TemporaryDirectory() as folder:
        fleet = write_fleet(Path(folder, "fleet.yaml"), scenario.content)
        messages = Path(folder, "messages")
        messages.write_bytes(pickle.dumps([tuple(each) for each in scenario.messages]))
        command = sys.executable, "-B", "-c", TIMED, fleet, messages

        def timed(checkout: str) -> float:
            env = os.environ | {"PYTHONPATH": checkout}
            return float(subprocess.check_output(command, cwd=checkout, env=env))

        turns = [list(map(timed, checkouts)) for _ in range(3)]
    return list(map(min, zip(*turns, strict=True)))


def main(seeds: range = range(3), cases: str = "", against: str = "") -> None:
    print(HEADING)
    for make, networks in CASES.items():
        chosen = {case: network for case, network in networks.items() if cases in case}
        for seed in seeds if chosen else ():
            scenario = make(seed)
            scoring = scenario.messages, scenario.truth(), scenario.since
            yardstick = CentralFilter(fleet_from(**scenario.content), scenario.starts())
            central = scored(yardstick, *scoring)
            for case, network in chosen.items():
                result = scored(replay_of(scenario, network, seed), *scoring)
                print(row(case, seed, result, central), flush=True)
    if against and cases in SIX:
        here, there = cpu_seconds(six(seeds[0]), [str(Path(__file__).parents[1]), against])
        print(f"{SIX}: {here:.2f} s of CPU here and {there:.2f} s in {against}: {here / there:.2f}")
