"""Accuracy and CPU time on MRCLAM recording 6, and how little the settings matter."""

import os
import time
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from grds_ros.config.parameters import ESTIMATOR
from grds_ros.evaluation.score import score_paths, total
from grds_ros.io.mrclam import Recording, RobotLog, read_recording
from grds_ros.sim.mrclam import Saw, events, replay

ALL = (1, 2, 3, 4, 5)


def later(recording: Recording, seconds: float) -> Recording:
    """Return the recording without its first seconds."""
    start = recording.start + seconds
    robots = {
        robot: RobotLog(*(rows[rows[:, 0] >= start] for rows in vars(log).values()))
        for robot, log in recording.robots.items()
    }
    return replace(recording, robots=robots)


def misread(recording: Recording, share: float) -> Recording:
    """Return the recording with a share of its detections given to a random landmark."""
    rng, robots = np.random.default_rng(0), {}
    for robot, log in recording.robots.items():
        seen = log.sightings.copy()
        wrong = rng.random(len(seen)) < share
        seen[wrong, 1] = rng.choice(list(recording.landmarks), wrong.sum())
        robots[robot] = replace(log, sightings=seen)
    return replace(recording, robots=robots)


def measure(
    case: str,
    recording: Recording,
    seeing: Collection[int] = (1, 2),
    camera: float = 1.0,
    drift: float = 1.0,
) -> None:
    """Print one row. `camera` and `drift` scale the sigmas of detections and of odometry."""
    started = time.process_time()
    stream = [
        event._replace(variances=(camera**2 * event.variances[0], camera**2 * event.variances[1]))
        if isinstance(event, Saw)
        else event
        for event in events(recording, seeing)
    ]
    names = "position_drift", "heading_drift", "turn_drift"
    drifts = {name: drift * ESTIMATOR[name].default for name in names}
    paths = replay(recording, stream, **drifts)
    rms = total(score_paths(paths, recording.truths).values()).error
    seconds, robots = time.process_time() - started, ",".join(map(str, seeing))
    print(f"{case:24} {robots:10} {rms:7.3f} {seconds:7.1f}", flush=True)


def main() -> None:
    folder = Path(os.environ.get("GRDS_DATA", ""), "mrclam6")
    if not folder.is_dir():
        print("skipped: $GRDS_DATA has no folder mrclam6")
        return
    recording = read_recording(folder)
    print(f"{'case':24} {'landmarks':10} {'RMS (m)':>7} {'CPU (s)':>7}")
    for seeing in ((1, 2), ALL, (3, 4), (1, 5)):
        measure("as recorded", recording, seeing)
    measure("from 450 s on", later(recording, 450))
    measure("20 % misread", misread(recording, 0.2))
    for scale in (0.5, 2.0):
        measure(f"camera sigmas × {scale:g}", recording, camera=scale)
        measure(f"drift × {scale:g}", recording, drift=scale)
