"""The commands of the release: options, exit statuses, JSON keys, answers and fleet files."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from released_support import FROZEN, assert_keeps, recorded

from grds_ros.cli.main import main

OPTIONS = recorded("options")
CASES = recorded("commands")
"""By command line: the exit `status`, the JSON `output`, and the keys whose `values` must hold."""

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
    for folder in ("inputs", "config"):
        shutil.copytree(FROZEN / folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "rclpy", None)
    return lambda line: (main(shlex.split(line)), capsys.readouterr().out)


@pytest.mark.parametrize("command", OPTIONS)
def test_options_remain(grds, command):
    status, text = grds(f"{command} --help")
    assert status == 0 and set(OPTIONS[command]) <= set(re.findall(r"--[\w-]+", text))
    assert grds(f"{command} --no-such-option")[0] == 2


@pytest.mark.parametrize("line", CASES)
def test_a_command_answers_as_it_did(grds, line):
    case = CASES[line]
    status, text = grds(line)
    assert status == case["status"]
    if "output" in case:
        assert_keeps(json.loads(text), case["output"], case["values"])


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
