"""The reference bags, each with its own fleet file, beside one central filter.

A seed changes only the nodes' own random numbers.
"""

import os
from pathlib import Path
from typing import NamedTuple

from grds_ros.sim.replay import Replay
from trials.central import CentralFilter
from trials.recordings import load
from trials.scoring import HEADING, planar_starts, row, scored


class Case(NamedTuple):
    folder: str
    since: float = 0.0
    bag: str = ""
    told: str = ""
    aligned: bool = False

    def __str__(self) -> str:
        told, since = f", {self.told} told", f", from {self.since:g} s"
        return self.folder + told * bool(self.told) + since * bool(self.since)


CASES = [
    Case("corridor", 40),
    Case("crowd", 10),
    Case("point_only", 15),
    Case("mrclam6"),
    Case("mrclam6_ranges"),
    Case("plaza1"),
    Case("tiers"),
    *(Case("tiers", 40, told=name) for name in "ABCD"),
    Case("uwb_radios", 8, aligned=True),
    Case("hall", 3, "clean"),
]


def main(seeds: range = range(1), cases: str = "") -> None:
    bags = Path(os.environ.get("GRDS_DATA", ""), "bags")
    if not bags.is_dir():
        print("skipped: $GRDS_DATA has no folder bags")
        return
    print(HEADING)
    for case in (each for each in CASES if cases in str(each)):
        fleet, messages, truth = load(bags / case.folder, case.bag, case.told)
        scoring = messages, truth, case.since, case.aligned
        central = scored(CentralFilter(fleet, planar_starts(fleet, messages, truth)), *scoring)
        for seed in seeds:
            result = scored(Replay(fleet, seed=seed), *scoring)
            print(row(str(case), seed, result, central), flush=True)
