"""Read a network from an edge list, a file of readings or GraphML, and gains for its nodes."""

from collections.abc import Sequence

import numpy as np

from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.graph.network import Network
from grds_ros.graph.problem import Where, number_nodes
from grds_ros.io.graphml import parse_graphml
from grds_ros.io.ids import finder
from grds_ros.io.readings import problem_of
from grds_ros.io.tables.columns import ID, READINGS
from grds_ros.io.tables.header import Layout
from grds_ros.io.tables.table import parse_table
from grds_ros.io.text import PathLike, decode, read_bytes, read_text
from grds_ros.measurements.noise import MIN_VARIANCE

_EDGES = Layout(READINGS.ids, READINGS.numbers, "from,to,weight")
_GAINS = Layout(ID, {"q": "gain gains value"}, "id,q")


def read_network(path: PathLike) -> Network:
    """Return the network of GraphML, of `from,to[,weight]`, or of readings, whichever it is."""
    data = read_bytes(path)
    # XML begins with "<", after any byte-order mark, blanks, and the zero bytes of UTF-16.
    if data[:1024].lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"<"):
        graph = parse_graphml(data, str(path))
        return _network(*graph[:3], lambda k: f"{path}:{graph.lines[k]}")
    table = parse_table(decode(data, str(path)), str(path), _EDGES)
    if set(table.numbers) - {"weight"}:
        return problem_of(table).network()
    weights = table.numbers.get("weight", np.ones(len(table.lines)))
    table.warn_of_blanks(np.isnan(weights), "weight")
    nodes, edges = number_nodes(table.ids["from"], table.ids["to"])
    return _network(nodes, edges, np.nan_to_num(weights, nan=1.0), table.where)


def read_gains(path: PathLike, nodes: Sequence[str]) -> Array:
    """Return the gains of a table `id,q`, in the order of `nodes`. Each node must have one."""
    known, find = set(nodes), finder(nodes)
    table = parse_table(read_text(path), str(path), _GAINS, known)
    if "q" not in table.numbers:
        raise table.header_error("no column is named 'q'")
    table.refuse(np.isnan(table.numbers["q"]), "'q' is missing")
    gains: dict[str, float] = {}
    for row, (text, q) in enumerate(zip(table.ids["id"], table.numbers["q"], strict=True)):
        node = find(text)
        if node not in known:
            raise InputError(f"{table.where(row)}: {node!r} is not in the graph")
        if gains.setdefault(node, q) != q:
            raise InputError(f"{table.where(row)}: {node!r} has two different gains")
    for node in nodes:
        if node not in gains:
            raise InputError(f"{path}: there is no gain for {node!r}")
    return np.array([gains[node] for node in nodes])


def _network(nodes: tuple[str, ...], edges: Indices, weights: Array, where: Where) -> Network:
    for k in np.flatnonzero(edges[:, 0] == edges[:, 1])[:1].tolist():
        raise InputError(f"{where(k)}: {nodes[edges[k, 0]]!r} has an edge to itself")
    low, high = MIN_VARIANCE, 1 / MIN_VARIANCE
    for k in np.flatnonzero((weights < low) | (weights > high))[:1].tolist():
        bound = "greater than zero" if weights[k] <= 0 else f"between {low:g} and {high:g}"
        raise InputError(f"{where(k)}: weight must be {bound}")
    n = len(nodes)
    return Network(nodes, edges, weights.reshape(-1, 1, 1), np.zeros((n, 1, 1)), np.zeros(n, bool))
