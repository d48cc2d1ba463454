"""`grds simulate` on pose graphs, and what `grds run` does before it needs ROS."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares

from grds_ros.cli.main import main
from grds_ros.evaluation.monitor import ConvergenceMonitor
from grds_ros.evaluation.trials import settle
from grds_ros.geometry.se2 import SE2
from grds_ros.io.readings import parse_fix, read_problem
from grds_ros.sim.network import Faults
from grds_ros.sim.problem_runner import ProblemRunner
from grds_ros.supervisor.supervisor import Policy

EDGES = [
    (0, 1, 1.0, 0.1, 1.5),
    (0, 1, 1.2, -0.1, 1.7),
    (1, 2, 1.1, 0.0, 1.6),
    (2, 3, 0.9, 0.1, 1.5),
    (3, 0, 1.0, -0.1, 1.6),
    (2, 0, 1.0, 1.1, -3.1),
]


@pytest.fixture
def square(tmp_path):
    path = tmp_path / "square.g2o"
    path.write_text("".join(f"EDGE_SE2 {' '.join(map(str, e))} 1 0 0 1 0 1\n" for e in EDGES))
    return str(path)


@pytest.mark.parametrize("east", [0.0, 4e6])
def test_tuned_agents_reach_the_least_squares_poses_with_a_repeated_edge(square, capsys, east):
    space = SE2()

    def residuals(free):
        x = np.vstack([np.zeros(3), free.reshape(3, 3)])
        return np.ravel([space.local(np.array(z), space.between(x[i], x[j])) for i, j, *z in EDGES])

    start = [1, 0, 1.6, 1, 1, 3.1, 0, 1, -1.6]
    answer = least_squares(residuals, start, xtol=1e-14, ftol=1e-14, gtol=1e-14).x.reshape(3, 3)
    assert main(["simulate", square, "--json", "--loss", "0.2", "--fix", f"0={east},0,0"]) == 0
    result = json.loads(capsys.readouterr().out)
    states = np.array([result["estimates"][name] for name in "123"]) - [east, 0, 0]
    assert np.abs(space.local(states, answer)).max() < 1e-5
    assert result["rate"] < 1


def test_the_supervisors_gains_apply_as_well_far_from_the_origin(data):
    graph, ticks = read_problem(data / "g2o" / "tinyGrid3D.g2o", None), []
    for position in "0,0,0", "4000000,500000,4800000":
        problem = graph.with_anchors([parse_fix(f"0={position},.5,.5,.5,.5", graph.nodes)], str)
        runner = ProblemRunner(problem, Policy(), Faults(), 0).start_all()
        assert settle(runner, ConvergenceMonitor(problem, Policy(), lockstep_only=False)).converged
        assert all(host.agent.regime.lockstep for host in runner.hosts.values())
        ticks.append(runner.ticks)
    assert ticks[1] < 1.1 * ticks[0] < 600


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_a_badly_conditioned_graph_ends_as_not_converged(command, data, capsys):
    assert main([command, str(data / "g2o" / "CSAIL.g2o"), "--json"]) == 1
    out, err = capsys.readouterr()
    assert not json.loads(out)["converged"]
    assert "no fleet was started" in err and "badly conditioned" in err


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_the_robust_loss_is_refused_for_vectors(command, tmp_path, capsys):
    (tmp_path / "heights.csv").write_text("from,to,value\na,b,1\n")
    assert main([command, str(tmp_path / "heights.csv"), "--robust"]) == 2
    assert "use `grds solve`" in capsys.readouterr().err


def test_robust_agents_name_the_wrong_reading(capsys):
    path = Path(__file__).parents[1] / "released/frozen/1e8ebce/inputs/poses2_outlier.g2o"
    assert main(["simulate", str(path), "--robust", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["rejected"] == [{"from": "2", "to": "4", "line": 9}] and result["ticks"] > 0
