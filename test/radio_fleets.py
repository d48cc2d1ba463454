"""Fleets with simulated radios, and how far off they are."""

import math
from pathlib import Path

import numpy as np
from scipy.linalg import orthogonal_procrustes

from grds_ros.config.fleet import read_fleet
from grds_ros.evaluation.radio_trials import run_radios
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.sim.radios import Radios
from trials.fleets import figure_of_eight, write_fleet

BEACONS = {"b1": [-6.0, -5.0], "b2": [7.0, -4.0], "b3": [0.0, 8.0], "b4": [8.0, 7.0]}
CLEAR = Radios(blocked=0.0)


def fleet_of(folder, nodes, landmarks=None, state="se2", **estimator):
    common = {"rate": 5, "range_topics": ["range/{peer}"]} | estimator
    content = {"state": state, "estimator": common, "nodes": nodes, "landmarks": landmarks}
    return read_fleet(write_fleet(Path(folder) / "fleet.yaml", content))


def robots(count, told=(), paths=None, **parameters):
    nodes = {f"r{k}": {"odometry_topic": "odom", **parameters} for k in range(1, count + 1)}
    for name in told:
        nodes[name]["initial_pose"] = paths[name](0.0).tolist()
    return nodes


def loops(count, seed=0, centres=None, space=PLANE, shift=(0.0, 0.0)):
    """Return figures of eight, driven at about 0.5 m/s. In space they also rise and fall."""
    rng = np.random.default_rng(seed)

    def loop(centre, turn, phase, rate):
        def path(seconds):
            pose = figure_of_eight([*np.add(centre, shift), turn], phase, rate, seconds)
            if space is PLANE:
                return pose
            height = 1.5 + math.sin(1.5 * (phase + rate * seconds))
            return PLANE.to_ros(pose) + np.eye(7)[2] * height

        return path

    centres = rng.uniform(-4, 4, (count, 2)) if centres is None else centres
    return {
        f"r{k + 1}": loop(c, *rng.uniform(0, 6.3, 2), rng.choice([-1, 1]) * rng.uniform(0.2, 0.3))
        for k, c in enumerate(centres)
    }


def standing(places):
    """Return paths that stay at points of the plane or of space."""
    poses = {
        n: [*p, 0.0] if len(p) == 2 else [*p, *SPACE.identity()[3:]] for n, p in places.items()
    }
    return {name: lambda seconds, pose=pose: np.array(pose) for name, pose in poses.items()}


def play(fleet, paths, duration, radios=CLEAR, **options):
    return run_radios(fleet, paths, duration, radios, **options)


def causes(run):
    return {n: " ".join(each.verdict.causes) for n, each in run.player.runner.estimators.items()}


def confidently_wrong(run):
    wrong = run.healthy & (run.errors > 0.3) & (run.errors > 4 * run.sigmas)
    rows = np.column_stack([run.seconds, run.errors, run.sigmas]).round(2)[wrong].tolist()
    return list(zip(run.names[wrong].tolist(), rows, strict=True))


def rigid_error(run):
    last = run.seconds == run.seconds[-1]
    true = [run.paths[name](run.seconds[-1]) for name in run.names[last]]
    return rigid_fit_error(run.positions[last], np.array(true)[:, : run.positions.shape[1]])


def rigid_fit_error(found, true):
    """Return the RMS distance that the best rigid fit leaves. Ranges cannot tell a mirror image."""
    fit = orthogonal_procrustes(
        found := found - found.mean(axis=0), true := true - true.mean(axis=0)
    )
    return math.sqrt(np.mean(np.sum((found @ fit[0] - true) ** 2, axis=1)))
