"""Would moving robots gain from tuning? Their weights change, so only a gain could be set.

The safe default is beside the lowest gain that stays safe on late data, and beside negative ones,
which are not safe but show what any tuning could win at most.
"""

import os
from pathlib import Path

import numpy as np

from grds_ros.cli.table import table
from grds_ros.evaluation.score import score_paths, total
from grds_ros.geometry.names import PLANE
from grds_ros.io.mrclam import read_recording
from grds_ros.sim.mrclam import events, replay
from grds_ros.sim.network import Faults
from grds_ros.sim.pose_trials import Robots

GAINS = 0.1, 0.05, 0.0, -0.2
CHAIN = 20
SEEDS = range(2)


def main() -> None:
    rows = [["q", "MRCLAM, m", "chain, m", "chain at 30 % loss, m", "lag, ticks"]]
    for q in GAINS:
        clean, lossy = ([chain(q, seed, loss) for seed in SEEDS] for loss in (0.0, 0.3))
        errors = (np.sqrt(np.mean(np.square(each))) for each in (clean, lossy))
        rows.append([f"{q:g}", mrclam(q), *(f"{error:.3f}" for error in errors), str(lag(q))])
    print(table(rows))


def mrclam(q: float) -> str:
    folder = Path(os.environ.get("GRDS_DATA", ""), "mrclam6")
    if not folder.is_dir():
        return "no data"
    recording = read_recording(folder)
    paths = replay(recording, events(recording, (1, 2)), q=q)
    return f"{total(score_paths(paths, recording.truths).values()).error:.3f}"


def robots(q: float, seed: int, loss: float) -> Robots:
    """The first sees landmarks, and each other one the robot before it. They tick at 5 Hz."""
    trial = Robots(PLANE, seed, CHAIN, faults=Faults(loss))
    trial.sees = [(0, "a"), (0, "b"), *((k, k - 1) for k in range(1, CHAIN))]
    for host in trial.hosts.values():
        host.agent.settings.q = q
    return trial


def chain(q: float, seed: int, loss: float) -> list[float]:
    trial = robots(q, seed, loss).run(20)
    return [error for _ in range(20) for error in trial.run(1).errors()[:, 0]]


def lag(q: float) -> int | str:
    """Shift the map by 5 cm, and count the ticks until the tenth robot has come half of the way."""
    still, shifted = (robots(q, 0, 0.0).run(15) for _ in range(2))
    for name, pose in shifted.landmarks.items():
        shifted.front_ends["0"].set_landmark(name, PLANE.to_ros(pose + [0.05, 0, 0]))
    for ticks in range(1, 201):
        east = [trial.run(trial.PERIOD).base_pose("9")[0][0] for trial in (still, shifted)]
        if east[1] - east[0] > 0.025:
            return ticks
    return "over 200"
