"""The manual names what the code has, and the examples that it shows work.

Every page under docs/ is found by itself. What a page can do to be checked:

- list parameters in a table headed `| Name | Default | Meaning |`, under docs/reference/;
- write "Save this as `NAME`" before a code block, to make a file that any page's commands may use;
- show a `console` block, whose `$ grds` lines run with no ROS and must print what follows them,
  with `...` for any text;
- show a whole fleet file in a `yaml` block, which must be valid.
"""

import doctest
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from grds_ros.bootstrap.availability import why_no_ros
from grds_ros.cli.main import COMMANDS, VERSION, main
from grds_ros.config.parameters import EPOCH, ESTIMATOR, SIMULATION, SUPERVISOR
from grds_ros.config.trajectory_parameters import TRAJECTORY

ROOT = Path(__file__).parents[1]
PAGES = {
    str(page.relative_to(ROOT)): page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
REFERENCE = "\n".join(text for name, text in PAGES.items() if name.startswith("docs/reference"))
TABLES = ESTIMATOR, EPOCH, SUPERVISOR, SIMULATION, TRAJECTORY


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def prose(text):
    return re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE)


def links(name):
    """Return the (file, heading) of each link of a page that stays within the project."""
    found = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose(PAGES[name]))
    page = ROOT / name
    return [((page.parent / path if path else page).resolve(), part) for path, part in found]


def headings(file):
    """Return the names by which GitHub links to the headings of a page."""
    titles = re.findall(r"^#+ (.*)", prose(file.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def row_of(parameter):
    default = f"`{json.dumps(parameter.default)}`{' (live)' if parameter.live else ''}"
    return f"| `{parameter.name}` | {default} | {parameter.description} |"


@pytest.fixture
def saved_files(tmp_path, monkeypatch):
    """Work in a folder with each file that the manual tells its reader to save."""
    monkeypatch.chdir(tmp_path)
    pattern = r"Save this as\s`(.+?)`.*?```\w+\n(.*?)```"
    for name, content in re.findall(pattern, "\n".join(PAGES.values()), re.DOTALL):
        assert not Path(name).exists(), f"two examples are called {name}"
        Path(name).write_text(content, "utf-8")


def test_the_reference_lists_exactly_the_declared_parameters():
    tables = re.findall(r"\| Name \| Default \| Meaning \|\n.*\n((?:\|.*\n)+)", REFERENCE)
    listed = set("".join(tables).splitlines())
    declared = {row_of(parameter) for table in TABLES for parameter in table.values()}
    missing, stale = ("\n".join(sorted(rows)) for rows in (declared - listed, listed - declared))
    assert not missing and not stale, f"Add:\n{missing}\nRemove:\n{stale}"


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_names_every_command_and_option(command, capsys):
    assert main([command, "--help"]) == 0
    usage = capsys.readouterr().out.split("\n\n")[0]
    assert f"grds {command}" in REFERENCE
    assert set(re.findall(r"--[\w-]+", usage)) <= set(re.findall(r"--[\w-]+", REFERENCE))


def test_the_reference_names_every_message_launch_file_and_launch_argument():
    names = [file.stem for file in ROOT.glob("msg/*.msg")]
    for file in ROOT.glob("launch/*.py"):
        names += [file.name, *re.findall(r'Parameter\("(\w+)"', file.read_text())]
    assert [name for name in names if f"`{name}`" not in REFERENCE] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_and_make_targets_exist(page):
    for file, heading in links(page):
        assert file.exists() and (not heading or heading in headings(file)), (file, heading)
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(re.findall(r"(?:`|^)make (\w+)", PAGES[page], re.MULTILINE)) <= set(targets)


def test_some_other_page_links_to_every_page():
    files = {name: (ROOT / name).resolve() for name in PAGES}
    linked = {file for name in PAGES for file, _ in links(name) if file != files[name]}
    assert [name for name in PAGES if name != "README.md" and files[name] not in linked] == []


def test_the_command_gives_the_packages_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == VERSION


@pytest.mark.parametrize("page", [name for name in PAGES if "```yaml\nversion:" in PAGES[name]])
def test_fleet_files_are_valid(page, tmp_path):
    for fleet in blocks(PAGES[page], "yaml"):
        if fleet.startswith("version:"):
            (tmp_path / "fleet.yaml").write_text(fleet, "utf-8")
            assert main(["check", str(tmp_path / "fleet.yaml")]) == 0, fleet


@pytest.mark.parametrize("page", [name for name in PAGES if blocks(PAGES[name], "console")])
def test_commands_print_what_the_page_shows(page, saved_files, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    for example in "".join(blocks(PAGES[page], "console")).split("$ grds ")[1:]:
        command, shown = example.split("\n", 1)
        assert main(shlex.split(command)) == 0
        printed = capsys.readouterr().out
        # A distance such as 3.4e-16 is rounding, which differs between machines.
        shown = re.sub(r"\d\.\de[-+]\d\d", "...", shown)
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.OutputChecker().check_output(shown, printed, flags), printed


def test_the_first_fleet_can_be_followed(saved_files):
    lines = re.findall("^grds .*", PAGES["docs/first-fleet.md"], re.MULTILINE)
    commands = [shlex.split(line)[1:] for line in lines]
    runnable = [command for command in commands if command[0] != "run" or not why_no_ros()]
    assert len(runnable) >= 4
    for command in runnable:
        done = subprocess.run([sys.executable, "-m", "grds_ros", *command], capture_output=True)
        assert done.returncode == 0, done.stderr
