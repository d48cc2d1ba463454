"""`grds simulate`, and `grds demo` where there is no ROS."""

import json

import pytest

from grds_ros.cli.commands import demo
from grds_ros.cli.main import main

SQUARE = "from,to,value\na,b,1\nb,c,1\nc,d,1\nd,a,-7\n"


@pytest.fixture
def grds(tmp_path, capsys):
    (tmp_path / "square.csv").write_text(SQUARE)

    def run(command, options):
        status = main([command, str(tmp_path / "square.csv"), "--json", *options.split()])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out else None, err

    return run


def values(result):
    return {name: value for name, (value,) in result["estimates"].items()}


def test_a_bad_radio_gives_the_least_squares_answer_and_the_seed_repeats_it(grds):
    options = "--fix a=0 --loss 0.5 --delay 4 --seed"
    status, result, err = grds("simulate", f"{options} 3")
    assert status == 0 and result.keys() == {"estimates", "rounds", "converged", "rate", "ticks"}
    assert values(result) == pytest.approx({"a": 0, "b": 2, "c": 4, "d": 6}, abs=1e-6)
    assert grds("simulate", f"{options} 3") == (status, result, err)
    assert grds("simulate", f"{options} 4")[2] != err


def test_cold_rounds_are_those_of_solve(grds):
    options = "--scheme chebyshev --cold --rounds 3"
    _, solved, _ = grds("solve", options)
    status, simulated, _ = grds("simulate", f"{options} --loss 0.4 --delay 2")
    assert (status, simulated["rounds"]) == (1, 3)
    assert values(simulated) == pytest.approx(values(solved), abs=1e-9)


@pytest.mark.parametrize(
    "events, expected",
    [
        ("50:crash:c", {"a": 0, "b": 1, "d": 7}),
        ("50:freeze:c", {"a": 0, "b": 1, "d": 7}),
        ("90:join:c 20:crash-supervisor", {"a": 0, "b": 2, "c": 4, "d": 6}),
        ("50:crash:a 150:restart:a", {"a": 0, "b": 2, "c": 4, "d": 6}),
        ("50:partition:c,d", {"a": 0, "b": 1, "c": -0.5, "d": 0.5}),
        ("50:partition:c,d 200:heal", {"a": 0, "b": 2, "c": 4, "d": 6}),
    ],
)
def test_scripted_events_end_in_the_answer_of_the_network_that_is_left(grds, events, expected):
    script = " ".join(f"--event {event}" for event in events.split())
    status, result, _ = grds("simulate", f"--fix a=0 --loss 0.2 {script}")
    assert status == 0 and values(result) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "options, cause",
    [
        ("--loss 1", "--loss must be"),
        ("--loss nan", "--loss must be"),
        ("--delay -1", "--delay must be"),
        ("--event soon:heal", "expected TICK:ACTION"),
        ("--event 5:explode:a", "unknown action"),
        ("--event 5:crash", "needs ids"),
        ("--event 5:crash:z", "no reading names 'z'"),
        ("--event 5:crash:a,c", "no two nodes"),
    ],
)
def test_bad_options_get_one_line(grds, options, cause):
    status, result, err = grds("simulate", options)
    assert (status, result, err.count("\n")) == (2, None, 1) and cause in err


def test_a_radio_that_carries_nothing_ends_as_not_converged(grds):
    status, result, err = grds("simulate", "--loss 0.999")
    assert (status, result["converged"]) == (1, False) and "nodes have their readings" in err


@pytest.mark.parametrize("example", ["positions", "clocks", "small_world"])
def test_without_ros_the_demo_says_so_and_runs_in_one_process(monkeypatch, capsys, example):
    monkeypatch.setattr(demo, "why_no_ros", lambda: "ROS 2 has no wheels here")
    assert main(["demo", example, "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["error"] <= 1e-6 and "no wheels here" in err
