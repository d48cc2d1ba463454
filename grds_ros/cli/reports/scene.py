"""Print how a simulated scene did against the truth."""

import json
import math

from grds_ros.cli.main import warn
from grds_ros.cli.table import flush_left, flush_right
from grds_ros.evaluation.record import Record
from grds_ros.evaluation.scene_score import NodeScore, failure, scores
from grds_ros.evaluation.score import rms
from grds_ros.io.text import printable


def report_scene(record: Record, as_json: bool) -> int:
    """Print a table or JSON, and return the exit status."""
    scored, reason = scores(record), failure(record)
    if as_json:
        print(json.dumps(_document(record, scored, reason)))
    elif scored:
        print(_table(scored), _summary(record, scored), sep="\n\n", flush=True)
    if reason:
        warn(f"not converged: {reason}")
    return 1 if reason else 0


def _document(
    record: Record, scored: dict[str, NodeScore], reason: str | None
) -> dict[str, object]:
    error, odometry_error = _totals(scored)
    return {
        "estimates": {name: record.samples[name][-1].estimate.tolist() for name in scored},
        "truth": {name: record.samples[name][-1].truth.tolist() for name in scored},
        "rounds": None,  # As for other fleets, but a scene runs for a time.
        "converged": reason is None,
        "rate": None,
        "error": error,
        "odometry_error": odometry_error,
        "nodes": {name: score._asdict() for name, score in scored.items()},
    }


def _totals(scored: dict[str, NodeScore]) -> tuple[float | None, float | None]:
    """Of the robots, if there are any, and else of the nodes that are no fixed anchors."""
    alone = {name: s.odometry_error for name, s in scored.items() if s.odometry_error is not None}
    counted = alone or [name for name, score in scored.items() if score.sigma > 0]
    error = rms(scored[name].error for name in counted) if counted else None
    return error, rms(alone.values()) if alone else None


def _table(scored: dict[str, NodeScore]) -> str:
    rows = scored.values()
    columns = [
        ["error (m)", *(f"{score.error:.3f}" for score in rows)],
        ["own sigma (m)", *(f"{score.sigma:.3f}" for score in rows)],
        ["angle error (deg)", *(f"{math.degrees(score.angle_error):.2f}" for score in rows)],
    ]
    alone = ["" if s.odometry_error is None else f"{s.odometry_error:.3f}" for s in rows]
    if any(alone):
        columns.append(["odometry alone (m)", *alone])
    ids = flush_left(["id", *map(printable, scored)])
    lines = zip(ids, *map(flush_right, columns), strict=True)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def _summary(record: Record, scored: dict[str, NodeScore]) -> str:
    error, alone = _totals(scored)
    lines = [f"Root mean squares over the last {record.fleet.simulation['duration'] / 2:g} s."]
    if alone is not None:
        lines.append(
            f"The robots were {error:.3f} m from the truth; odometry alone, {alone:.3f} m."
        )
    elif error is not None:
        lines.append(f"The nodes that are no fixed anchors were {error:.3f} m from the truth.")
    return "\n".join(lines)
