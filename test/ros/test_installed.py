"""The package as installed, by pip or by colcon, and used from another folder."""

import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from grds_ros.bootstrap.share import share_folder


@pytest.mark.parametrize(
    ("folder", "pattern"), [("config", "*.yaml"), ("launch", "*.launch.py"), ("msg", "Reading.msg")]
)
def test_shared_files_are_found(folder, pattern):
    assert list(share_folder(folder).glob(pattern))


def test_messages_import_with_no_other_step(tmp_path):
    program = "from grds_ros.msg import Reading; print(Reading(target='a').target)"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path) == b"a\n"


def test_three_nodes_close_a_triangle(tmp_path):
    (tmp_path / "readings.csv").write_text("from,to,value\na,b,1\nb,c,1\na,c,2.3\n")
    command = [sys.executable, "-m", "grds_ros", "run", "readings.csv", "--fix", "a=0", "--json"]
    estimates = json.loads(subprocess.check_output(command, cwd=tmp_path, timeout=180))["estimates"]
    assert estimates["b"] + estimates["c"] == pytest.approx([1.1, 2.2], abs=1e-5)


def test_version_is_the_manifests(tmp_path):
    version = ElementTree.parse(share_folder("msg").parent / "package.xml").findtext("version")
    command = [sys.executable, "-m", "grds_ros", "--version"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True) == f"grds {version}\n"
