"""`grds solve`, as a user meets it."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

import grds_ros
from grds_ros.cli.commands import solve as command
from grds_ros.cli.main import main

LOOP = "from,to,value,sigma\nA,B,1,0.1\nB,C,2,0.1\nC,A,-3.3,0.1\n"
SURVEYS = ["level_ghilani", "level_krumm", "level_stroner", "gnss_ghilani", "gnss_dopnul"]


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*options, readings=LOOP):
        Path("in.csv").write_text(readings, "utf-8")
        return main(["solve", "in.csv", *options]), *capsys.readouterr()

    return run


@pytest.mark.parametrize("name", SURVEYS)
def test_published_surveys(data, solve, name):
    folder = data / "survey" / name
    readings = (folder / "measurements.csv").read_text()
    options = "--anchors", str(folder / "anchors.csv"), "--sigmas", "--json"
    status, out, _ = solve(*options, readings=readings)
    result = json.loads(out)
    _, *rows = csv.reader((folder / "expected.csv").read_text().splitlines())
    assert status == 0 and rows
    for node, *cells in rows:
        numbers, dim = list(map(float, cells)), len(cells) // 2
        assert result["estimates"][node] == pytest.approx(numbers[:dim], abs=1e-4, rel=0)
        assert result["sigmas"][node] == pytest.approx(numbers[dim:], rel=0.01)


def test_json_has_exactly_its_keys(solve):
    status, out, err = solve("--fix", "A=-1", "--json")
    result = json.loads(out)
    assert (status, err, list(result)) == (0, "", ["estimates", "rounds", "converged", "rate"])
    assert result["estimates"] == {"A": [-1], "B": [pytest.approx(0.1)], "C": [pytest.approx(2.2)]}


def test_table_names_the_scheme_and_the_zero_mean(solve):
    status, out, _ = solve()
    assert status == 0
    assert out.splitlines()[1].split() == ["A", "-1.433333"]
    assert "matched (chosen by auto)" in out and "zero mean" in out


def test_not_converged_is_status_one_with_the_reason(solve):
    status, out, err = solve("--fix", "A=0", "--cold", "--rounds", "0", "--json")
    assert (status, json.loads(out)["converged"], json.loads(out)["rounds"]) == (1, False, 0)
    assert "not converged" in err


def test_parts_without_an_anchor_are_named(solve):
    status, _, err = solve("--fix", "A=0", "--json", readings=LOOP + "P,Q,1,1\n")
    assert status == 0
    assert "the part of P, Q has no anchor" in err and "A, B" not in err


def test_blunder_is_named_with_its_line(solve):
    _, _, err = solve("--fix", "A=0", "--sigmas", readings=LOOP + "A,B,1,0.1\nA,B,9,0.1\n")
    assert err.count("\n") == 1 and "in.csv:6: likely blunder: A -> B" in err


def test_fix_takes_awkward_ids(solve):
    readings = 'from,to,dx,dy\n"a=1,b",-2,1,1\n'
    _, out, _ = solve("--fix", "a=1,b=-1,-2e0", "--fix", "-2=5,6", "--json", readings=readings)
    assert json.loads(out)["estimates"] == {"a=1,b": [-1, -2], "-2": [5, 6]}


@pytest.mark.parametrize("more", [[], ["--sigmas"]])
def test_output_is_safe_in_a_spreadsheet_and_serves_as_anchors(solve, more):
    ids = ["=1+1", "'=1+1", "@a", "-5", "+b", "#c", "007", 'd,"e"', "f;=g", "é", "h\ni"]
    rows = "".join('A,"{}",{}\n'.format(i.replace('"', '""'), k / 3) for k, i in enumerate(ids))
    readings = f"from,to,value\n{rows}"
    _, first, _ = solve("--fix", "A=-1", "--json", "--output", "out.csv", *more, readings=readings)
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        assert not any(row["id"][0] in "=+-@" for row in csv.DictReader(file))
    _, again, _ = solve("--anchors", "out.csv", "--json", "--rounds", "0", readings=readings)
    assert list(json.loads(again)["estimates"]) == ["A", *ids]
    assert json.loads(again)["estimates"] == json.loads(first)["estimates"]


def test_plot_is_saved_whatever_the_ids(solve):
    status, _, _ = solve("--plot", "out.png", readings=LOOP.replace("A", "$x^$"))
    assert status == 0 and Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_ids_cannot_steer_the_terminal(solve):
    _, out, _ = solve(readings="from,to,value\nA,\x1b[2JB,1\n")
    assert "\x1b" not in out and "\\x1b[2JB" in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--anchors none.csv", "none.csv: cannot read it: No such file"),
        ("--anchors .", "Is a directory"),
        ("--fix Z=1", "--fix Z=1: unknown anchor 'Z'"),
        ("--fix A", "expected ID=VALUE"),
        ("--fix A=nan", "'nan' is not a number"),
        ("--fix A=1,2", "mixed dimensions"),
        ("--fix A=1 --fix A=2", "given twice"),
        ("--scheme fast", "invalid choice"),
        ("--tolerance 0", "tolerance must be greater than zero"),
        ("--tolerance nan", "tolerance must be greater than zero"),
        ("--rounds -1", "rounds must be a whole number"),
        ("--seed -1", "--seed must not be negative"),
        ("--output none/out.csv", "there is no folder"),
        ("--plot out.gif", "must end in .png"),
        ("--output ./in.csv", "would replace in.csv"),
    ],
)
def test_bad_input_is_one_line_and_status_two(solve, options, message):
    status, out, err = solve(*options.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert Path("in.csv").read_text() == LOOP


def test_interrupt_is_quiet(solve, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "load_problem", interrupt)
    assert solve() == (130, "", "")


def test_closed_pipe_is_quiet(tmp_path):
    (tmp_path / "in.csv").write_text(LOOP)
    with subprocess.Popen(
        [sys.executable, "-m", "grds_ros", "solve", tmp_path / "in.csv"],
        cwd=Path(grds_ros.__file__).parents[1],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
