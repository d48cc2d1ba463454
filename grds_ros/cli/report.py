"""Print a solution. Only the answer goes to standard output, and warnings to standard error."""

import argparse
import json
import math
import sys

import numpy as np

from grds_ros.cli.main import printable, warn
from grds_ros.cli.table import flush_left, flush_right
from grds_ros.core.problem import Problem
from grds_ros.core.spaces import Array
from grds_ros.files.atomic import write_atomically
from grds_ros.files.estimates import column_names, write_estimates
from grds_ros.files.g2o import g2o_text, named_g2o
from grds_ros.solver.solution import Solution
from grds_ros.tuning.parts import label_parts

_PARTS_NAMED = 20
_NODES_NAMED = 8


def report(solution: Solution, args: argparse.Namespace, sigmas: Array | None = None) -> int:
    """Write and print a solution as the shared options ask, and return the exit status."""
    problem = solution.problem
    if args.output and named_g2o(args.output):
        write_atomically(args.output, g2o_text(problem, solution.states))
    elif args.output:
        write_estimates(args.output, problem.space, problem.nodes, solution.states, sigmas)
    if args.json:
        print(_json(solution, sigmas))
    else:
        print(_table(solution, sigmas, args.tolerance), _summary(solution, args.scheme), sep="\n\n")
    sys.stdout.flush()
    if args.json and not problem.anchored.any():
        warn(f"there is no anchor, so the answer has {_datum(problem)}")
    _warn_of_parts(problem)
    for reading in _rejected(solution):
        place = args.file if reading["line"] is None else f"{args.file}:{reading['line']}"
        warn(f"{place}: rejected: {reading['from']} -> {reading['to']}")
    if not solution.converged:
        warn(f"not converged: {solution.reason}")
    return 0 if solution.converged else 1


def _json(solution: Solution, sigmas: Array | None) -> str:
    def by_id(rows: Array) -> dict[str, list[float | None]]:
        cells = rows.astype(object)
        cells[~np.isfinite(rows)] = None
        return dict(zip(solution.problem.nodes, cells.tolist(), strict=True))

    document = {
        "estimates": by_id(solution.states),
        "rounds": int(solution.rounds),
        "converged": bool(solution.converged),
        "rate": float(solution.rate) if math.isfinite(solution.rate) else None,
    }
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
    chosen = " (chosen by auto)" if asked == "auto" else ""
    digits = (
        2 - math.floor(math.log10(1 - solution.rate)) if 0.99 < solution.rate < 1 - 1e-14 else 4
    )
    loss = "least-squares" if solution.rejected is None else "robust"
    lines = [
        f"{verdict} after {solution.rounds} round{'s' * (solution.rounds != 1)},"
        f" {solution.distance:.1e} from the {loss} answer.",
        "No supervisor tuned the fleet."
        if math.isnan(solution.rate)
        else f"Scheme {solution.scheme}{chosen}, rate {solution.rate:.{digits}f}.",
    ]
    if solution.rejected is not None:
        lines.append(
            f"Rejected {len(solution.rejected)} of {len(solution.problem.edges)} readings."
        )
    if not solution.problem.anchored.any():
        lines.append(f"There is no anchor, so the answer has {_datum(solution.problem)}.")
    return "\n".join(lines)


def _datum(problem: Problem, first: int = 0) -> str:
    if problem.space.linear:
        return "zero mean"
    origin = np.array_equal(problem.known[first], problem.space.identity())
    place = "at the origin" if origin else "where its vertex line puts it"
    return f"its first pose, {printable(problem.nodes[first])}, {place}"


def _warn_of_parts(problem: Problem) -> None:
    count, labels = label_parts(len(problem.nodes), problem.edges)
    loose = np.flatnonzero(np.bincount(labels[problem.anchored], minlength=count) == 0)
    if count == 1:
        return
    warn(f"the graph is disconnected: its {count} parts are solved separately")
    for label in loose[:_PARTS_NAMED]:
        members = np.flatnonzero(labels == label)
        names = ", ".join(problem.nodes[i] for i in members[:_NODES_NAMED])
        more = f" and {len(members) - _NODES_NAMED} more" if len(members) > _NODES_NAMED else ""
        warn(f"the part of {names}{more} has no anchor, so it has {_datum(problem, members[0])}")
    if len(loose) > _PARTS_NAMED:
        warn(f"{len(loose) - _PARTS_NAMED} more parts have no anchor")
