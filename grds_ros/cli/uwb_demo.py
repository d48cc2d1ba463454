"""`grds demo uwb`, and the demo of any fleet file with `range_topics`."""

import json
import math
from collections.abc import Callable

import numpy as np

from grds_ros.cli.table import table
from grds_ros.config.fleet import Fleet
from grds_ros.evaluation.radio_trials import RadioRun, run_radios
from grds_ros.evaluation.score import overconfident
from grds_ros.sim.radios import Radios
from grds_ros.sim.world import paths_of


def play(fleet: Fleet, as_json: bool, plot: str | None, say: Callable[[str], None]) -> int:
    """Run the fleet on simulated radios, in one process. Return 0 if all end healthy and right."""
    radios, duration = Radios(), fleet.simulation["duration"]
    run = run_radios(
        fleet,
        paths_of(fleet),
        duration,
        radios,
        fleet.simulation["seed"],
        on_tick=lambda seconds: say(f"{seconds:.0f} of {duration:.0f} s simulated"),
    )
    if plot:
        from grds_ros.viz.plots.radios import plot_radios

        plot_radios(plot, run, radios)
    outcome, last = run.player.outcome(), run.seconds == run.seconds.max(initial=0.0)
    is_right = not overconfident(run.errors[last], run.sigmas[last]).any()
    converged = bool(all(outcome.healthy.values()) and is_right)
    nodes = {name: _scores(run, name, duration / 2) for name in outcome.estimates}
    report = {
        "estimates": {name: held.state.tolist() for name, held in outcome.estimates.items()},
        "truth": {name: path(duration).tolist() for name, path in run.paths.items()},
        "converged": converged,
        "error": run.rms(duration / 2)[0] if nodes else None,
        "nodes": nodes,
        "range_bias": outcome.range_bias,
        "warnings": outcome.warnings,
    }
    print(json.dumps(report, indent=2) if as_json else _table(run, nodes, radios))
    return 0 if converged else 1


def _scores(run: RadioRun, name: str, since: float) -> dict[str, float | None]:
    error, sigma = run.rms(since, name)
    healthy = run.seconds[(run.names == name) & run.healthy]
    return {"error": error, "sigma": sigma, "healthy_from": healthy[0] if len(healthy) else None}


def _table(run: RadioRun, nodes: dict[str, dict[str, float | None]], radios: Radios) -> str:
    outcome = run.player.outcome()
    rows = [["id", "error (m)", "own sigma (m)", "healthy from (s)", "offset (m)", "scale"]]
    for name, scores in nodes.items():
        bias = outcome.range_bias.get(name, {})
        numbers = [*scores.values(), bias.get("offset"), bias.get("scale")]
        cells = zip(numbers, (3, 3, 1, 2, 3), strict=True)
        rows.append(
            [name, *("-" if x is None or math.isnan(x) else f"{x:.{n}f}" for x, n in cells)]
        )
    blocked = np.mean([each.blocked for each in run.exchanges] or 0.0)
    return "\n".join(
        [
            table(rows, "<>>>>>"),
            f"The radios read {radios.offset:g} m long at a scale of {radios.scale:g}, and"
            f" {100 * blocked:.0f} % of the ranges had no line of sight.",
            *(f"{name}: {text}" for name, texts in outcome.warnings.items() for text in texts),
        ]
    )
