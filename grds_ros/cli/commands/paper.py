"""`grds paper`: the paper's four case studies, beside its published rates."""

import argparse
import json
import sys

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from grds_ros.cli.progress import progress
from grds_ros.cli.table import table
from grds_ros.io.text import printable
from grds_ros.tuning.analysis.case_studies import PUBLISHED, CaseStudy, case_study
from grds_ros.viz.plots.graph import check_plot_path, draw_network, save, style

_DRAWN = ("plain", "eta", "rho", "epsilon", "epsilon-original", "random", "optimal")
_NOTE = """\
The paper does not list the edges of its small world or of its Ramanujan graph. The first is
rebuilt to give its four rates, and the second is a stand-in with its rate for eta. Its greedy
search is random, so that row agrees only roughly; optimal is the exact best."""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--plot",
        metavar="FILE",
        default="grds-paper.png",
        help="where to draw the cases: .png, .svg or .pdf (default: %(default)s)",
    )
    add("--no-plot", dest="plot", action="store_const", const=None, help="draw nothing")
    add("--seed", metavar="S", type=int, default=0, help="for random and greedy (default: 0)")
    add("--json", action="store_true", help="print JSON instead of tables")


def run(args: argparse.Namespace) -> int:
    if args.plot is not None:
        check_plot_path(args.plot)
    cases = {}
    with progress() as show:
        for name in PUBLISHED:
            show(f"tuning {name}")
            cases[name] = case_study(name, args.seed)
        if args.plot is not None:
            show(f"drawing {args.plot}")
            save(_figure(cases), args.plot)
    if args.json:
        print(json.dumps({"cases": {name: _json(name, case) for name, case in cases.items()}}))
    else:
        print(*(_text(name, case) for name, case in cases.items()), _NOTE, sep="\n\n")
    if args.plot is not None:
        sys.stdout.flush()
        print(f"Drawn in {printable(args.plot)}.", file=sys.stderr)
    return 0


def _title(name: str, case: CaseStudy) -> str:
    return f"{name}: {len(case.network.nodes)} nodes, ς = {case.varsigma:.4f}"


def _json(name: str, case: CaseStudy) -> dict:
    schemes = {
        scheme: {
            "rate": tuning.rate,
            "paper": PUBLISHED[name].get(scheme),
            "rounds": tuning.rounds(),
        }
        for scheme, tuning in case.tunings.items()
    }
    return {"nodes": len(case.network.nodes), "varsigma": case.varsigma, "schemes": schemes}


def _text(name: str, case: CaseStudy) -> str:
    rows = [("scheme", "rate", "paper", "rounds to 1e-06")]
    for scheme, tuning in case.tunings.items():
        published = str(PUBLISHED[name].get(scheme, ""))
        rows.append((scheme, f"{tuning.rate:.4f}", published, str(tuning.rounds())))
    return f"{_title(name, case)}\n{table(rows, '<<<>')}"


def _figure(cases: dict[str, CaseStudy]) -> Figure:
    figure = Figure(figsize=(12, 3.6 * len(cases)), layout="constrained")
    rows = figure.subplots(len(cases), 2, gridspec_kw={"width_ratios": (1, 1.5)})
    for (graph, rates), (name, case) in zip(rows, cases.items(), strict=True):
        draw_network(graph, case.network)
        graph.set_title(_title(name, case))
        _draw_rates(rates, case, PUBLISHED[name]["greedy"])
    return figure


def _draw_rates(axes: Axes, case: CaseStudy, published: float) -> None:
    trials = np.arange(1, len(case.trials) + 1)
    best = np.minimum.accumulate(case.trials)
    axes.plot(trials, case.trials, ".", color="0.8", markersize=2, label="greedy's trials")
    for scheme in _DRAWN:
        rate = case.tunings[scheme].rate
        axes.axhline(rate, linewidth=1.2, label=f"{scheme} {rate:.4f}", **style(scheme))
    axes.plot(trials, best, linewidth=2, label=f"greedy {best[-1]:.4f}", **style("greedy"))
    axes.axhline(published, color="black", linestyle=":", label=f"the paper's Q* {published}")
    axes.set(xscale="log", xlabel="trial", ylabel="convergence rate index")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
