"""`grds tune`: every scheme on a graph, and what the paper reads off its topology."""

import argparse
import json
import os

import numpy as np

from grds_ros.cli.main import warn
from grds_ros.cli.options import check_output
from grds_ros.cli.progress import progress
from grds_ros.cli.reports.analysis import as_json, as_text
from grds_ros.config.fleet import read_fleet
from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array, Vector
from grds_ros.graph.network import Network
from grds_ros.graph.problem import Problem
from grds_ros.io.graphs import read_gains, read_network
from grds_ros.io.readings import add_anchor_file, parse_fix, read_problem
from grds_ros.sim.fleet_problem import fleet_problem
from grds_ros.solver.start import warm_start
from grds_ros.tuning.analysis.compare import Analysis, analyze
from grds_ros.tuning.analysis.named import NAMED_GRAPHS, is_named, named_network
from grds_ros.tuning.names import SCHEMES

_MAX_PLOTTED_ROUNDS = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "graph",
        metavar="GRAPH",
        help="an edge list (from,to[,weight]), a file of readings, a fleet file, GraphML, g2o,"
        f" or one of: {NAMED_GRAPHS}",
    )
    add("--anchors", metavar="FILE", help="anchors, as for solve")
    add("--fix", metavar="ID=V[,V...]", action="append", default=[], help="fix a node; may repeat")
    add(
        "--scheme",
        metavar="NAME",
        action="append",
        choices=SCHEMES,
        help=f"only this scheme; may repeat (default: all of {', '.join(SCHEMES)})",
    )
    add(
        "--tolerance",
        metavar="T",
        type=float,
        default=1e-6,
        help="count the rounds until this share of the error is left (default: %(default)g)",
    )
    add("--gains", metavar="FILE|Q", help="check your own gains: a table id,q, or one q for all")
    add("--seed", metavar="S", type=int, default=0, help="for random and greedy (default: 0)")
    add("--plot", metavar="FILE", help="draw the graph and the error by round (.png, .svg, .pdf)")
    add("--json", action="store_true", help="print JSON instead of tables")


def run(args: argparse.Namespace) -> int:
    if not 0 < args.tolerance < 1:
        raise InputError(f"--tolerance must be between 0 and 1, not {args.tolerance}")
    if args.plot is not None:
        from grds_ros.viz.plots.graph import check_plot_path

        check_plot_path(args.plot)
        check_output(args.plot, args.graph, args.anchors, args.gains)
    with progress(f"reading {args.graph}") as show:
        problem = _load(args)
        linear = problem.space.linear
        network = problem.network(None if linear else warm_start(problem))
        gains = None if args.gains is None else _gains(args.gains, network)
        parts = analyze(
            network, args.scheme, gains=gains, seed=args.seed, exact_weights=linear, progress=show
        )
        if args.plot is not None:
            show(f"drawing {args.plot}")
            _plot(args.plot, network, parts, args.tolerance)
    if args.json:
        print(json.dumps(as_json(parts, args.tolerance), allow_nan=False))
    else:
        print(as_text(parts, args.tolerance))
    if len(parts) > 1:
        warn(f"the graph is disconnected: its {len(parts)} parts are tuned separately")
    if any(part.gains and not part.gains.converges for part in parts):
        warn(f"the gains {args.gains} do not converge")
        return 1
    return 0


def _load(args: argparse.Namespace) -> Problem:
    problem = _read(args.graph)
    if args.anchors is not None:
        problem = add_anchor_file(problem, args.anchors)
    anchors = [parse_fix(text, problem.nodes) for text in args.fix]
    return problem.with_anchors(anchors, lambda k: f"--fix {args.fix[k]}")


def _read(graph: str) -> Problem:
    """Read a file by its suffix. A file comes before a named graph of the same name."""
    if is_named(graph) and not os.path.isfile(graph):
        return _without_values(named_network(graph))
    if not os.path.exists(graph):
        raise InputError(f"{graph}: no such file, nor one of the graphs {NAMED_GRAPHS}")
    suffix = os.path.splitext(graph)[1].lower()
    if suffix in (".yaml", ".yml"):
        return fleet_problem(read_fleet(graph))
    if suffix == ".g2o":
        return read_problem(graph)
    return _without_values(read_network(graph))


def _without_values(network: Network) -> Problem:
    """Return a problem that has this network, so that it takes anchors as any other does."""
    return Problem(
        Vector(network.dim),
        network.nodes,
        network.edges,
        np.zeros(network.weights.shape[:2]),
        2 * network.weights,
        network.fixed,
        2 * network.priors,
        np.zeros(network.priors.shape[:2]),
    )


def _gains(text: str, network: Network) -> Array | float:
    try:
        return float(text)
    except ValueError:
        return read_gains(text, network.nodes)


def _plot(path: str, network: Network, parts: list[Analysis], tolerance: float) -> None:
    """Draw each scheme's slowest part, down to the tolerance. The slowest schemes are cut short."""
    from grds_ros.viz.plots.graph import plot_errors

    names = [name for name in parts[0].tunings if all(name in part.tunings for part in parts)]
    schemes = {name: [part.tunings[name] for part in parts] for name in names}
    if len(schemes) > 1:
        schemes.pop("auto", None)
    counts = [max(tuning.rounds(tolerance) or 0 for tuning in each) for each in schemes.values()]
    last = int(np.clip(2 * np.median(counts), 20, _MAX_PLOTTED_ROUNDS))
    errors = {}
    for name, tunings in schemes.items():
        left = np.max([tuning.errors(last) for tuning in tunings], axis=0)
        shown = np.count_nonzero(np.minimum.accumulate(left) > tolerance) + 1
        errors[name] = np.maximum(left[:shown], tolerance).tolist()
    plot_errors(path, network, errors, "share of the error that is left, at most")
