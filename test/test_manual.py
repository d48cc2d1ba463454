"""The manual names what the code has, and the commands that it shows work."""

import argparse
import importlib
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from grds_ros.cli.main import COMMANDS, VERSION
from grds_ros.environment.availability import why_no_ros
from grds_ros.files.parameters import EPOCH, ESTIMATOR, SIMULATION, SUPERVISOR

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs" / "reference.md").read_text()
TABLES = {
    "Estimator": ESTIMATOR,
    "Epoch": EPOCH,
    "Supervisor": SUPERVISOR,
    "Simulation": SIMULATION,
}


def row_of(parameter):
    default = f"`{json.dumps(parameter.default)}`{' (live)' if parameter.live else ''}"
    return f"| `{parameter.name}` | {default} | {parameter.description} |"


@pytest.mark.parametrize("heading", TABLES)
def test_the_reference_lists_exactly_the_declared_parameters(heading):
    section = REFERENCE.split(f"### {heading}\n")[1].split("\n#")[0]
    listed = [line for line in section.splitlines() if line.startswith("| `")]
    assert listed == list(map(row_of, TABLES[heading].values()))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_names_every_command_and_option(command):
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"grds_ros.cli.{command}").configure(parser)
    names = [f"grds {command}", *re.findall(r"--[\w-]+", parser.format_usage())]
    assert [name for name in names if name not in REFERENCE] == []


def test_the_reference_names_every_message_launch_file_and_launch_argument():
    names = [file.stem for file in ROOT.glob("msg/*.msg")]
    for file in ROOT.glob("launch/*.py"):
        names += [file.name, *re.findall(r'Parameter\("(\w+)"', file.read_text())]
    assert [name for name in names if f"`{name}`" not in REFERENCE] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_make_targets_exist(page):
    text = page.read_text()
    links = [link for link in re.findall(r"\]\(([^)#]+)[^)]*\)", text) if "://" not in link]
    assert [link for link in links if not (page.parent / link).exists()] == []
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(re.findall(r"(?:`|^)make (\w+)", text, re.MULTILINE)) <= set(targets)


def test_the_command_gives_the_packages_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == VERSION


def test_the_first_fleet_can_be_followed(tmp_path, monkeypatch):
    text = (ROOT / "docs" / "first-fleet.md").read_text()
    monkeypatch.chdir(tmp_path)
    for name, content in re.findall(r"Save this as `(.+?)`.*?```\w+\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(content)
    commands = [shlex.split(line)[1:] for line in re.findall("^grds .*", text, re.MULTILINE)]
    runnable = [command for command in commands if command[0] != "run" or not why_no_ros()]
    assert len(runnable) >= 5
    for command in runnable:
        done = subprocess.run([sys.executable, "-m", "grds_ros", *command], capture_output=True)
        assert done.returncode == 0, done.stderr
