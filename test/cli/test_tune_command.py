"""`grds tune` and `grds paper`, as a user meets them."""

import json
import os
import pty
import sys
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import pytest

from grds_ros.cli.main import main
from grds_ros.cli.progress import progress
from grds_ros.tuning.names import SCHEMES

CONFIG = Path(__file__).parents[2] / "config"
ETA = "--scheme", "eta"


@pytest.fixture
def grds(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(list(map(str, words))), *capsys.readouterr())


@pytest.fixture
def tuned(grds):
    def run(*words):
        status, out, err = grds("tune", *words, "--json")
        assert status == 0, err
        return json.loads(out)

    return run


def test_json_has_every_scheme_with_its_gains_and_the_topology(tuned):
    result = tuned("line:3")
    schemes = result["schemes"]
    assert list(schemes) == list(SCHEMES)
    assert schemes["eta"]["rate"] == pytest.approx(1 / 3)
    assert schemes["eta"]["q"] == pytest.approx(dict.fromkeys("012", 1 / 3))
    assert schemes["plain"]["rounds"] is None
    assert schemes["auto"] == schemes["matched"]
    assert result["topology"]["cheeger"] == {"lower": 1, "upper": 1, "exact": True}
    assert result["topology"]["domains"]["rho-original"] == [0, None]


def test_the_table_gives_parameter_domain_rate_and_rounds(grds):
    status, out, err = grds("tune", "circulant", *ETA, "--scheme", "auto", "--tolerance", "1e-3")
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert (status, err) == (0, "")
    assert "eta -0.2544 (-0.2848, 1) 0.9526 143" in rows
    assert "Cheeger constant C 0.0188749 to 0.0833333 (bounds)" in rows
    assert "C < H yes" in rows
    assert "auto (matched)" in out


def test_every_kind_of_file_gives_the_same_graph(tuned):
    links = [("a", "b", 2.0), ("b", "c", 0.5), ("c", "a", 0.5), ("c", "d", 8.0)]
    Path("edges.csv").write_text(
        "from,to,weight\n" + "".join(f"{a},{b},{w}\n" for a, b, w in links)
    )
    rows = "".join(f"{a},{b},7,{(2 * w) ** -0.5}\n" for a, b, w in links)
    Path("readings.csv").write_text(f"from,to,value,sigma\n{rows}")
    graph = nx.Graph()
    graph.add_weighted_edges_from(links)
    nx.write_graphml(graph, "graph.graphml")
    ends = nx.laplacian_spectrum(graph)[[1, -1]]
    for name in ("edges.csv", "readings.csv", "graph.graphml"):
        epsilon = tuned(name, "--scheme", "epsilon")["schemes"]["epsilon"]
        assert epsilon["parameter"] == pytest.approx(1 / ends.mean())
        assert list(epsilon["q"]) == list("abcd")


def test_fleet_files(tuned):
    schemes = tuned(CONFIG / "small_world.yaml", *ETA)["schemes"]
    assert schemes["eta"]["rate"] == pytest.approx(0.9371, abs=2e-4)
    poses = tuned(CONFIG / "cameras.yaml", "--scheme", "auto")["schemes"]["auto"]
    assert poses["scheme"] == "chebyshev"


def test_a_pose_graph(tuned, data):
    auto = tuned(data / "g2o" / "tinyGrid3D.g2o", "--scheme", "auto")["schemes"]["auto"]
    assert len(auto["q"]) == 9
    assert 0 < auto["rate"] < 1


def test_a_file_comes_before_a_named_graph(tuned):
    Path("ramanujan").write_text("from,to\nx,y\n")
    assert list(tuned("ramanujan", *ETA)["schemes"]["eta"]["q"]) == ["x", "y"]


def test_anchors_enter_the_spectrum(tuned):
    Path("anchors.csv").write_text("id,value\n0,5\n")
    for options in (["--fix", "0=5"], ["--anchors", "anchors.csv"]):
        plain = tuned("line:3", "--scheme", "plain", *options)["schemes"]["plain"]
        assert plain["rate"] == pytest.approx(0.5**0.5)


def test_a_disconnected_graph_is_tuned_part_by_part(grds, tuned):
    Path("two.csv").write_text("from,to\na,b\nx,y\ny,z\n")
    result = tuned("two.csv")
    eta = result["schemes"]["eta"]
    assert eta["q"] == pytest.approx({"a": 0.5, "b": 0.5, "x": 1 / 3, "y": 1 / 3, "z": 1 / 3})
    assert (eta["rate"], eta["rounds"]) == (pytest.approx(1 / 3), 13)
    assert [part["topology"]["nodes"] for part in result["parts"]] == [2, 3]
    _, out, err = grds("tune", "two.csv", "--fix", "a=0", "--fix", "b=1", "--plot", "two.png")
    assert "Part 2 of 2: x, y, z" in out
    assert "disconnected" in err


def test_a_large_graph_leaves_out_the_dense_schemes_and_labels_its_bounds(grds):
    status, out, _ = grds("tune", "watts-strogatz:600")
    assert status == 0
    assert "too large for greedy, optimal, matched" in out
    assert "auto (chebyshev)" in out
    assert "≥" in out


def test_supplied_gains_are_judged(grds, tuned):
    Path("gains.csv").write_text("id,q\n2,0.1\n0,0.1\n1,0.8\n")
    assert tuned("line:3", *ETA, "--gains", "gains.csv")["gains"]["rate"] == pytest.approx(0.1)
    status, out, _ = grds("tune", "line:3", *ETA, "--gains", "-0.1")
    assert status == 1
    assert "Your gains do not converge: their rate is 1.2000" in out


def test_ids_stay_text_in_a_plot_and_on_the_terminal(grds):
    Path("odd.csv").write_text("from,to\n$\\frac{$,<b>&\n北京,\x1b[2J\n", "utf-8")
    status, out, err = grds("tune", "odd.csv", *ETA, "--plot", "odd.svg")
    assert status == 0
    assert "\x1b" not in out + err
    assert "Glyph" not in err
    assert ElementTree.parse("odd.svg").getroot().tag.endswith("svg")
    assert "$\\frac{$" in Path("odd.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["tune", "missing.csv"], "missing.csv: no such file"),
        (["tune", "ring:x"], "write it as ring:N"),
        (["tune", "ring:5", "--tolerance", "0"], "--tolerance"),
        (["tune", "ring:5", "--tolerance", "nan"], "--tolerance"),
        (["tune", "ring:5", "--seed", "-1"], "seed"),
        (["tune", "ring:5", "--fix", "9=0"], "unknown anchor '9'"),
        (["tune", "ring:5", "--gains", "1"], "not inside (-1, 1)"),
        (["tune", "ring:5", "--plot", "plot.txt"], "must end in .png"),
        (["tune", "ring:5", "--plot", "absent/plot.png"], "absent/plot.png"),
        (["tune", "ring:501", "--scheme", "optimal"], "at most 500"),
        (["paper", "--seed", "-1"], "seed"),
    ],
)
def test_bad_input_gets_one_line(grds, words, cause):
    status, out, err = grds(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert not os.listdir()


def test_paper_prints_our_rates_beside_the_papers_and_draws_them(grds):
    status, out, err = grds("paper")
    assert status == 0
    assert ["rho", "0.9409", "0.941", "227"] in [line.split() for line in out.splitlines()]
    assert "grds-paper.png" in err
    assert Path("grds-paper.png").read_bytes().startswith(b"\x89PNG")


def test_paper_as_json_with_no_plot(grds):
    cases = json.loads(grds("paper", "--json", "--no-plot")[1])["cases"]
    assert [case["nodes"] for case in cases.values()] == [22, 36, 19, 16]
    assert cases["ramanujan"]["schemes"]["greedy"]["paper"] == 0.787
    assert not os.listdir()


def test_progress_shows_on_a_terminal_and_is_erased(monkeypatch):
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as screen, open(theirs, "w") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        seen = b""
        with progress("first") as show:
            show("second")
            while b"s  second" not in seen:
                seen += screen.read(1000)
        print("end", end="", file=terminal, flush=True)
        while not seen.endswith(b"end"):
            seen += screen.read(1000)
    assert seen.endswith(b"\r\x1b[Kend")
