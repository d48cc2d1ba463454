"""`grds solve` on pose graphs, as a user runs it."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from grds_ros.cli.main import main
from grds_ros.io.readings import read_problem

HALF = np.pi / 2
SQUARE = "".join(f"EDGE_SE2 {k} {(k + 1) % 4} 2 0 {HALF} 100 0 0 100 0 100\n" for k in range(4))


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text, *options, name="graph.g2o", status=0):
        (tmp_path / name).write_text(text)
        assert main(["solve", name, *options]) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in options else out, err

    return run


def test_with_no_anchor_the_first_pose_is_the_origin(solve):
    answer, err = solve(SQUARE, "--json")
    assert list(answer) == ["estimates", "rounds", "converged", "rate"]
    assert answer["estimates"]["0"] == [0, 0, 0]
    assert_allclose(answer["estimates"]["3"], [0, 2, -HALF], atol=1e-6)
    assert "first pose, 0, at the origin" in err


def test_a_vertex_line_places_the_first_pose_and_no_other(solve):
    text = f"VERTEX_SE2 0 10 20 {HALF}\nVERTEX_SE2 1 99 99 3\n{SQUARE}"
    answer, err = solve(text, "--json")
    assert_allclose(answer["estimates"]["1"][:2], [10, 22], atol=1e-6)
    assert "where its vertex line puts it" in err


def test_a_vertex_with_no_edge_keeps_its_place(solve):
    answer, err = solve(f"VERTEX_SE2 9 1 2 3\n{SQUARE}", "--json")
    assert answer["estimates"]["9"] == [1, 2, 3]
    assert "the part of 9 has no anchor" in err


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ("VERTEX_SE2 1 5 6 0\nFIX 1\n", []),
        ("", ["--fix", "1=5,6,0"]),
        ("", ["--anchors", "fixed.csv"]),
        ("", ["--anchors", "soft.csv"]),
    ],
)
def test_every_way_to_anchor_a_pose(solve, tmp_path, lines, options):
    (tmp_path / "fixed.csv").write_text("id,x,y,theta\n1,5,6,0\n")
    (tmp_path / "soft.csv").write_text("id,x,y,yaw,sx,sy,syaw\n1,5,6,0,1,1,0.1\n")
    answer, err = solve(lines + SQUARE, "--json", *options)
    assert_allclose(answer["estimates"]["2"], [7, 6, HALF], atol=1e-6)
    assert not err


def test_the_sigmas_of_an_anchor_are_on_the_maps_axes(tmp_path):
    (tmp_path / "graph.g2o").write_text(SQUARE)
    (tmp_path / "soft.csv").write_text(f"id,x,y,yaw,sx,sy,syaw\n0,5,6,{HALF},1,0.1,0.5\n")
    problem = read_problem(tmp_path / "graph.g2o", tmp_path / "soft.csv")
    assert_allclose(problem.priors[0], np.diag([100, 1, 4]), atol=1e-9)


def test_both_outputs_read_back(solve, tmp_path):
    text = "EDGE_SE3:QUAT 0 1 1 2 3 0 0 3 4 1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1\n"
    solve(text, "--output", "out.g2o")
    solve(text, "--output", "out.csv")
    expected = [[0, 0, 0, 0, 0, 0, 1], [1, 2, 3, 0, 0, 0.6, 0.8]]
    assert_allclose(read_problem(tmp_path / "out.g2o").known, expected)
    assert_allclose(read_problem(tmp_path / "graph.g2o", tmp_path / "out.csv").known, expected)


def test_rejected_readings_are_named(solve):
    text = f"{SQUARE}{SQUARE}EDGE_SE2 0 2 -7 9 1 100 0 0 100 0 100\n"
    answer, err = solve(text, "--json", "--robust")
    assert answer["rejected"] == [{"from": "0", "to": "2", "line": 9}]
    assert "graph.g2o:9: rejected: 0 -> 2" in err
    assert_allclose(answer["estimates"]["2"][:2], [2, 2], atol=0.02)


@pytest.mark.parametrize(
    ("options", "anchors", "cause"),
    [
        (["--cold"], "", "cold start does not suit poses"),
        (["--scheme", "matched"], "", "use chebyshev"),
        (["--sigmas", "--robust"], "", "not that of --robust"),
        (["--fix", "0=1,2"], "", "a state has 3"),
        ([], "id,x,y,z\n0,1,2,3", "a.csv:1: these poses need the columns x, y, yaw"),
        ([], "id,x,y,yaw (ms)\n0,1,2,90", "a.csv:1: yaw is in 'ms'"),
        ([], "id,x,y,yaw\n0,1,2,", "a.csv:2: 'yaw' is missing"),
        ([], "id,x,y,yaw,sx,sy\n0,1,2,3,1,1", "a.csv:2: a soft anchor needs sx, sy, syaw"),
    ],
)
def test_what_does_not_suit_poses_is_refused(solve, tmp_path, options, anchors, cause):
    (tmp_path / "a.csv").write_text(anchors)
    assert cause in solve(SQUARE, *(options or ["--anchors", "a.csv"]), status=2)[1]


def test_vectors_are_not_written_as_g2o(solve, tmp_path):
    err = solve("from,to,value\na,b,1\n", "--output", "out.g2o", name="a.csv", status=2)[1]
    assert "g2o holds poses" in err
    assert not (tmp_path / "out.g2o").exists()
