"""Simulated cameras and robots: the cost of outliers, and whether the covariance is honest."""

import numpy as np
from scipy.stats import chi2

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.geometry.spaces import Array
from grds_ros.sim.network import Faults
from trials.poses import Cameras, Robots

SEEDS = range(3)


def report(case: str, space: PoseSpace, errors: list[Array]) -> None:
    """Print the RMS error, the share inside the 95 % region, and stated sigma over error."""
    distances, variances, squares = np.concatenate(errors).T
    rms, inside = np.sqrt(np.mean(distances**2)), np.mean(squares < chi2.ppf(0.95, space.dim))
    ratio = np.sqrt(variances.mean()) / rms
    print(f"{case:28} {space.name:5} {rms:7.3f} {inside:7.1%} {ratio:11.1f}", flush=True)


def drive(space: PoseSpace, seed: int, loss: float) -> Array:
    """Robot 0 sees landmarks. The others see each other and it, but only half of the time."""
    trial = Robots(space, seed, faults=Faults(loss, delay=2 if loss else 0))
    errors = []
    for second in range(30):
        trial.sees = [(0, "a"), (0, "b")]
        if second % 12 < 6:
            trial.sees += [(1, 0), (0, 1), (2, 1)]
        errors.append(trial.run(1).errors())
    return np.concatenate(errors[5:])


def clusters(space: PoseSpace) -> None:
    """Count the networks of 24 cameras with 20 % outliers in which every camera ends right."""
    trials = (Cameras(space, seed, count=24, outliers=0.2).run(160) for seed in range(10))
    ends = [
        (trial.errors()[:, 0].max() < 0.5, any(e.verdict.causes for e in trial.estimators.values()))
        for trial in trials
    ]
    right, silent = sum(ok for ok, _ in ends), sum(not (ok or ill) for ok, ill in ends)
    print(f"24 cameras, {space.name}: {right} of 10 right, {silent} wrong and all healthy")


def main() -> None:
    print(f"{'case':28} {'space':5} {'RMS (m)':>7} {'in 95 %':>7} {'sigma/error':>11}")
    for space in (SE2(), SE3()):
        for share in (0.0, 0.2):
            trials = [Cameras(space, seed, outliers=share) for seed in SEEDS]
            for seconds, ticks in (4, 80), (20, 320):
                errors = [trial.run(ticks).errors() for trial in trials]
                report(f"12 cameras, {share:.0%} wrong, {seconds} s", space, errors)
        for loss in (0.0, 0.3):
            report(
                f"3 robots, {loss:.0%} loss", space, [drive(space, seed, loss) for seed in SEEDS]
            )
    for space in (SE2(), SE3()):
        clusters(space)
