"""Ranges: accuracy on public recordings, and what a node costs as the radios' rate grows."""

import csv
import math
import os
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import yaml

from grds_ros.config.fleet import read_fleet
from grds_ros.evaluation.radio_trials import rigid_fit_error
from grds_ros.sim.radios import Radios, messages, paths_of
from grds_ros.sim.replay import Replay, open_bag


def truth_of(folder):
    """Return rows of (time, x, y, yaw) by id."""
    rows = defaultdict(list)
    with open(folder / "truth.csv", newline="") as file:
        for row in csv.DictReader(file):
            rows[row["id"]].append([float(row.get(key, 0)) for key in ("time", "x", "y", "yaw")])
    return {name: np.array(each) for name, each in rows.items()}


def fleet_from(content):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fleet.yaml"
        path.write_text(yaml.safe_dump(content))
        return read_fleet(path)


def score(folder, bag="ros2", told=None, since=0.0, until=math.inf):
    """Return the RMS error, the RMS stated sigma, and the outcome. `told` alone knows its start."""
    truth, content = truth_of(folder), yaml.safe_load((folder / "fleet.yaml").read_text())
    if told:
        content["nodes"] = dict.fromkeys(truth) | {
            told: {"initial_pose": truth[told][0, 1:].tolist()}
        }
    player, squares = Replay(fleet_from(content)), []
    with open_bag(folder / bag) as recording:
        topics = [topic for topic in recording.topics if player.reads(*topic[:2])]
        for now in player.play(recording.messages(topics)):
            if now > recording.start + until:
                break
            for name, held in player.estimates().items() if now >= recording.start + since else ():
                if len(rows := truth.get(name, ())) > 1:
                    true = [np.interp(now, rows[:, 0], rows[:, axis]) for axis in (1, 2)]
                    squares.append([math.dist(held.state[:2], true) ** 2, _variance(held)])
    outcome = player.outcome()
    if squares:
        return (*np.sqrt(np.mean(squares, axis=0)), outcome)
    held = [outcome.estimates[name] for name in truth]
    true = np.array([rows[0, 1:3] for rows in truth.values()])
    error = rigid_fit_error(np.array([each.state[:2] for each in held]), true)
    return error, math.sqrt(np.mean([_variance(each) for each in held])), outcome


def _variance(held):
    return held.covariance[:2, :2].trace()


def recordings(bags):
    cases = [("plaza1", {}), ("mrclam6_ranges", {})]
    cases += [("tiers", {"told": name, "since": 40.0}) for name in "ABCD"]
    cases += [("uwb_radios", {"bag": bag}) for bag in ("ros2", "ros1.bag")]
    print("recording                  error (m)  sigma/error  offset (m)  scale  healthy  CPU (s)")
    for name, options in cases:
        start = time.process_time()
        error, sigma, outcome = score(bags / name, **options)
        bias = next(iter(outcome.range_bias.values()))
        label = f"{name} {options.get('told') or options.get('bag') or ''}"
        print(
            f"{label:26} {error:9.3f} {sigma / error:12.2f} {bias['offset']:11.2f}"
            f" {bias['scale']:6.3f} {all(outcome.healthy.values())!s:>8}"
            f" {time.process_time() - start:8.0f}",
            flush=True,
        )


def cost(rate, duration=24.0):
    """Return one of nine robots' share of a core, and the sights that it holds, once placed."""
    square = np.array([[0, 0], [3, 0], [3, 3], [0, 3]])
    routes = {f"r{k}": square + np.array([4 * (k % 3), 4 * (k // 3)]) for k in range(9)}
    nodes = {n: {"route": r.tolist(), "truth": [*r[1].tolist(), 0]} for n, r in routes.items()}
    estimator = {"odometry_topic": "odom", "range_topics": ["range/{peer}"], "rate": 10}
    fleet = fleet_from({"version": 1, "state": "se2", "estimator": estimator, "nodes": nodes})
    paths = paths_of(fleet)
    for name, node in nodes.items():
        node["initial_pose"] = paths[name](0.0).tolist()
    fleet = fleet_from({"version": 1, "state": "se2", "estimator": estimator, "nodes": nodes})
    recorded, player = list(messages(fleet, paths, duration, Radios(rate=rate))), Replay(fleet)
    start = time.process_time()
    for _ in player.play(recorded):
        pass
    held = max(each.front_end.held() for each in player.runner.estimators.values())
    return (time.process_time() - start) / duration / len(nodes), held


def main():
    if data := os.environ.get("GRDS_DATA"):
        recordings(Path(data) / "bags")
    else:
        print("Set GRDS_DATA for the recordings.")
    for rate in 5, 50:
        share, held = cost(rate)
        print(f"8 neighbours at {rate} Hz each: {100 * share:.1f} % of a core, {held} sights held")
