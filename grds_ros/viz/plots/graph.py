"""Pictures of a network and of its error by round. Needs no display."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Indices
from grds_ros.graph.network import Network
from grds_ros.io.atomic import check_writable, write_atomically
from grds_ros.io.text import PathLike, printable
from grds_ros.tuning.names import SCHEMES
from grds_ros.viz.layout import graph_layout

FORMATS = ("png", "svg", "pdf")
MAX_DRAWN_NODES = 400
"""The layout takes a time that grows faster than the square of the nodes."""
MAX_LABELLED_NODES = 40
"""More names than these overlap."""


def check_plot_path(path: PathLike, formats: Sequence[str] = FORMATS) -> None:
    """Raise InputError if no picture can be saved as `path`: worth knowing before long work."""
    if format_of(path) not in formats:
        endings = f".{', .'.join(formats[:-1])} or .{formats[-1]}"
        raise InputError(f"{path}: a plot's name must end in {endings}")
    check_writable(path)


def plot_errors(
    path: PathLike,
    network: Network,
    errors: Mapping[str, Sequence[float]],
    label: str = "distance from the least-squares answer",
) -> None:
    """Save the graph, beside each scheme's error after 0, 1, … rounds."""
    figure = Figure(figsize=(12, 5), layout="constrained")
    graph, curves = figure.subplots(1, 2, gridspec_kw={"width_ratios": (1, 1.3)})
    draw_network(graph, network)
    for schemes in _coinciding(errors):
        values = errors[schemes[0]]
        # A log scale cannot show an exact answer, so that is drawn at the rounding of the first.
        shown = np.maximum(values, np.finfo(float).eps * np.max(values, initial=0.0))
        names = "\n= ".join(schemes)
        curves.plot(shown, label=names, marker="." * (len(values) < 40), **style(schemes[0]))
    if any(np.any(np.asarray(values) > 0) for values in errors.values()):
        curves.set_yscale("log", nonpositive="mask")
    curves.set(xlabel="round", ylabel=label)
    curves.xaxis.set_major_locator(MaxNLocator(integer=True))
    curves.grid(alpha=0.3)
    if errors:
        curves.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    save(figure, path)


def _coinciding(errors: Mapping[str, Sequence[float]]) -> list[list[str]]:
    """Group the schemes whose curves would hide each other: within 2 %, less than a line's width
    on a scale of several decades.
    """
    groups: list[list[str]] = []
    for scheme, values in errors.items():
        for group in groups:
            first = errors[group[0]]
            if len(first) == len(values) and np.allclose(first, values, rtol=0.02, atol=0):
                group.append(scheme)
                break
        else:
            groups.append([scheme])
    return groups


def style(scheme: str) -> dict:
    """Return a scheme's colour and line, the same in every picture."""
    families = [name for name in SCHEMES[1:] if not name.endswith("-original")]
    family = scheme.removesuffix("-original")
    colour = colormaps["tab10"](families.index(family)) if family in families else "black"
    return {"color": colour, "linestyle": "-" if family == scheme else "--"}


def draw_network(axes: Axes, network: Network) -> None:
    """Draw the graph, with anchors as squares. Of a large one, draw a neighbourhood."""
    total, pairs = len(network.nodes), np.unique(np.sort(network.edges), axis=0)
    shown = _neighbourhood(total, pairs)
    graph = nx.Graph()
    graph.add_nodes_from(shown)
    graph.add_edges_from(pairs[np.isin(pairs, shown).all(axis=1)].tolist())
    where = graph_layout(graph)
    lines = [(where[a], where[b]) for a, b in graph.edges]
    width = 1.0 if len(lines) < 500 else 0.3
    axes.add_collection(LineCollection(lines, colors="0.65", linewidths=width, zorder=1))
    labelled = len(shown) <= MAX_LABELLED_NODES
    anchors = (network.fixed | network.priors.any(axis=(1, 2)))[shown]
    x, y = np.array([where[node] for node in shown]).T
    axes.scatter(x[~anchors], y[~anchors], s=50 if labelled else 12, color="tab:blue", zorder=2)
    axes.scatter(x[anchors], y[anchors], s=50 if labelled else 16, color="tab:red", marker="s")
    for node in shown if labelled else ():
        name = printable(network.nodes[node])
        axes.annotate(
            name if len(name) <= 16 else f"{name[:15]}…",
            tuple(where[node]),
            (4, 4),
            textcoords="offset points",
            fontsize=8,
            parse_math=False,
            bbox={"color": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3},  # Over the links.
        )
    count = f"{total:,}" if len(shown) == total else f"{len(shown)} of {total:,}"
    axes.set_title(f"{count} nodes" + (", anchors in red" if anchors.any() else ""))
    axes.set_aspect("equal", adjustable="datalim")
    axes.axis("off")


def save(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, in the format that its name ends in."""
    check_plot_path(path)
    picture = io.BytesIO()
    with any_script():
        figure.savefig(picture, format=format_of(path), dpi=110)
    write_atomically(path, picture.getvalue())


@contextmanager
def any_script() -> Iterator[None]:
    """Draw without warnings of glyphs that the font lacks: an id may be in any script."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def format_of(path: PathLike) -> str:
    """Return the format that a file's name ends in."""
    return Path(path).suffix[1:].lower()


def _neighbourhood(total: int, pairs: Indices) -> list[int]:
    """Return every node, or if they are too many, those nearest to the first."""
    if total <= MAX_DRAWN_NODES:
        return list(range(total))
    links = sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(total, total))
    return list(breadth_first_order(links, 0, False, False)[:MAX_DRAWN_NODES].tolist())
