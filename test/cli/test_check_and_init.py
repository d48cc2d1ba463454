"""`grds init` and `grds check`."""

import json
import re
import subprocess
import sys

import pytest
from reference_fleets import distance_from_answer, run_until, started

from grds_ros.bootstrap.share import share_folder
from grds_ros.cli.main import main
from grds_ros.config.fleet import read_fleet
from grds_ros.sim.fleet_problem import fleet_problem
from grds_ros.supervisor.supervisor import Policy

PAIR = "nodes: {a: {anchor: 0}, b: {sees: [a]}}"


@pytest.fixture
def check(tmp_path, capsys):
    def checked(text):
        (tmp_path / "f.yaml").write_text(f"version: 1\n{text}\n")
        assert main(["check", str(tmp_path / "f.yaml"), "--json"]) == 0
        out, err = capsys.readouterr()
        document = json.loads(out)
        assert err.splitlines() == [f"grds: warning: {text}" for text in document["warnings"]]
        return document

    return checked


def test_what_init_writes_passes_check_and_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("grds_ros.cli.commands.demo.why_no_ros", lambda: "No ROS")
    assert main(["init"]) == main(["check", "fleet.yaml"]) == 0
    out, err = capsys.readouterr()
    assert "fleet.yaml is valid: 4 nodes" in out and "kB/s" in out and "rounds" in out and not err
    assert main(["demo", "fleet.yaml", "--json"]) == 0
    estimates = json.loads(capsys.readouterr().out)["estimates"]
    assert estimates["robot3"] == pytest.approx([7, 4], abs=0.3)


def test_the_settings_that_init_comments_out_are_the_defaults(tmp_path):
    file = tmp_path / "fleet.yaml"
    assert main(["init", str(file)]) == 0
    before = read_fleet(file)
    text, count = re.subn(r"(?m)^( *)# (?=\w+: )", r"\1", file.read_text())
    file.write_text(text)
    after = read_fleet(file)
    assert count > 5 and after.supervisor == before.supervisor
    assert after.members["base"].parameters == before.members["base"].parameters


def test_init_overwrites_only_when_asked(tmp_path, capsys):
    file = tmp_path / "fleet.yaml"
    file.write_text("mine")
    assert main(["init", str(file)]) == 2 and file.read_text() == "mine"
    assert "--force" in capsys.readouterr().err
    assert main(["init", str(file), "--force"]) == 0 and read_fleet(file).members
    assert main(["init", str(tmp_path)]) == main(["init", str(tmp_path / "no" / "f.yaml")]) == 2


@pytest.mark.parametrize("name", ["clocks", "positions", "small_world", "cameras", "robots"])
def test_the_examples_are_valid(name, capsys):
    assert main(["check", str(share_folder("config") / f"{name}.yaml"), "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["rounds"] is None) == (name == "robots")
    assert len(document["warnings"]) == (name == "small_world")  # It has no anchor.


@pytest.mark.parametrize("scheme", ["auto", "eta", "chebyshev"])
def test_real_agents_take_about_the_predicted_rounds(scheme, check, tmp_path):
    line = ", ".join(f"n{k}: {{sees: [n{k - 1}], truth: {k}}}" for k in range(1, 5))
    document = check(f"supervisor: {{scheme: {scheme}}}\nnodes: {{n0: {{anchor: 0}}, {line}}}")
    problem = fleet_problem(read_fleet(tmp_path / "f.yaml"))
    runner = started(problem, policy=Policy(scheme, cold=True), wait_for_epoch=True)
    regime = runner.hosts["n4"].agent.regime
    run_until(runner, lambda: regime.lockstep and regime.lockstep.round > 1)
    run_until(runner, lambda: distance_from_answer(problem, runner.estimates()) < 4e-6)
    assert regime.lockstep.checked_round == pytest.approx(document["rounds"], rel=0.1, abs=1)
    assert document["seconds"] == document["rounds"] / 20


@pytest.mark.parametrize(
    "text, warning",
    [
        ("nodes: {a: {}, b: {sees: [a]}}", "no node is an anchor"),
        ("nodes: {a: {}, b: {}}", "no node is an anchor"),
        (PAIR[:-1] + ", c: {anchor: 1}, d: {sees: c}}", "2 parts"),
        (PAIR[:-1] + ", c: {sees: d}, d: {}}", "no anchor is linked to 'c'"),
        (PAIR[:-1] + ", c: {}}", "no link leads to or from 'c'"),
        ("estimator: {max_neighbours: 1}\n" + PAIR[:-1] + ", c: {sees: a}}", "'a': it has 2"),
        ("estimator: {allowed_peers: [a]}\n" + PAIR, "'a': allowed_peers shuts out its neighbour"),
        ("estimator: {allowed_peers: [a, b, B]}\n" + PAIR, "allowed_peers names 'B'"),
        ("supervisor: {allowed_peers: [a]}\n" + PAIR, "supervisor's allowed_peers shuts out 'b'"),
        ("estimator: {readings_topic: ''}\n" + PAIR, "'b': it has `sees`, but no readings_topic"),
        ("nodes: {a: {anchor: 0}, b: {sees: a, rate: 0.5, timeout: 9}}", "under 3 ticks of 'b'"),
        ("supervisor: {scheme: plain}\nnodes: {a: {}, b: {sees: [a]}}", "bipartite"),
    ],
)
def test_likely_mistakes_are_warned_of(text, warning, check):
    assert warning in "\n".join(check(text)["warnings"])


def test_a_file_without_sees_is_valid_but_gives_no_prediction(check, tmp_path, capsys):
    document = check("nodes: {a: {anchor: 0}, b: {}}")
    assert "`sees`" in document["no_prediction"] and not document["warnings"]
    assert document["rounds"] is None and document["traffic"] == {}
    assert main(["check", str(tmp_path / "f.yaml")]) == 0
    assert "Nothing can be predicted" in capsys.readouterr().out


def test_robots_send_their_odometry_too(check):
    text = "state: se2\nnodes: {a: {anchor: [0, 0, 0]}, b: {sees: a, odometry_topic: '%s'}}"
    fixed, moving = (check(text % topic)["traffic"] for topic in ("", "odom"))
    # Ten rows of four numbers go out on every third tick.
    assert moving["b"]["broadcast_bytes"] - fixed["b"]["broadcast_bytes"] > 10 * 4 * 8 / 3
    assert moving["b"]["sent_at_rest"] == moving["b"]["sent"] > 5 * fixed["b"]["sent_at_rest"]
    assert moving["a"]["received"] > fixed["a"]["received"]
    assert moving["a"]["sent_at_rest"] > fixed["a"]["sent_at_rest"]  # It takes part in corrections.


def test_a_bad_file_is_refused_with_its_line(tmp_path, capsys):
    (tmp_path / "f.yaml").write_text("version: 1\nnodes:\n  a: {ancor: 0}\n")
    assert main(["check", str(tmp_path / "f.yaml")]) == 2
    assert "f.yaml:3: unknown key 'ancor': did you mean 'anchor'?" in capsys.readouterr().err


def test_check_needs_no_ros():
    code = (
        "import sys; sys.modules['rclpy'] = None; from grds_ros.cli.main import main;"
        f"sys.exit(main(['check', {str(share_folder('config') / 'cameras.yaml')!r}]))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
