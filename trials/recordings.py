"""The reference bags: each folder has a bag, a `fleet.yaml` and a `truth.csv`."""

import csv
import math
from itertools import takewhile
from pathlib import Path

import yaml

from grds_ros.config.fleet import Fleet
from grds_ros.io.bags import Recorded
from grds_ros.io.replay_log import position_axes
from grds_ros.io.truth import read_truth
from grds_ros.sim.replay import Replay, open_bag
from trials.fleets import fleet_from
from trials.scoring import Truth


def load(
    folder: Path, bag: str = "", told: str = "", until: float = math.inf
) -> tuple[Fleet, list[Recorded], Truth]:
    """Return a fleet, the messages that it reads in the first seconds, and its truth.

    If a node is `told`, it alone knows its start.
    """
    content = yaml.safe_load((folder / "fleet.yaml").read_text())
    if told:
        with open(folder / "truth.csv", newline="") as file:
            first = next(row for row in csv.DictReader(file) if row["id"] == told)
        start = {"initial_pose": [float(first[key]) for key in ("x", "y", "yaw")]}
        content["nodes"] = dict.fromkeys(content["nodes"]) | {told: start}
    fleet = fleet_from(**content)
    reads = Replay(fleet).reads
    with open_bag(folder / (bag or ("bag" if (folder / "bag").exists() else "ros2"))) as recording:
        played = recording.messages([topic for topic in recording.topics if reads(*topic[:2])])
        messages = list(takewhile(lambda each: each.time <= recording.start + until, played))
    truth, axes = folder / "truth.csv", position_axes(fleet.space)
    return fleet, messages, read_truth(truth, fleet.members, axes) if truth.exists() else {}
