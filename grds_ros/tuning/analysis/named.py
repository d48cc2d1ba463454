"""Graphs by name, such as `small-world`, `ring:20` or `circulant:36,1,2`."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import networkx as nx
import numpy as np

from grds_ros.errors import InputError
from grds_ros.graph.network import Network

MAX_NODES = 200_000
MAX_EDGES = 2_000_000


def _small_world() -> nx.Graph:
    """Three cliques joined by four edges, chosen to give the paper's four published rates."""
    graph = nx.disjoint_union_all([nx.complete_graph(size) for size in (6, 7, 9)])
    graph.add_edges_from([(0, 8), (0, 9), (1, 14), (6, 13)])
    return graph


def _ramanujan() -> nx.Graph:
    """A cubic Ramanujan graph on 16 nodes that has the paper's rate for η."""
    return nx.from_graph6_bytes(b"OG_?PgAaC@AAS?PG?oP?W")


def _circulant(n: int = 36, *offsets: int) -> nx.Graph:
    offsets = offsets or (1, 2)
    _require(all(0 < offset < n for offset in offsets), "each offset must be from 1 to N - 1")
    _check_size(n, n * len(offsets))
    return nx.circulant_graph(n, offsets)


def _friendship(n: int = 19) -> nx.Graph:
    _require(n % 2 == 1, "N must be odd")
    graph = _star(n)
    graph.add_edges_from((node, node + 1) for node in range(1, n, 2))
    return graph


def _ring(n: int) -> nx.Graph:
    _check_size(n, n)
    return nx.cycle_graph(n)


def _line(n: int) -> nx.Graph:
    _check_size(n, n - 1)
    return nx.path_graph(n)


def _grid(rows: int, columns: int | None = None) -> nx.Graph:
    columns = rows if columns is None else columns
    _check_size(rows * columns, 2 * rows * columns)
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns))


def _star(n: int) -> nx.Graph:
    _check_size(n, n - 1)
    return nx.star_graph(n - 1)


def _complete(n: int) -> nx.Graph:
    _check_size(n, n * (n - 1) // 2)
    return nx.complete_graph(n)


def _barbell(bell: int, bar: int) -> nx.Graph:
    _require(bell >= 2, "a bell needs at least 2 nodes")
    _check_size(2 * bell + bar, bell * bell + bar)
    return nx.barbell_graph(bell, bar)


def _geometric(n: int, seed: int = 0) -> nx.Graph:
    """Points in a square, linked within a radius that grows until the graph is connected."""
    _check_size(n, int(n * math.log(n + 1)))
    # Such a graph becomes connected near πr² = ln(n)/n.
    radius = math.sqrt(1.5 * math.log(n) / (math.pi * n))
    while not nx.is_connected(graph := nx.random_geometric_graph(n, radius, seed=seed)):
        radius *= 1.1
    return graph


def _watts_strogatz(n: int, seed: int = 0) -> nx.Graph:
    """A ring of degree 6 with a tenth of its edges rewired: a small world of any size."""
    _require(n > 6, "N must be at least 7")
    _check_size(n, 3 * n)
    return nx.connected_watts_strogatz_graph(n, 6, 0.1, seed=seed)


class _Family(NamedTuple):
    build: Callable[..., nx.Graph]
    usage: str
    counts: range


_FAMILIES = {
    "small-world": _Family(_small_world, "", range(1)),
    "circulant": _Family(_circulant, "[:N[,OFFSET...]]", range(100)),
    "friendship": _Family(_friendship, "[:N]", range(2)),
    "ramanujan": _Family(_ramanujan, "", range(1)),
    "ring": _Family(_ring, ":N", range(1, 2)),
    "line": _Family(_line, ":N", range(1, 2)),
    "grid": _Family(_grid, ":ROWS[xCOLUMNS]", range(1, 3)),
    "star": _Family(_star, ":N", range(1, 2)),
    "complete": _Family(_complete, ":N", range(1, 2)),
    "barbell": _Family(_barbell, ":BELL,BAR", range(2, 3)),
    "geometric": _Family(_geometric, ":N[,SEED]", range(1, 3)),
    "watts-strogatz": _Family(_watts_strogatz, ":N[,SEED]", range(1, 3)),
}
_ALIASES = {"path": "line", "cycle": "ring", "random-geometric": "geometric"}

NAMED_GRAPHS = ", ".join(name + family.usage for name, family in _FAMILIES.items())


def is_named(text: str) -> bool:
    """Return whether `text` begins with the name of a family of graphs."""
    return _family_name(text) in _FAMILIES


def named_network(text: str) -> Network:
    """Return a named graph, with unit weights and nodes "0", "1", ….

    >>> network = named_network("grid:2x3")
    >>> len(network.nodes), len(network.edges)
    (6, 7)
    """
    if not is_named(text):
        raise InputError(f"{text}: no graph has this name; there are {NAMED_GRAPHS}")
    name = _family_name(text)
    family, rest = _FAMILIES[name], text.partition(":")[2]
    words = re.split("[,:x]", rest) if rest else []
    try:
        _require(
            len(words) in family.counts and all(re.fullmatch(" *[0-9]{1,9} *", w) for w in words),
            f"write it as {name}{family.usage}" + (", with whole numbers" if family.usage else ""),
        )
        graph = family.build(*map(int, words))
    except InputError as error:
        raise InputError(f"{text}: {error}") from None
    return Network(
        tuple(map(str, range(len(graph)))),
        np.array(graph.edges, dtype=np.intp),
        np.ones((graph.number_of_edges(), 1, 1)),
        np.zeros((len(graph), 1, 1)),
        np.zeros(len(graph), dtype=bool),
    )


def _family_name(text: str) -> str:
    name = text.partition(":")[0].lower().replace("_", "-")
    return _ALIASES.get(name, name)


def _check_size(nodes: int, edges: int) -> None:
    _require(nodes >= 2, "a graph needs at least 2 nodes")
    _require(
        nodes <= MAX_NODES and edges <= MAX_EDGES,
        f"a named graph has at most {MAX_NODES:,} nodes and {MAX_EDGES:,} edges",
    )


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)
