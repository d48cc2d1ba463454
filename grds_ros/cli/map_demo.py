"""`grds demo map`: robots that are told the place of one tag, and map the others."""

import json
from collections.abc import Callable

from grds_ros.cli.players import player_for
from grds_ros.cli.reports.replay import landmark_keys
from grds_ros.cli.table import table
from grds_ros.config.fleet import Fleet
from grds_ros.evaluation.map_trials import MapRun, run_map, withholding
from grds_ros.evaluation.score import overconfident, rms
from grds_ros.sim.world import messages, paths_of


def play(
    world: Fleet, on_ros: bool, as_json: bool, plot: str | None, say: Callable[[str], None]
) -> int:
    """Drive for the `duration`. Return 0 if all end healthy, and the map is whole and right."""
    fleet, paths = withholding(world, list(world.landmarks)[:1]), paths_of(world)
    duration, seed = world.simulation["duration"], world.simulation["seed"]
    sensed = list(messages(world, paths, duration, seed=seed, cameras=True))
    with player_for(fleet, sensed, on_ros) as player:
        run = run_map(
            world, paths, player, sensed, lambda s: say(f"{s:.0f} of {duration:.0f} s simulated")
        )
    if plot:
        from grds_ros.viz.plots.mapping import plot_mapping

        plot_mapping(plot, world, paths, run)
    outcome = run.outcome
    nodes = {
        name: {"error": rms(rows[:, 1]), "sigma": rms(rows[:, 2]), "healthy_from": rows[0, 0]}
        for name, rows in run.robots.items()
        if len(rows)
    }
    scores = [*run.landmarks.values(), *((n["error"], n["sigma"]) for n in nodes.values())]
    is_right = not any(overconfident(*each) for each in scores)
    is_whole = outcome.landmarks.keys() == world.landmarks.keys()
    converged = is_right and is_whole and all(outcome.healthy.values())
    report = {
        "estimates": {name: held.state.tolist() for name, held in outcome.estimates.items()},
        "truth": {name: path(duration).tolist() for name, path in paths.items()},
        "converged": converged,
        "error": rms(each["error"] for each in nodes.values()) if nodes else None,
        "nodes": nodes,
        **landmark_keys(world.space, outcome.landmarks),
        "landmark_errors": {name: error for name, (error, _) in run.landmarks.items()},
        "warnings": outcome.warnings,
    }
    withheld = len(world.landmarks) - len(fleet.landmarks)
    print(json.dumps(report, indent=2) if as_json else _table(run, nodes, withheld))
    return 0 if converged else 1


def _table(run: MapRun, nodes: dict[str, dict[str, float]], withheld: int) -> str:
    rows = [["id", "error (m)", "own sigma (m)", "healthy from (s)"]]
    for name, scores in nodes.items():
        rows.append([name, *map(format, scores.values(), (".3f", ".3f", ".1f"))])
    summary = f"{len(run.landmarks)} of {withheld} tags were mapped"
    if run.landmarks:
        error, sigma = map(rms, zip(*run.landmarks.values(), strict=True))
        summary += f", with an RMS error of {error:.3f} m and an own sigma of {sigma:.3f} m"
    warnings = (f"{name}: {text}" for name, texts in run.outcome.warnings.items() for text in texts)
    return "\n".join([table(rows, "<>>>"), f"{summary}.", *warnings])
