"""What `calibrate` leaves of wrong mountings and scales after a minute, and how honest it is."""

from typing import Any

import numpy as np

from grds_ros.geometry.names import SPACE
from grds_ros.smoother.calibration import PARTS
from trials.calibration import TAGS, Drive

PAIR = {"r1": [*TAGS, "r2"], "r2": ["r1"]}
CASES: dict[str, dict[str, Any]] = {
    "se2, right": {"wrong": ()},
    "se2, not calibrated": {"calibrate": ()},
    "se2, camera": {},
    "se3, right": {"space": SPACE, "wrong": ()},
    "se3, camera": {"space": SPACE},
    "se3, floor": {"space": SPACE, "is_level": True},
    "se2, default drift": {"drift": 0.1},
    "pair, right": {"sees": PAIR, "wrong": ()},
    "pair, all parts": {"sees": PAIR, "wrong": PARTS, "off": (0.3, 0.3)},
}


def main(seeds: range = range(100, 110), cases: str = "") -> None:
    print(f"{'case':20} healthy  error  worst  sigma  calibration's error in sigmas: RMS, worst")
    for name in (each for each in CASES if cases in each):
        results = [r for seed in seeds for r in Drive(seed, **CASES[name]).run().values()]
        errors, sigmas = np.array([(each.error, each.sigma) for each in results]).T
        scores = [e / s for r in results for part in r.misses.values() for e, s in part.values()]
        honesty = f"{_rms(scores):.2f} {np.abs(scores).max():.1f}" if scores else ""
        print(
            f"{name:20} {sum(each.healthy for each in results):3}/{len(results):<3}"
            f" {_rms(errors):6.3f} {errors.max():6.3f} {_rms(sigmas):6.3f}  {honesty}",
            flush=True,
        )


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
