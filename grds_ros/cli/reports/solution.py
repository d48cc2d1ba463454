"""Print a solution. Only the answer goes to standard output, and warnings to standard error."""

import json
import math
import sys
from typing import NamedTuple

import numpy as np

from grds_ros.cli.main import warn
from grds_ros.cli.table import flush_left, flush_right
from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import Problem
from grds_ros.io.atomic import write_atomically
from grds_ros.io.g2o import g2o_text, named_g2o
from grds_ros.io.tables.estimates import column_names, write_estimates
from grds_ros.io.text import printable
from grds_ros.solver.misfit import contested
from grds_ros.solver.solution import Solution, Trajectories
from grds_ros.tuning.components import label_components

_COMPONENTS_NAMED = 20
_NODES_NAMED = 8


class Presentation(NamedTuple):
    """How a solution is to be shown."""

    as_json: bool
    tolerance: float
    """It sets the table's decimals."""
    scheme: str
    """The one that was asked for."""
    source: str = ""
    """The file of readings, which warnings name."""
    output: str | None = None


def report(
    solution: Solution, how: Presentation, sigmas: Array | None = None, **more: object
) -> int:
    """Write and print a solution, and return the exit status. `more` are further JSON keys."""
    problem = solution.problem
    if how.output and named_g2o(how.output):
        write_atomically(how.output, g2o_text(problem, solution.states))
    elif how.output:
        write_estimates(how.output, problem.space, problem.nodes, solution.states, sigmas)
    if how.as_json:
        print(_json(solution, sigmas, more))
    else:
        print(_table(solution, sigmas, how.tolerance), _summary(solution, how.scheme), sep="\n\n")
    sys.stdout.flush()
    if how.as_json and not problem.anchored.any():
        warn(f"there is no anchor, so the answer has {_datum(problem)}")
    if how.as_json and solution.trajectories and solution.trajectories.chosen:
        warn(_chosen(solution.trajectories))
    _warn_of_components(problem)
    for reading in _rejected(solution):
        place = how.source if reading["line"] is None else f"{how.source}:{reading['line']}"
        warn(f"{place}: rejected: {reading['from']} -> {reading['to']}")
    if solution.trajectories and solution.trajectories.contested:
        warn(contested(solution.trajectories.contested))
    if doubt := solution.misfit:
        warn(doubt + (solution.rejected is None) * "; --robust rejects false ones")
    if not solution.converged:
        warn(f"not converged: {solution.reason}")
    return 0 if solution.converged else 1


def _json(solution: Solution, sigmas: Array | None, more: dict[str, object]) -> str:
    def by_id(rows: Array) -> dict[str, list[float | None]]:
        cells = rows.astype(object)
        cells[~np.isfinite(rows)] = None
        return dict(zip(solution.problem.nodes, cells.tolist(), strict=True))

    document = {
        "estimates": by_id(solution.states),
        "rounds": int(solution.rounds),
        "converged": bool(solution.converged),
        "rate": float(solution.rate) if math.isfinite(solution.rate) else None,
        **more,
    }
    if blocks := solution.trajectories:
        document["robots"] = {name: len(ids) for name, ids in blocks.robots.items()}
        document |= {"cost": blocks.cost, "optimum": blocks.optimum, "bytes": blocks.bytes}
        document |= {"contested": blocks.contested} if blocks.contested else {}
    if doubt := solution.misfit:
        document["misfit"] = doubt
    if solution.rejected is not None:
        document["rejected"] = _rejected(solution)
    return json.dumps(document if sigmas is None else {**document, "sigmas": by_id(sigmas)})


def _rejected(solution: Solution) -> list[dict[str, str | int | None]]:
    nodes, edges, lines = solution.problem.nodes, solution.problem.edges, solution.problem.lines
    return [
        {
            "from": nodes[edges[k, 0]],
            "to": nodes[edges[k, 1]],
            "line": None if lines is None else int(lines[k]),
        }
        for k in solution.rejected or ()
    ]


def _table(solution: Solution, sigmas: Array | None, tolerance: float) -> str:
    problem = solution.problem
    names, sigma_names = column_names(problem.space)
    decimals = min(max(math.ceil(-math.log10(tolerance)), 6), 15)
    states = solution.states.round(decimals) + 0.0  # Adding zero drops the sign of −0.
    columns = [
        [name, *(f"{number:.{decimals}f}" for number in column)]
        for name, column in zip(names, states.T.tolist(), strict=True)
    ]
    if sigmas is not None:
        columns += [
            [name, *(f"{number:#.4g}" if number else "0" for number in column)]
            for name, column in zip(sigma_names, sigmas.T.tolist(), strict=True)
        ]
    kinds = np.where(problem.fixed, "fixed", np.where(problem.anchored, "soft", ""))
    ids = ["id", *map(printable, problem.nodes)]
    anchors = ["anchor" if problem.anchored.any() else "", *kinds.tolist()]
    rows = zip(flush_left(ids), *map(flush_right, columns), anchors, strict=True)
    return "\n".join("  ".join(row).rstrip() for row in rows)


def _summary(solution: Solution, asked: str) -> str:
    verdict = "Converged" if solution.converged else "Not converged"
    loss = "least-squares" if solution.rejected is None else "robust"
    lines = [
        f"{verdict} after {solution.rounds} round{'s' * (solution.rounds != 1)},"
        f" {solution.distance:.1e} from the {loss} answer.",
        _blocks(solution.trajectories) if solution.trajectories else _scheme(solution, asked),
    ]
    if solution.misfit:
        lines.insert(1, "But the edges contradict each other, so that answer may be far off.")
    if solution.rejected is not None:
        lines.append(
            f"Rejected {len(solution.rejected)} of {len(solution.problem.edges)} readings."
        )
    if not solution.problem.anchored.any():
        lines.append(f"There is no anchor, so the answer has {_datum(solution.problem)}.")
    return "\n".join(lines)


def _scheme(solution: Solution, asked: str) -> str:
    rate = solution.rate
    if math.isnan(rate):
        return "No supervisor tuned the fleet."
    digits = 2 - math.floor(math.log10(1 - rate)) if 0.99 < rate < 1 - 1e-14 else 4
    chosen = " (chosen by auto)" if asked == "auto" else ""
    return f"Scheme {solution.scheme}{chosen}, rate {rate:.{digits}f}."


def _blocks(blocks: Trajectories) -> str:
    count = len(blocks.robots)
    lines = [
        f"The cost is {blocks.cost:.6g}, against {blocks.optimum:.6g} at the central optimum.",
        f"{count} robot{'s' * (count != 1)} broadcast {blocks.bytes:,} bytes in all.",
    ]
    return "\n".join([*lines, f"{_chosen(blocks).capitalize()}."] if blocks.chosen else lines)


def _chosen(blocks: Trajectories) -> str:
    return (
        f"a node for each pose does not suit this graph, so it was cut into {len(blocks.robots)}"
        " blocks of poses, as by --robots"
    )


def _datum(problem: Problem, first: int = 0) -> str:
    if problem.space.linear:
        return "zero mean"
    origin = np.array_equal(problem.known[first], problem.space.identity())
    place = "at the origin" if origin else "where its vertex line puts it"
    return f"its first pose, {printable(problem.nodes[first])}, {place}"


def _warn_of_components(problem: Problem) -> None:
    count, labels = label_components(len(problem.nodes), problem.edges)
    loose = np.flatnonzero(np.bincount(labels[problem.anchored], minlength=count) == 0)
    if count == 1:
        return
    warn(f"the graph is disconnected: its {count} parts are solved separately")
    for label in loose[:_COMPONENTS_NAMED]:
        members = np.flatnonzero(labels == label)
        names = ", ".join(problem.nodes[i] for i in members[:_NODES_NAMED])
        more = f" and {len(members) - _NODES_NAMED} more" if len(members) > _NODES_NAMED else ""
        warn(f"the part of {names}{more} has no anchor, so it has {_datum(problem, members[0])}")
    if len(loose) > _COMPONENTS_NAMED:
        warn(f"{len(loose) - _COMPONENTS_NAMED} more parts have no anchor")
