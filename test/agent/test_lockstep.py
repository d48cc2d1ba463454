"""Epochs: exact rounds on a bad network, and the guard against a schedule that does not fit."""

import networkx as nx
import numpy as np
import pytest
from reference_fleets import (
    agents,
    converge,
    distance_from_answer,
    in_lockstep,
    noisy_problem,
    papers_recursion,
    run,
    run_until,
    started,
)

from grds_ros.agent.messages import Plan
from grds_ros.errors import InputError
from grds_ros.graph.network import Network
from grds_ros.graph.update import Schedule
from grds_ros.measurements.difference import Difference
from grds_ros.sim.network import Faults
from grds_ros.supervisor.supervisor import Policy, Supervisor
from grds_ros.tuning.names import SCHEMES
from grds_ros.tuning.schemes import tune

BARBELL = nx.barbell_graph(4, 2).edges


def has_stopped_at(runner, rounds):
    return in_lockstep(runner) and all(
        agent.regime.lockstep.checked_round == rounds for agent in agents(runner).values()
    )


@pytest.mark.parametrize("faults", [Faults(), Faults(0.5), Faults(0.3, delay=5, repeat=0.3)])
def test_rounds_are_the_papers_recursion_whatever_happens_to_messages(faults):
    problem = noisy_problem(BARBELL)
    runner = started(problem, faults, policy=Policy("optimal", cold=True, rounds=12))
    runner.hosts["3"].every = 3
    run_until(runner, lambda: has_stopped_at(runner, 12))
    q = np.array([agents(runner)[name].regime.plan.q for name in problem.nodes])
    assert q.min() < 0
    estimates = [runner.estimates()[name][0] for name in problem.nodes]
    np.testing.assert_allclose(estimates, papers_recursion(problem, q, 12), atol=1e-12)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_converges_in_one_epoch_with_weights_anchors_and_vectors(scheme):
    problem = noisy_problem(nx.house_x_graph().edges, 1, 2, [0], [3], one_way=0.5, spread=10)
    runner = started(problem, policy=Policy(scheme, cold=True), wait_for_epoch=True)
    run_until(runner, lambda: runner.reports and runner.reports[0].converged)
    assert runner.reports[0].epoch == 1 and in_lockstep(runner)
    assert distance_from_answer(problem, runner.estimates()) <= 1e-6


def test_the_supervisors_bound_is_never_below_the_true_error():
    problem = noisy_problem(nx.path_graph(8).edges, fixed=[0], spread=30)
    runner = started(problem, policy=Policy("eta", cold=True), wait_for_epoch=True)
    run_until(runner, lambda: in_lockstep(runner))
    for _ in range(10):
        run(runner, 40)
        error = distance_from_answer(problem, runner.estimates())
        assert error <= runner.reports[0].error_bound < 1000 * error


def test_coordinates_in_the_millions_cost_no_extra_rounds():
    ticks = [
        converge(started(noisy_problem(BARBELL, dim=3, fixed=[0], offset=offset)))
        for offset in (0.0, 6e6)
    ]
    assert ticks[1] <= ticks[0]


def other_networks_schedule():
    ring = Network.from_edges((str(a), str(b), 1.0) for a, b in nx.cycle_graph(9).edges)
    return tune(ring, "matched").schedule


@pytest.mark.parametrize(
    "q, schedule",
    [
        (-0.9, Schedule()),
        (-0.6, Schedule(omega=1.9)),
        (0.0, Schedule((1e9,) * 5, (0.0,) * 5)),
        (0.0, Schedule((1.0,) * 500, (3.0,) * 500)),
        (-0.8, other_networks_schedule()),
    ],
)
def test_a_schedule_that_does_not_fit_is_noticed_before_it_does_harm(q, schedule):
    problem = noisy_problem(BARBELL, fixed=[0])
    runner = started(problem, stand_in=False)
    runner.supervisors.clear()
    run(runner, 40)
    start = distance_from_answer(problem, runner.estimates())
    for name, agent in agents(runner).items():
        agent.accept(Plan(1, runner.statuses[name].revision, q, schedule, hops=9))
    worst = 0.0
    for _ in range(150):
        runner.step()
        worst = max(worst, distance_from_answer(problem, runner.estimates()))
    assert worst < 10 * start
    assert any(agent.regime.diverged for agent in agents(runner).values())
    assert not any(agent.regime.plan for agent in agents(runner).values())
    converge(runner, tolerance=1e-3)


@pytest.mark.parametrize("supervised", [True, False])
def test_the_offset_of_contradictory_readings_stands_still(supervised):
    runner = started(
        noisy_problem([(0, 1), (1, 2), (2, 0)], one_way=0.5), Faults(0.2, 2), stand_in=False
    )
    if not supervised:
        runner.supervisors.clear()
    converge(runner, tolerance=1e-9)
    before = np.mean(list(runner.estimates().values()))
    run(runner, 10_000)
    assert abs(np.mean(list(runner.estimates().values())) - before) < 1e-6


def test_lockstep_follows_changing_readings_without_drift():
    problem = noisy_problem(nx.cycle_graph(5).edges)
    runner = started(problem, Faults(0.3, 2))
    converge(runner, tolerance=1e-9)
    run_until(runner, lambda: in_lockstep(runner))
    run(runner, 100)
    before = np.mean(list(runner.estimates().values()))
    front_end, rng = agents(runner)["0"].front_end, np.random.default_rng(0)
    for _ in range(200):
        problem.values[0] += rng.normal()
        front_end.forget("1")
        front_end.add("1", Difference(problem.values[0].copy(), problem.information[0]))
        runner.step()
    converge(runner, tolerance=1e-9)
    assert runner.reports[0].epoch == 1 and in_lockstep(runner)
    assert abs(np.mean(list(runner.estimates().values())) - before) < 1e-8


def test_a_plan_for_other_weights_or_an_old_epoch_is_refused():
    runner = started(noisy_problem([(0, 1)]))
    run_until(runner, lambda: in_lockstep(runner))
    agent = agents(runner)["0"]
    revision = agent.regime.plan.revision
    with pytest.raises(InputError, match="have changed since revision"):
        agent.accept(Plan(2, revision + 1, 0.5, Schedule(), 1))
    with pytest.raises(InputError, match="epoch 1 is over"):
        agent.accept(Plan(1, revision, 0.25, Schedule(), 1))
    with pytest.raises(InputError, match="epoch must be"):
        Plan(2**40, revision, 0.5, Schedule(), 1)
    assert agent.regime.lockstep


def test_a_matched_schedule_that_falls_short_is_repeated(monkeypatch):
    """A reading changes while the schedule, which keeps it frozen, runs."""

    def ticks():
        problem = noisy_problem(nx.path_graph(14).edges, 3, fixed=[0], spread=30)
        runner = started(problem, policy=Policy("matched", cold=True), wait_for_epoch=True)
        run_until(runner, lambda: in_lockstep(runner))
        problem.values[0] += 1.0
        agents(runner)["0"].front_end.add(
            "1", Difference(problem.values[0].copy(), problem.information[0])
        )
        return converge(runner), runner.reports[0].epoch

    repeated, epochs = ticks()
    monkeypatch.setattr(Supervisor, "_falls_short", lambda *_: False)
    assert epochs == 2 and repeated < 0.7 * ticks()[0]
