"""Edge lists, GraphML and gains."""

import networkx as nx
import pytest

from grds_ros.errors import InputError
from grds_ros.io.graphs import read_gains, read_network

KEY = '<key id="w" attr.name="weight"><default>3</default></key>'
GRAPH = f"<graphml>{KEY}<graph>\n{{}}</graph></graphml>"


def read(tmp_path, content):
    (tmp_path / "graph").write_text(content)
    return read_network(tmp_path / "graph")


@pytest.mark.parametrize(
    ("content", "weights"),
    [
        ("from,to\na,b\nb,c\n", [1, 1]),
        ("Source;Target;Weight\na;b;0,5\nb;c;2\n", [0.5, 2]),
        ("from,to,value,sigma\na,b,9,1\nb,c,9,0.5\n", [0.5, 2]),
        (
            GRAPH.format(
                '<edge source="a" target="b"/>'
                '<edge source="b" target="c"><data key="w">2</data><data key="x">5</data></edge>'
            ),
            [3, 2],
        ),
    ],
)
def test_each_kind_of_file(tmp_path, content, weights):
    network = read(tmp_path, content)
    assert network.nodes == ("a", "b", "c")
    assert network.edges.tolist() == [[0, 1], [1, 2]]
    assert network.weights.ravel().tolist() == weights


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_graphml_of_networkx_saved_again(tmp_path, encoding):
    graph = nx.Graph([("é&", "007", {"weight": 1.5}), ("007", "c", {"weight": 2})])
    graph.add_node("alone")
    nx.write_graphml(graph, path := tmp_path / "graph.graphml")
    path.write_text(path.read_text("utf-8"), encoding)
    network = read_network(path)
    assert network.nodes == ("é&", "007", "c", "alone")
    assert network.weights.ravel().tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to\na,a\n", ":2: 'a' has an edge to itself"),
        ("from,to,weight\na,b,0\n", ":2: weight must be greater than zero"),
        ('<!DOCTYPE g [<!ENTITY a "text">]><graphml/>', ":1: XML entities are not allowed"),
        ("<svg/>", ":1: not GraphML"),
        ("<graphml>\n<graph>", ":2: not valid XML"),
        (GRAPH.format(""), ": the graph has no edges"),
        (GRAPH.format("<a>" * 100), ":2: nested deeper"),
        (GRAPH.format('<edge source="a"/>'), ":2: <edge> needs 'target'"),
        (GRAPH.format("</graph><graph>"), ":2: only a single graph"),
        (GRAPH.format('<edge source="a" target="b"><data key="w">x</data>'), ":2: 'x' is not a"),
    ],
)
def test_bad_graphs(tmp_path, content, message):
    with pytest.raises(InputError, match=f"graph{message}"):
        read(tmp_path, content)


def test_gains_come_in_the_order_of_the_nodes(tmp_path):
    (tmp_path / "q.csv").write_text("Gain,Node\n-0.5,b\n0.25,a\n")
    assert read_gains(tmp_path / "q.csv", ["a", "b"]).tolist() == [0.25, -0.5]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1\n", ": there is no gain for 'b'"),
        ("a,1\nc,1\n", ":3: 'c' is not in the graph"),
        ("a,1\na,0\n", ":3: 'a' has two different gains"),
        ("a,1\nb,\n", ":3: 'q' is missing"),
    ],
)
def test_bad_gains(tmp_path, rows, message):
    (tmp_path / "q.csv").write_text(f"id,q\n{rows}")
    with pytest.raises(InputError, match=f"q.csv{message}"):
        read_gains(tmp_path / "q.csv", ["a", "b"])
