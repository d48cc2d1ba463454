"""The ROS side of the releases: programs, parameters, topics, diagnostics, state and messages."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from released_support import FROZEN, RELEASES, ROOT, assert_keeps, copy_files, entries, recorded

PROGRAMS = "detector driver estimator grds sensors simulator supervisor trajectory visualizer"

# Runs the package's own install rules. What would compile the messages does nothing here.
WRAPPER = """\
cmake_minimum_required(VERSION 3.22)
project(grds_ros NONE)
foreach(name project find_package include rosidl_generate_interfaces ament_export_dependencies
        ament_package)
  function(${name})
  endfunction()
endforeach()
set(PROJECT_SOURCE_DIR "${ROOT}")
set(PYTHON_INSTALL_DIR python)
add_subdirectory("${ROOT}" package)
"""


def install(folder):
    """Return the folder in which `ros2 run` would look for the package's programs."""
    cmake = shutil.which("cmake", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    if not cmake:
        pytest.skip("cmake is missing")
    (folder / "CMakeLists.txt").write_text(WRAPPER)
    options = [f"-DROOT={ROOT}", f"-DPython3_EXECUTABLE={sys.executable}"]
    for arguments in (["-S.", "-Bbuild", *options], ["--install", "build", "--prefix", "."]):
        subprocess.run([cmake, *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return folder / "lib" / "grds_ros"


def probe(programs, folder):
    """Return what live_probe.py finds. Its nodes publish /clock and /tf, so none may hear them."""
    copy_files(folder)
    private = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("cannot make a network namespace")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("ROS_ST", "ROS_DISC"))}
    environment |= {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_LOG_DIR": str(folder),
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # Shared memory would cross the namespace.
    }
    command = [*private, sys.executable, Path(__file__).with_name("live_probe.py"), programs]
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    return install(tmp_path_factory.mktemp("prefix"))


@pytest.fixture(scope="module")
def live(programs, tmp_path_factory):
    if not find_spec("rclpy"):
        pytest.skip("ROS 2 is not installed")
    return probe(programs, tmp_path_factory.mktemp("live"))


def test_cmake_installs_every_program(programs):
    assert [name for name in PROGRAMS.split() if not os.access(programs / name, os.X_OK)] == []
    assert (programs.parents[1] / "bin" / "grds").is_file()


@pytest.mark.parametrize(("node", "then"), entries("nodes", "parameters"))
def test_parameters_keep_their_names_and_defaults(live, node, then):
    now = live["parameters"][node]
    assert_keeps(now, then, ["value"], tolerance=0)
    assert [name for name in then if then[name]["live"] and not now[name]["live"]] == []


@pytest.mark.parametrize(("node", "then"), entries("nodes", "interfaces"))
def test_topics_and_services_keep_their_names_and_types(live, node, then):
    assert_keeps(live["interfaces"][node], then, ["publishes", "subscribes", "serves"])


@pytest.mark.parametrize(("node", "keys"), recorded("f279951", "nodes")["diagnostics"].items())
def test_diagnostics_keep_their_keys(live, node, keys):
    assert set(keys) <= set(live["diagnostics"][node])


@pytest.mark.parametrize(("node", "file"), [("mast", "saved_vector"), ("rover", "saved_robot")])
def test_a_node_resumes_from_a_state_that_the_release_saved(live, node, file):
    assert live["resumed"][node] == pytest.approx(recorded("1e8ebce", f"inputs/{file}")["estimate"])


def test_a_trajectory_resumes_from_a_state_that_the_release_saved(live):
    then = recorded("f279951", "nodes")["trajectory"]
    assert_keeps(live["trajectory"], then, list(then), tolerance=1e-3)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("command", ["status", "run"])
def test_a_live_command_answers_as_it_did(live, release, command):
    assert_keeps(live[command], recorded(release, "nodes")[command], ["status", "estimates"])


def fields(file):
    lines = (line.partition("#")[0].split() for line in file.read_text().splitlines())
    return [line for line in lines if line]


@pytest.mark.parametrize("file", sorted(FROZEN.glob("*/msg/*.msg")), ids=lambda file: file.stem)
def test_a_public_message_is_unchanged(file):
    assert fields(ROOT / "msg" / file.name) == fields(file)
