"""Parameter files and arguments as people write them, on real processes."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
import yaml

ESTIMATOR = [
    sys.executable,
    "-c",
    "from grds_ros.ros.nodes.estimator import main; main()",
    "--ros-args",
]

FILE = """\
/**:
  ros__parameters:
    rate: 20
    tolerance: 5e-06
    state: vector2
    allowed_peers: [1, b]
    use_sim_time: false
    another_nodes_list: [0, 1.5]
{key}:
  ros__parameters:
    id: 007
    anchor: [0, 1.5]
    anchor_sigma: []
    allowed_peers: []
    timout: 1
"""


@contextmanager
def estimator(*arguments):
    with subprocess.Popen([*ESTIMATOR, *arguments], stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(
    "key, namespace", [("/robot/estimator", "robot"), ("robot/estimator", "/robot/")]
)
def test_a_loosely_written_parameter_file_works(bench, tmp_path, key, namespace):
    file = tmp_path / "parameters.yaml"
    file.write_text(FILE.format(key=key))
    bench.watch("robot")
    with estimator("--params-file", str(file), "-r", f"__ns:={namespace}") as process:
        bench.until_estimate("robot", 0, 1.5)
        assert bench.estimates["robot"].id == "007"
        assert bench.get("/robot/estimator", "rate") == 20.0
        assert bench.get("/robot/estimator", "tolerance") == 5e-6
        assert not bench.get("/robot/estimator", "allowed_peers")
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 0 and "Traceback" not in errors
    assert f"{file}:15: timout: unknown parameter 'timout': did you mean 'timeout'?" in errors


def test_loosely_written_arguments_work(bench):
    bench.watch("id_3")
    arguments = "-r __ns:=3 -p id:=3 -p state:=vector2 -p anchor:=[0,1.5] -p allowed_peers:=[]"
    with estimator(*arguments.split()):
        bench.until_estimate("id_3", 0, 1.5)
    assert bench.estimates["id_3"].id == "3"


def test_an_invalid_parameter_ends_the_process_with_one_line(session):
    with estimator("-p", "rate:=fast") as process:
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 2
    assert errors == "/estimator: parameter rate: expected a number, not 'fast'\n"


def test_a_file_for_another_node_is_not_ignored_in_silence(bench, tmp_path):
    file = tmp_path / "parameters.yaml"
    file.write_text("robot1:\n  estimator:\n    ros__parameters: {rate: 5}\n")
    logs = {}
    for name in "robot1", "robot2":
        bench.watch(name)
        arguments = "--params-file", str(file), "-r", f"__ns:={name}", "-p", "anchor:=[0]"
        with estimator(*arguments) as process:
            bench.until_estimate(name, 0)
            process.send_signal(signal.SIGINT)
            logs[name] = process.communicate(timeout=60)[1]
    assert "is ignored" not in logs["robot1"]
    assert f"{file} is ignored: it has parameters for '/robot1/estimator'" in logs["robot2"]


def test_a_number_that_is_set_as_text_reads_back_as_a_number(bench):
    bench.estimator("a", default_sigma="5e-06")
    assert bench.get("/a/estimator", "default_sigma") == 5e-6
    assert bench.set("/a/estimator", tolerance="5e-06").successful
    assert bench.get("/a/estimator", "tolerance") == 5e-6


def test_a_tuned_node_starts_from_its_own_dump(bench, tmp_path):
    node = bench.estimator("a", anchor=[0.0], anchor_sigma=[10.0], tolerance=5e-6)
    for name, seen in ("b", "a"), ("c", "b"):
        bench.estimator(name)
        bench.sensor(name, seen, [1])
    bench.sensor("a", "c", [-2])
    bench.start("supervisor", "/grds", scheme="eta")
    bench.until(lambda: "a" in bench.estimates and bench.estimates["a"].lockstep)
    dump = {name: bench.get("/a/estimator", name) for name in node.get_parameters_by_prefix("")}
    assert dump["q"] != 0.1
    (tmp_path / "dump.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": dump}}))
    bench.watch("again")
    with estimator("--params-file", str(tmp_path / "dump.yaml"), "-r", "__ns:=/again"):
        bench.until_estimate("again", 0)
        assert [bench.get("/again/estimator", name) for name in ("q", "tolerance")] == [0.1, 5e-6]
