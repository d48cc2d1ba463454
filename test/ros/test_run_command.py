"""`grds run` and `grds demo`, as fleets of processes."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from reference_fleets import distance_from_answer, noisy_problem, papers_recursion

from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import read_fleet
from grds_ros.sim.fleet_problem import fleet_problem

GRDS = [sys.executable, "-m", "grds_ros"]


def grds(*arguments, status=0):
    command = [*GRDS, *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout), done.stderr


def write(path, problem):
    with open(path, "w", newline="") as file:
        rows = [(r.source, r.target, r.value.item()) for r in problem.readings()]
        csv.writer(file).writerows([("from", "to", "value"), *rows])
    return path


@pytest.mark.parametrize("name", ["level_ghilani", "level_krumm", "level_stroner", "gnss_ghilani"])
def test_live_nodes_reproduce_the_published_survey_networks(data, name):
    folder = data / "survey" / name
    result, _ = grds("run", folder / "measurements.csv", "--anchors", folder / "anchors.csv")
    assert result.keys() == {"estimates", "rounds", "converged", "rate"} and result["converged"]
    with open(folder / "expected.csv") as file:
        for node, *numbers in list(csv.reader(file))[1:]:
            expected = list(map(float, numbers[: len(numbers) // 2]))
            assert result["estimates"][node] == pytest.approx(expected, abs=1e-4, rel=0)


def test_cold_rounds_are_the_papers_recursion_and_ids_come_back_as_typed(tmp_path):
    names = ["007", "7", "Tür 1/a", "=x,y"]
    problem = noisy_problem((names[i], names[j]) for i, j in [(0, 1), (1, 2), (2, 3), (3, 0)])
    file = write(tmp_path / "ring.csv", problem)
    result, _ = grds("run", file, "--scheme", "plain", "--cold", "--rounds", 5, status=1)
    expected = papers_recursion(problem, 0.0, 5)
    assert result["rounds"] == 5 and list(result["estimates"]) == names
    estimates = np.ravel(list(result["estimates"].values()))
    np.testing.assert_allclose(estimates, expected - expected.mean(), atol=1e-12)


def test_a_fleet_too_large_for_localhost_discovery_is_packed_and_loses_no_link(tmp_path):
    problem = noisy_problem([*nx.cycle_graph(34).edges, ("a", "b")], one_way=1.0)
    result, errors = grds("run", write(tmp_path / "ring.csv", problem), "--fix", "a=0")
    assert distance_from_answer(problem, result["estimates"]) < 2e-6
    assert "has no anchor" in errors


def test_the_answer_is_right_under_20_percent_loss_of_udp_packets(private_network, tmp_path):
    if not (private_network and shutil.which("nft")):
        pytest.skip("dropping packets needs a network namespace and nft")
    rules = """table inet lossy { chain input { type filter hook input priority 0;
        meta l4proto udp numgen random mod 100 < 20 counter drop; }; }"""
    subprocess.run(["nft", "-f", "-"], input=rules, text=True, check=True)
    try:
        problem = noisy_problem(nx.house_graph().edges, one_way=0.5)
        result, _ = grds("run", write(tmp_path / "house.csv", problem))
        listing = subprocess.check_output(["nft", "list", "ruleset"], text=True)
    finally:
        subprocess.run(["nft", "delete", "table", "inet", "lossy"], check=True)
    assert int(listing.split("packets ")[1].split()[0]) > 100
    assert distance_from_answer(problem, result["estimates"]) < 2e-6


def test_the_demo_reaches_the_central_answer():
    result, progress = grds("demo")
    problem = fleet_problem(read_fleet(share_folder("config") / "positions.yaml"))
    assert distance_from_answer(problem, result["estimates"]) <= 1e-6
    assert result["error"] <= 1e-6 and "from the central answer" in progress


def test_ctrl_c_ends_every_process_with_no_traceback():
    with subprocess.Popen([*GRDS, "demo", "clocks"], stderr=subprocess.PIPE, text=True) as demo:
        assert "started 8 nodes in 8 processes" in demo.stderr.readline()
        with open(f"/proc/{demo.pid}/task/{demo.pid}/children") as file:
            children = file.read().split()
        demo.stderr.readline()
        demo.send_signal(signal.SIGINT)
        errors = demo.communicate(timeout=60)[1]
    assert demo.returncode == 130 and "Traceback" not in errors
    assert len(children) == 8 and not any(os.path.exists(f"/proc/{pid}") for pid in children)
