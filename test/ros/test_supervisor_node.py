"""The supervisor's gains on live nodes."""

import json
import subprocess
import sys

import numpy as np
import pytest

from grds_ros.msg import Estimate, FleetStatus
from grds_ros.ros.wire import best_effort

KITE = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)]


def start_fleet(bench, edges, **supervisor):
    """Start unit readings both ways of the states 0, 1, 4, 9… Return the supervisor's reports."""
    for i in sorted({i for edge in edges for i in edge}):
        bench.estimator(f"n{i}", timeout=20, wait_for_epoch=supervisor.get("cold", False))
    for i, j in edges:
        bench.sensor(f"n{i}", f"n{j}", [j**2 - i**2], [1])
        bench.sensor(f"n{j}", f"n{i}", [i**2 - j**2], [1])
    reports = []
    bench.node.create_subscription(FleetStatus, "/grds/status", reports.append, 10)
    bench.start("supervisor", "/grds", **supervisor)
    return reports


def test_gains_arrive_as_parameters_and_give_the_predicted_rate(bench):
    reports = start_fleet(bench, KITE, scheme="optimal", cold=True)
    seen = {}

    def keep(estimate):
        if estimate.lockstep:
            seen.setdefault((estimate.epoch, estimate.round), {})[estimate.id] = estimate.value[0]

    for i in range(5):
        bench.node.create_subscription(Estimate, f"/n{i}/estimate", keep, 1000)
    bench.until(lambda: reports and len(seen.get((reports[-1].epoch, 60), ())) == 5)
    bench.until(lambda: reports[-1].converged and reports[-1].lockstep)
    report = reports[-1]
    assert (report.scheme, report.parts, report.lockstep) == ("optimal", 1, True)

    q = np.array([bench.get(f"/n{i}/estimator", "q") for i in range(5)])
    adjacency = np.zeros((5, 5))
    adjacency[tuple(np.transpose(KITE))] = 1
    adjacency += adjacency.T
    state_matrix = np.diag(q) + (1 - q)[:, None] * adjacency / adjacency.sum(axis=1)[:, None]
    assert np.sort(np.abs(np.linalg.eigvals(state_matrix)))[-2] == pytest.approx(report.rate)

    def error(k):
        return np.std([seen[report.epoch, k][f"n{i}"] - i**2 for i in range(5)])

    assert (error(24) / error(12)) ** (1 / 12) == pytest.approx(report.rate, abs=0.01)


def test_the_scheme_can_change_and_status_shows_the_fleet(bench):
    reports = start_fleet(bench, [(0, 1), (1, 2), (2, 3), (3, 0)], scheme="plain")
    bench.until(lambda: reports and "bipartite" in reports[-1].explanation)
    assert bench.get("/n0/estimator", "q") == 0.1
    assert "must be one of" in bench.set("/grds/supervisor", scheme="fastest").reason
    assert bench.set("/grds/supervisor", scheme="auto").successful
    bench.until(lambda: reports[-1].lockstep and reports[-1].converged)
    assert reports[-1].scheme == "matched" and bench.get("/n0/estimator", "schedule_a")

    command = [sys.executable, "-m", "grds_ros", "status", "--wait", "5"]
    runs = [subprocess.Popen(command + more, stdout=subprocess.PIPE) for more in ([], ["--json"])]
    bench.until(lambda: all(run.poll() is not None for run in runs))
    table, document = (run.communicate()[0].decode() for run in runs)
    assert table.splitlines()[1].split()[:5] == ["n0", "lockstep", "yes", "no", "2"]
    assert json.loads(document)["nodes"]["n1"]["neighbours"] == ["n0", "n2"]
    assert json.loads(document)["supervisor"]["scheme"] == "matched"


def test_q_shows_the_safe_gain_again_when_the_epoch_ends(bench):
    reports = start_fleet(bench, [(0, 1), (1, 2), (2, 0)], scheme="eta")
    bench.until(lambda: reports and reports[-1].lockstep and reports[-1].nodes == 3)
    assert bench.get("/n1/estimator", "q") == pytest.approx(1 / 3)
    assert bench.set("/grds/supervisor", settle=1000).successful
    assert bench.set("/n0/estimator", q=0.3).successful
    bench.until(lambda: not bench.estimates["n1"].lockstep)
    assert [bench.get(f"/n{i}/estimator", "q") for i in (0, 1)] == [0.3, 0.1]


def test_an_estimator_stands_in_until_a_supervisor_comes(bench):
    reports = []
    bench.node.create_subscription(FleetStatus, "/grds/status", reports.append, best_effort(10))
    for name, seen in "ab", "bc", "ca":
        bench.estimator(name)
        bench.sensor(name, seen, [1])
    bench.until(lambda: any(report.lockstep and report.converged for report in reports))

    def stand_ins():
        return [name for name in bench.node.get_node_names() if name.startswith("stand_in")]

    assert len(stand_ins()) == 1 and reports[-1].scheme == "matched"
    bench.start("supervisor", "/grds", scheme="eta")
    bench.until(lambda: not stand_ins() and reports[-1].scheme == "eta" and reports[-1].lockstep)
    bench.until(lambda: not bench.get("/a/estimator", "schedule_a"))


def test_a_gain_that_is_set_by_hand_is_not_overridden(bench):
    reports = start_fleet(bench, [(0, 1), (1, 2), (2, 0)], scheme="eta", settle=0.1)
    bench.until(lambda: reports and reports[-1].lockstep and reports[-1].nodes == 3)
    assert bench.set("/n0/estimator", q=0.3).successful
    bench.until(lambda: "set by hand on 'n0'" in reports[-1].explanation)
    bench.session.spin(1.5)
    assert bench.get("/n0/estimator", "q") == 0.3 and bench.diagnostics["n0"]["q"] == "0.3"
