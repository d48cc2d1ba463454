"""Nodes and supervisors that come and go."""

import networkx as nx
import numpy as np
import pytest
from reference_fleets import agents, converge, in_lockstep, noisy_problem, run, run_until, started

from grds_ros.evaluation.trials import simulate
from grds_ros.geometry.names import PLANE
from grds_ros.graph.problem import Problem
from grds_ros.graph.readings import Reading
from grds_ros.measurements.difference import Difference
from grds_ros.sim.events import Event
from grds_ros.sim.network import Faults
from grds_ros.supervisor.supervisor import Policy
from grds_ros.tuning.analysis.named import named_network
from trials.poses import Robots

RING = nx.cycle_graph(6).edges
TIMEOUT_TICKS = 60


def settled(problem, **options):
    runner = started(problem, **options)
    run_until(runner, lambda: in_lockstep(runner))
    converge(runner)
    return runner


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("newcomers", [["6"], ["6", "7"]])
def test_newcomers_take_the_fleets_frame_and_do_not_drag_it(newcomers, seed):
    runner = started(noisy_problem([*RING, (0, 6), (6, 7)]), seed=seed)
    del runner.hosts["6"], runner.hosts["7"]
    converge(runner)
    run(runner, 200)
    before = runner.estimates()
    runner.partition(newcomers)
    for name in newcomers:
        runner.start(name)
    run(runner, 40)
    runner.network.blocked.clear()
    converge(runner)
    assert max(abs(runner.estimates()[name] - x) for name, x in before.items()) < 0.5


def test_a_late_anchor_moves_the_whole_fleet_at_once():
    problem = noisy_problem(nx.path_graph(6).edges, fixed=[5], offset=5e6)
    runner = started(problem)
    del runner.hosts["5"]
    converge(runner)
    assert not any(agent.anchored for agent in agents(runner).values())
    runner.start("5")
    run(runner, 12)
    assert all(abs(x - 5e6) < 100 for x in runner.estimates().values())
    assert all(agent.anchored for agent in agents(runner).values())


def test_a_part_without_its_anchor_goes_on_and_says_so():
    runner = settled(noisy_problem(RING, fixed=[0]))
    runner.partition(["2", "3", "4"])
    run(runner, 2 * TIMEOUT_TICKS + 20)
    converge(runner)
    assert {name for name, s in runner.statuses.items() if not s.anchored} == {"2", "3", "4"}
    runner.network.blocked.clear()
    converge(runner)
    assert all(agent.anchored for agent in agents(runner).values())


@pytest.mark.parametrize("timeout", [1.0, 3.0])
def test_a_silent_neighbour_stalls_the_others_for_one_timeout(timeout):
    runner = settled(noisy_problem(RING), timeout=timeout)
    run_until(runner, lambda: runner.hosts["0"].output.packet)  # It may be at rest, and quiet.
    runner.hosts["0"].frozen = True
    ticks = run_until(runner, lambda: not agents(runner)["1"].regime.lockstep)
    assert ticks == pytest.approx(timeout * 20, abs=2)


def test_a_link_that_works_one_way_is_dropped_at_both_ends_with_a_warning():
    runner = settled(noisy_problem(RING, fixed=[3]))
    runner.network.blocked.add(("0", "1"))
    converge(runner)
    for _ in range(80):  # Any link is one-sided for a moment, so the warning waits a timeout.
        runner.step()
    assert runner.statuses["0"].warnings == ["heard, but not hearing this node: '1'"]
    assert runner.statuses["1"].warnings == ["measured but not heard: '0'"]


def test_a_supervisor_killed_halfway_stalls_nobody():
    runner = started(noisy_problem(RING), stand_in=False)
    runner.network.blocked |= {(runner.base(0), name) for name in "012"}
    run_until(runner, lambda: agents(runner)["4"].regime.ready)
    runner.supervisors.clear()
    assert converge(runner) < 150
    assert not any(agent.regime.lockstep for agent in agents(runner).values())
    runner.network.blocked.clear()
    runner.start_supervisor()
    run_until(runner, lambda: in_lockstep(runner), 200)


@pytest.mark.parametrize("in_earshot", [True, False])
def test_two_supervisors_do_not_fight(in_earshot):
    runner = started(noisy_problem(RING), Faults(0.2))
    runner.start_supervisor(1)
    if not in_earshot:
        runner.network.blocked |= {
            (runner.base(0), runner.base(1)),
            (runner.base(1), runner.base(0)),
        }
    run(runner, 1500)
    assert in_lockstep(runner) and agents(runner)["0"].regime.epoch <= 2
    assert sum(report.active for report in runner.reports.values()) == (1 if in_earshot else 2)


def test_the_second_supervisor_takes_over():
    runner = settled(noisy_problem(RING), stand_in=False)
    runner.start_supervisor(1)
    run(runner, 50)
    del runner.supervisors[next(n for n, report in runner.reports.items() if report.active)]
    runner.start("2")
    run(runner, 40)
    assert not in_lockstep(runner)
    run_until(runner, lambda: in_lockstep(runner), 400)


def test_a_flapping_link_does_not_make_the_supervisor_thrash():
    runner = settled(noisy_problem(nx.cycle_graph(4).edges), timeout=1.0)
    for _ in range(40):
        runner.network.blocked ^= {("0", "1"), ("1", "0")}
        run(runner, 100)
    assert agents(runner)["0"].regime.epoch <= 10
    run_until(runner, lambda: in_lockstep(runner))


@pytest.mark.parametrize("factor", [1.01, 5.0])
def test_changed_weights_are_tuned_for_again(factor):
    problem = noisy_problem(RING)
    runner = settled(problem)
    problem.information[0] *= factor
    front_end = agents(runner)["0"].front_end
    front_end.forget("1")
    front_end.add("1", Difference(problem.values[0], problem.information[0].copy()))
    run_until(runner, lambda: in_lockstep(runner) and agents(runner)["0"].regime.epoch == 2, 200)
    converge(runner, 100, tolerance=1e-9)


def test_plain_on_a_bipartite_graph_is_explained_and_the_fleet_still_converges():
    runner = started(noisy_problem(RING), policy=Policy("plain"))
    converge(runner)
    assert "bipartite" in runner.reports[0].explanation
    assert not any(agent.regime.epoch for agent in agents(runner).values())


@pytest.mark.parametrize("jump", [-1e3, 1e9])
def test_a_jump_of_the_clock_disturbs_nothing(jump):
    runner = settled(noisy_problem(RING))
    before = runner.estimates()
    runner.now += jump
    run(runner, 200)
    assert in_lockstep(runner) and runner.reports[0].epoch == 1 and runner.reports[0].nodes == 6
    assert all(np.allclose(runner.estimates()[name], x, atol=1e-5) for name, x in before.items())


def test_a_reset_node_starts_again_from_its_neighbours():
    runner = settled(noisy_problem(RING, fixed=[0]))
    agents(runner)["3"].reset()
    assert "3" not in runner.estimates()
    run(runner, 30)
    assert runner.statuses["3"].readings == 0 and runner.statuses["3"].peers == ["2", "4"]


def ticks_to_the_answer(graph, *events):
    network, rng = named_network(graph), np.random.default_rng(0)
    readings = [
        Reading(*(network.nodes[i] for i in edge), [rng.normal()], 1) for edge in network.edges
    ]
    solution, ticks = simulate(Problem.of(readings), Policy(), Faults(), events)
    assert solution.converged
    return ticks - max((event.tick for event in events), default=0)


@pytest.mark.parametrize("graph, most", [("small-world", 45), ("grid:8x8", 75)])
def test_a_fleet_starts_quickly_and_without_its_supervisor_in_under_twice_that(graph, most):
    ticks = ticks_to_the_answer(graph)
    assert ticks <= most
    assert ticks_to_the_answer(graph, Event(0, "crash-supervisor")) <= 2 * ticks


@pytest.mark.parametrize("action, nodes", [("crash", ("1",)), ("partition", tuple("012345"))])
def test_the_new_answer_comes_soon_after_the_timeout(action, nodes):
    assert ticks_to_the_answer("small-world", Event(100, action, nodes)) <= TIMEOUT_TICKS + 60


def test_one_node_stands_in_until_a_supervisor_comes():
    runner = started(noisy_problem(nx.cycle_graph(12).edges), Faults(0.2), policy=Policy("eta"))
    runner.supervisors.clear()
    run_until(runner, lambda: in_lockstep(runner), 300)
    run(runner, 40)
    assert sum(host.stand_in is not None for host in runner.hosts.values()) == 1
    runner.start_supervisor()
    run(runner, 200)
    assert not any(host.stand_in for host in runner.hosts.values())
    assert in_lockstep(runner) and runner.reports[0].scheme == "eta"
    assert not agents(runner)["0"].regime.plan.schedule.a


def test_a_gain_that_is_set_by_hand_holds_until_it_is_set_back():
    runner = settled(noisy_problem(RING))
    agents(runner)["2"].set_gain(0.3)
    run(runner, 400)
    assert runner.statuses["2"].q == 0.3 and "set by hand on '2'" in runner.reports[0].explanation
    agents(runner)["2"].set_gain(0.1)
    run_until(runner, lambda: in_lockstep(runner), 100)


def test_a_long_quiet_chain_stays_anchored_under_loss():
    runner = settled(noisy_problem(nx.path_graph(15).edges, fixed=[0]))
    runner.network.faults.loss = 0.3
    for _ in range(600):
        runner.step()
        assert all(agent.anchored for agent in agents(runner).values())
    assert runner.reports[0].epoch == 1 and in_lockstep(runner)


def test_the_supervisor_takes_moving_robots_at_their_word():
    trial = Robots(PLANE, 0)
    trial.sees = [(0, "a"), (0, "b"), (1, 0), (2, 1)]
    assert not trial.run(0.4).reports[0].converged
    reports = [trial.run(0.2).reports[0] for _ in range(100)][50:]
    assert sum(report.converged for report in reports) > 40
    assert reports[-1].scheme == "matched" and reports[-1].epoch > reports[0].epoch > 0
