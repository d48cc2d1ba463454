"""How a bag's replay ended, as a table or as JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

from grds_ros.cli.table import table
from grds_ros.estimator.calibration import as_parameters
from grds_ros.estimator.landmark_map import LandmarkMap, state_of
from grds_ros.evaluation.score import Score, rms, sigma_of, total
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Space
from grds_ros.io.replay_log import VerdictLog, position_covariance
from grds_ros.io.tables.estimates import column_names
from grds_ros.io.text import printable
from grds_ros.sim.replay import Outcome

Scores = Mapping[Any, Score]
"""By node."""


def as_json(
    space: Space, outcome: Outcome, duration: float, scores: Scores | None, verdicts: VerdictLog
) -> str:
    """A node with no estimate is left out of `estimates` alone."""
    report: dict[str, object] = {
        "estimates": {name: held.state.tolist() for name, held in outcome.estimates.items()},
        "healthy": outcome.healthy,
        "warnings": outcome.warnings,
        "notes": outcome.notes,
        "duration": round(duration, 3),
    }
    report |= landmark_keys(space, outcome.landmarks)
    if outcome.range_bias:
        report["range_bias"] = outcome.range_bias
    if outcome.targets:
        report["targets"] = {
            name: {
                "time": stamp,
                "pose": held.state.tolist(),
                "sigma": sigma_of(held.covariance, 3),
            }
            for name, (stamp, held) in outcome.targets.items()
        }
    if outcome.calibration:
        report["calibration"] = outcome.calibration
    if scores:
        report |= score_keys(scores)
        report["rms_sigma_by_robot"] = {n: s.sigma if s.scored else None for n, s in scores.items()}
    return json.dumps(report | {"verdicts": verdicts.as_json()}, indent=2)


def landmark_keys(space: Space, landmarks: LandmarkMap) -> dict[str, object]:
    """Return the map for JSON. Vectors have none."""
    if not isinstance(space, PoseSpace):
        return {}
    return {
        "landmarks": {n: state_of(each, space.axes).tolist() for n, each in landmarks.items()},
        "landmark_sigmas": {name: each.sigma(space.axes) for name, each in landmarks.items()},
    }


def _map_summary(space: Space, landmarks: LandmarkMap) -> list[str]:
    if not isinstance(space, PoseSpace):
        return []
    sigmas = {n: each.sigma(space.axes) for n, each in landmarks.items() if each.covariance.any()}
    if not sigmas:
        return []
    worst = max(sigmas, key=sigmas.__getitem__)
    return [
        printable(
            f"Landmarks: {len(landmarks) - len(sigmas)} given and {len(sigmas)} mapped, with an RMS"
            f" sigma of {rms(sigmas.values()):.3f} m. The least sure is {worst!r}, at"
            f" {sigmas[worst]:.3f} m."
        )
    ]


def score_keys(scores: Scores) -> dict[str, object]:
    """Return the errors for JSON. One is null where the truth covers no estimate."""
    pooled = total(scores.values())
    return {
        "rms_error": pooled.error if pooled.scored else None,
        "rms_error_by_robot": {name: s.error if s.scored else None for name, s in scores.items()},
        "estimates_scored": pooled.scored,
    }


def as_table(space: Space, outcome: Outcome, duration: float, scores: Scores | None) -> str:
    """One row for each node, and then what each has to say."""
    names, _ = column_names(space)
    rows = [["id", "healthy", *names, "sigma", *["RMS error"] * bool(scores)]]
    for name, healthy in outcome.healthy.items():
        numbers: list[float | None] = [None] * (len(names) + 1)
        if held := outcome.estimates.get(name):
            numbers = [*held.state, math.sqrt(abs(position_covariance(space, *held).trace()))]
        if scores:
            numbers.append(scores[name].error if scores[name].scored else None)
        cells = ["-" if each is None else f"{each:.3f}" for each in numbers]
        rows.append([printable(name), "yes" if healthy else "NO", *cells])
    lines = [table(rows, "<<" + ">" * len(rows[0])), ""]
    for name in outcome.healthy:
        lines += (printable(f"{name}: {text}") for text in outcome.warnings[name])
        lines += (printable(f"{name}: note: {text}") for text in outcome.notes[name])
    if outcome.range_bias:
        bias = min(outcome.range_bias.values(), key=lambda each: each["offset_sigma"])
        lines.append(
            "The radios have a range_offset of {offset:.2f} ± {offset_sigma:.2f} m, and a"
            " range_scale of {scale:.3f} ± {scale_sigma:.3f}.".format(**bias)
        )
    lines += _map_summary(space, outcome.landmarks)
    for name, found in outcome.calibration.items():
        lines.append(printable(f"{name}: calibrated, for its entry in the fleet file:"))
        lines += (f"    {line}" for line in as_parameters(found))
    count = sum(outcome.healthy.values())
    lines.append(f"{count} of {len(outcome.healthy)} healthy after {duration:.0f} s.")
    if scores and (pooled := total(scores.values())).scored:
        lines.append(f"RMS position error: {pooled.error:.3f}.")
    return "\n".join(lines)
