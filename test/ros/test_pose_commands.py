"""`grds run` on pose graphs and `grds replay --ros`, as fleets of processes."""

import json
import subprocess
import sys

import numpy as np
import pytest

from grds_ros.io.readings import read_problem
from grds_ros.solver.linearization import Linearization


def grds(*arguments):
    command = [sys.executable, "-m", "grds_ros", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_live_nodes_reach_the_optimal_cost_of_a_pose_graph_far_from_the_origin(data):
    path = data / "g2o" / "tinyGrid3D.g2o"
    result = grds("run", path, "--fix", "0=4000000,500000,4800000,0.5,0.5,0.5,0.5")
    problem = read_problem(path, None)
    states = np.array([result["estimates"][name] for name in problem.nodes])
    assert Linearization(problem, states).cost == pytest.approx(18.6278, rel=1e-4)
    assert result["converged"] and result["rate"] < 1


def test_a_stretch_through_real_nodes_agrees_with_the_replay(data, tmp_path):
    options = "replay", data / "mrclam6", "--landmarks-seen-by", "1,2", "--duration", 90, "--output"
    scores = grds(*options, tmp_path / "own"), grds(*options, tmp_path / "ros", "--ros")
    own, ros = (
        {(time, robot): (x, y) for time, robot, x, y, _ in rows}
        for rows in (np.loadtxt(tmp_path / n, delimiter=",", skiprows=1) for n in ("own", "ros"))
    )
    shared = own.keys() & ros.keys()
    assert len(shared) > 0.9 * len(own) > 700
    squares = [np.sum(np.subtract(own[key], ros[key]) ** 2) for key in shared]
    assert np.sqrt(np.mean(squares)) < 0.05
    last = [{each["id"]: each["healthy"] for each in run["verdicts"]} for run in scores]
    assert last[0] == last[1] and len(last[0]) == 5
    assert scores[1]["rms_error"] == pytest.approx(scores[0]["rms_error"], abs=0.02)
