"""How a bag's replay ended, as a table or as JSON."""

import json
import math

from grds_ros.cli.bag_truth import Scores
from grds_ros.cli.table import table
from grds_ros.geometry.spaces import Space
from grds_ros.io.replay_log import position_covariance
from grds_ros.io.tables.estimates import column_names
from grds_ros.io.text import printable
from grds_ros.sim.replay import Outcome


def as_json(outcome: Outcome, duration: float, scores: Scores | None) -> str:
    """A node with no estimate is left out of `estimates` alone."""
    report: dict[str, object] = {
        "estimates": {name: held.state.tolist() for name, held in outcome.estimates.items()},
        "healthy": outcome.healthy,
        "warnings": outcome.warnings,
        "notes": outcome.notes,
        "duration": round(duration, 3),
    }
    if outcome.range_bias:
        report["range_bias"] = outcome.range_bias
    if scores:
        report["rms_error"] = scores.rms_error()
        report["rms_error_by_robot"] = {name: s.rms_error for name, s in scores.by_id.items()}
        report["rms_sigma_by_robot"] = {name: s.rms_sigma for name, s in scores.by_id.items()}
        report["estimates_scored"] = sum(each.count for each in scores.by_id.values())
    return json.dumps(report, indent=2)


def as_table(space: Space, outcome: Outcome, duration: float, scores: Scores | None) -> str:
    """One row for each node, and then what each has to say."""
    names, _ = column_names(space)
    rows = [["id", "healthy", *names, "sigma", *["RMS error"] * bool(scores)]]
    for name, healthy in outcome.healthy.items():
        numbers: list[float | None] = [None] * (len(names) + 1)
        if held := outcome.estimates.get(name):
            numbers = [*held.state, math.sqrt(abs(position_covariance(space, *held).trace()))]
        if scores:
            numbers.append(scores.by_id[name].rms_error)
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
    count = sum(outcome.healthy.values())
    lines.append(f"{count} of {len(outcome.healthy)} healthy after {duration:.0f} s.")
    if scores and (rms := scores.rms_error()) is not None:
        lines.append(f"RMS position error: {rms:.3f}.")
    return "\n".join(lines)
