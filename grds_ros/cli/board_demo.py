"""`grds demo board`, and the demo of any fleet file with `targets`."""

import json
import math
from collections.abc import Callable

from grds_ros.cli.players import player_for
from grds_ros.cli.table import table
from grds_ros.config.fleet import Fleet
from grds_ros.errors import InputError
from grds_ros.evaluation.room_trials import RoomRun, run_room
from grds_ros.evaluation.score import overconfident, rms
from grds_ros.io.text import printable
from grds_ros.sim.carried import carried_paths, room_of, views


def play(
    fleet: Fleet, on_ros: bool, as_json: bool, plot: str | None, say: Callable[[str], None]
) -> int:
    """Carry the targets round for the fleet's `duration`. Return 0 if all end healthy and right."""
    scene, duration = room_of(fleet), fleet.simulation["duration"]
    if not (fleet.landmarks or any(m.parameters["anchor"] for m in fleet.members.values())):
        raise InputError(f"{fleet.path}: to be compared with the truth, it needs an anchor")
    paths = carried_paths(scene)
    messages = list(views(scene, paths))
    with player_for(fleet, messages, on_ros) as player:
        run = run_room(
            scene, player, messages, lambda s: say(f"{s:.0f} of {duration:.0f} s simulated")
        )
    if plot:
        from grds_ros.viz.plots.room import plot_room

        plot_room(plot, scene, paths, run)
    placed = {name: each for name, each in run.errors.items() if each[1]}
    is_right = not any(overconfident(*each) for each in placed.values())
    converged = is_right and all(run.outcome.healthy.values())
    off = {
        name: rms(
            math.dist(row[1:], paths[name](row[0])[:3]) for row in rows if row[0] >= duration / 2
        )
        for name, rows in run.targets.items()
        if (rows[:, 0] >= duration / 2).any()
    }
    report = {
        "estimates": {name: held.state.tolist() for name, held in run.outcome.estimates.items()},
        "truth": {
            n: scene.space.from_ros(each.start).tolist() for n, each in scene.devices.items()
        },
        "converged": converged,
        "error": rms(error for error, _ in placed.values()) if placed else None,
        "nodes": {name: {"error": e, "sigma": s} for name, (e, s) in run.errors.items()},
        "target_errors": off,
        "warnings": run.outcome.warnings,
    }
    print(json.dumps(report, indent=2) if as_json else _table(run, off))
    return 0 if converged else 1


def _table(run: RoomRun, off: dict[str, float]) -> str:
    rows = [["id", "error (mm)", "own sigma (mm)", "healthy from (s)"]]
    for name, healthy in run.cameras.items():
        cells = [f"{1e3 * each:.0f}" for each in run.errors.get(name, ())] or ["-", "-"]
        rows.append([printable(name), *cells, f"{healthy[0, 0]:.1f}" if len(healthy) else "-"])
    lines = [
        f"{name} was located within {1e3 * x:.0f} mm in the second half." for name, x in off.items()
    ]
    lines += (f"{name}: {text}" for name, texts in run.outcome.warnings.items() for text in texts)
    return "\n".join([table(rows, "<>>>"), *map(printable, lines)])
