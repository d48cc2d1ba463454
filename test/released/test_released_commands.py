"""The commands of the releases: options, exit statuses, JSON keys, answers and fleet files."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from released_support import FROZEN, ROOT, assert_keeps, copy_files, entries

from grds_ros.cli.main import main

SIMULATION = {
    "sigma": [0.1],
    "rate": 5.0,
    "samples": 1,
    "seed": 0,
    "range": 6.0,
    "field_of_view": 2.0,
    "dropout": 0.1,
    "speed": 0.5,
    "wheel_error": 0.01,
    "real_time_factor": 1.0,
    "duration": 15.0,
}


@pytest.fixture
def grds(tmp_path, monkeypatch, capsys):
    """Run a command line with no ROS, beside the frozen files. Return its status and output."""
    copy_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "rclpy", None)
    return lambda line: (main(shlex.split(line)), capsys.readouterr().out)


@pytest.mark.parametrize(("command", "options"), entries("options"))
def test_options_remain(grds, command, options):
    status, text = grds(f"{command} --help")
    assert status == 0 and set(options) <= set(re.findall(r"--[\w-]+", text))
    assert grds(f"{command} --no-such-option")[0] == 2


@pytest.mark.parametrize(("line", "case"), entries("commands"))
def test_a_command_answers_as_it_did(grds, line, case):
    """A case has the exit `status`, the JSON `output`, the keys whose `values` must hold, and the
    `headers` of the files that it writes. Two statuses mean that a pose estimator decides."""
    status, text = grds(line)
    assert status in np.ravel(case["status"])
    if "output" in case:
        assert_keeps(json.loads(text), case["output"], case["values"])
    for file, header in case.get("headers", {}).items():
        assert Path(file).read_text().partition("\n")[0] == header


def test_the_demos_examples_remain():
    names = {file.name for file in FROZEN.glob("*/config/*")}
    assert "uwb.yaml" in names and names <= {file.name for file in (ROOT / "config").iterdir()}


def test_a_replay_writes_the_tum_format(grds):
    assert grds("replay fix.db3 --fleet fix.yaml --tum tum")[0] == 0
    time, *pose = np.loadtxt("tum/mast.tum")[-1]
    assert 0 < time - 1.7e9 < 10 and pose == pytest.approx([1, 2, 0, 0, 0, 0.6, 0.8], abs=0.01)


def test_saved_landmarks_keep_their_form_and_serve_a_fleet_file(grds):
    assert grds("replay fix.db3 --fleet fix.yaml --save-landmarks now.yaml")[0] == 0
    now, then = (Path(name).read_text() for name in ("now.yaml", "saved_landmarks.yaml"))
    assert_keeps(yaml.safe_load(now), yaml.safe_load(then), ["landmarks"], tolerance=0.01)
    nodes = "nodes: {r1: {range_topics: [mast=range]}}"
    Path("user.yaml").write_text(f"version: 1\nstate: se2\n{nodes}\n{then}")
    status, text = grds("check user.yaml --json")
    assert status == 0 and json.loads(text)["warnings"] == []  # Without them, no anchor.


def test_init_drafts_a_fleet_file_from_a_bag(grds):
    assert grds("init draft.yaml --from robots_bag")[0] == 0
    assert json.loads(grds("check draft.yaml --json")[1])["nodes"] == ["r1", "r2"]


def test_the_package_runs_as_a_module():
    command = [sys.executable, "-m", "grds_ros", "--version"]
    assert re.fullmatch(r"grds \d+\.\d+\.\d+\n", subprocess.check_output(command, text=True))


def test_init_writes_a_valid_file_and_replaces_it_only_by_force(grds):
    lines = ["init", "check fleet.yaml", "init", "init --force"]
    assert [grds(line)[0] for line in lines] == [0, 0, 2, 0]


@pytest.mark.parametrize("readings", ["heights.csv", "poses2.g2o", "poses3.g2o"])
def test_written_estimates_serve_as_anchors(grds, readings):
    first = json.loads(grds(f"solve {readings} --output out.csv --json")[1])
    again = json.loads(grds(f"solve {readings} --anchors out.csv --json")[1])
    assert_keeps(again["estimates"], first["estimates"], first["estimates"])


def test_replay_keeps_its_keys_and_columns(grds, data):
    folder = shlex.quote(str(data / "mrclam6"))
    options = "--duration 10 --landmarks-seen-by 1,2 --output out.csv --json"
    status, text = grds(f"replay {folder} {options}")
    assert status == 0
    keys = "rms_error rms_error_by_robot estimates_scored landmarks_seen_by duration"
    assert set(keys.split()) <= json.loads(text).keys()
    assert Path("out.csv").read_text().startswith("time,id,x,y,yaw")


@pytest.mark.parametrize("fleet", ["pair.yaml", "rover.yaml"])
def test_the_simulation_keys_keep_their_defaults(grds, fleet):
    spelt_out = f"{Path(fleet).read_text()}simulation: {json.dumps(SIMULATION)}\n"
    Path("spelt_out.yaml").write_text(spelt_out)
    implied = grds(f"demo {fleet} --json")
    assert implied[0] == 0 and grds("demo spelt_out.yaml --json") == implied
