"""Unsynchronised cameras in the hall of `grds demo board`, beside a central solver."""

import numpy as np

from trials.rooms import calibrate, central_errors, hall


def main(seeds: range = range(100, 106)) -> None:
    print("frames a second  error (mm)  own sigma  central  healthy at the end")
    for rate in 5, 30:
        rows, healthy = [], 0
        for seed in seeds:
            fleet = hall(seed=seed, rate=rate)
            player, errors, sigmas = calibrate(fleet)
            rows.append([errors, sigmas, central_errors(fleet)])
            healthy += all(player.outcome().healthy.values())
        error, sigma, central = 1e3 * np.sqrt(np.square(rows).mean(axis=(0, 2)))
        print(
            f"{rate:15} {error:11.1f} {sigma:10.1f} {central:8.1f}  {healthy} of {len(rows)}",
            flush=True,
        )
