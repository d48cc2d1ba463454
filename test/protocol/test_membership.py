"""Nodes and supervisors that come and go."""

import networkx as nx
import numpy as np
import pytest
from reference_fleets import agents, converge, in_lockstep, noisy_problem, run, run_until, started

from grds_ros.core.readings import Factor
from grds_ros.protocol.supervisor import Policy
from grds_ros.sim.radio import Faults

RING = nx.cycle_graph(6).edges
TIMEOUT_TICKS = 60


def settled(problem, **options):
    world = started(problem, **options)
    run_until(world, lambda: in_lockstep(world))
    converge(world)
    return world


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("newcomers", [["6"], ["6", "7"]])
def test_newcomers_take_the_fleets_frame_and_do_not_drag_it(newcomers, seed):
    world = started(noisy_problem([*RING, (0, 6), (6, 7)]), seed=seed)
    del world.hosts["6"], world.hosts["7"]
    converge(world)
    run(world, 200)
    before = world.estimates()
    world.partition(newcomers)
    for name in newcomers:
        world.start(name)
    run(world, 40)
    world.radio.blocked.clear()
    converge(world)
    assert max(abs(world.estimates()[name] - x) for name, x in before.items()) < 0.5


def test_a_late_anchor_moves_the_whole_fleet_at_once():
    problem = noisy_problem(nx.path_graph(6).edges, fixed=[5], offset=5e6)
    world = started(problem)
    del world.hosts["5"]
    converge(world)
    assert not any(agent.anchored for agent in agents(world).values())
    world.start("5")
    run(world, 12)
    assert all(abs(x - 5e6) < 100 for x in world.estimates().values())
    assert all(agent.anchored for agent in agents(world).values())


def test_a_part_without_its_anchor_goes_on_and_says_so():
    world = settled(noisy_problem(RING, fixed=[0]))
    world.partition(["2", "3", "4"])
    run(world, 2 * TIMEOUT_TICKS + 20)
    converge(world)
    assert {name for name, s in world.statuses.items() if not s.anchored} == {"2", "3", "4"}
    world.radio.blocked.clear()
    converge(world)
    assert all(agent.anchored for agent in agents(world).values())


@pytest.mark.parametrize("timeout", [1.0, 3.0])
def test_a_silent_neighbour_stalls_the_others_for_one_timeout(timeout):
    world = settled(noisy_problem(RING), timeout=timeout)
    world.hosts["0"].frozen = True
    ticks = run_until(world, lambda: not agents(world)["1"].regime.lockstep)
    assert ticks == pytest.approx(timeout * 20, abs=2)


def test_a_link_that_works_one_way_is_dropped_at_both_ends_with_a_warning():
    world = settled(noisy_problem(RING, fixed=[3]))
    world.radio.blocked.add(("0", "1"))
    converge(world)
    assert world.statuses["0"].warnings == ["heard, but not hearing this node: '1'"]
    assert world.statuses["1"].warnings == ["measured but not heard: '0'"]


def test_a_supervisor_killed_halfway_stalls_nobody():
    world = started(noisy_problem(RING))
    world.radio.blocked |= {(world.base(0), name) for name in "012"}
    run_until(world, lambda: agents(world)["4"].regime.ready)
    world.supervisors.clear()
    assert converge(world) < 150
    assert not any(agent.regime.lockstep for agent in agents(world).values())
    world.radio.blocked.clear()
    world.start_supervisor()
    run_until(world, lambda: in_lockstep(world), 200)


@pytest.mark.parametrize("in_earshot", [True, False])
def test_two_supervisors_do_not_fight(in_earshot):
    world = started(noisy_problem(RING), Faults(0.2))
    world.start_supervisor(1)
    if not in_earshot:
        world.radio.blocked |= {(world.base(0), world.base(1)), (world.base(1), world.base(0))}
    run(world, 1500)
    assert in_lockstep(world) and agents(world)["0"].regime.epoch <= 2
    assert sum(report.active for report in world.reports.values()) == (1 if in_earshot else 2)


def test_the_second_supervisor_takes_over():
    world = settled(noisy_problem(RING))
    world.start_supervisor(1)
    run(world, 50)
    del world.supervisors[next(n for n, report in world.reports.items() if report.active)]
    world.start("2")
    run(world, 40)
    assert not in_lockstep(world)
    run_until(world, lambda: in_lockstep(world), 400)


def test_a_flapping_link_does_not_make_the_supervisor_thrash():
    world = settled(noisy_problem(nx.cycle_graph(4).edges), timeout=1.0)
    for _ in range(40):
        world.radio.blocked ^= {("0", "1"), ("1", "0")}
        run(world, 100)
    assert agents(world)["0"].regime.epoch <= 10
    run_until(world, lambda: in_lockstep(world))


@pytest.mark.parametrize("factor", [1.01, 5.0])
def test_changed_weights_are_tuned_for_again(factor):
    problem = noisy_problem(RING)
    world = settled(problem)
    problem.information[0] *= factor
    sensing = agents(world)["0"].sensing
    sensing.forget("1")
    sensing.add("1", Factor(problem.values[0], problem.information[0].copy()))
    run_until(world, lambda: in_lockstep(world) and agents(world)["0"].regime.epoch == 2, 200)
    converge(world, 100, tolerance=1e-9)


def test_plain_on_a_bipartite_graph_is_explained_and_the_fleet_still_converges():
    world = started(noisy_problem(RING), policy=Policy("plain"))
    converge(world)
    assert "bipartite" in world.reports[0].explanation
    assert not any(agent.regime.epoch for agent in agents(world).values())


@pytest.mark.parametrize("jump", [-1e3, 1e9])
def test_a_jump_of_the_clock_disturbs_nothing(jump):
    world = settled(noisy_problem(RING))
    before = world.estimates()
    world.now += jump
    run(world, 200)
    assert in_lockstep(world) and world.reports[0].epoch == 1 and world.reports[0].nodes == 6
    assert all(np.allclose(world.estimates()[name], x, atol=1e-5) for name, x in before.items())


def test_a_reset_node_starts_again_from_its_neighbours():
    world = settled(noisy_problem(RING, fixed=[0]))
    agents(world)["3"].reset()
    assert "3" not in world.estimates()
    run(world, 30)
    assert world.statuses["3"].readings == 0 and world.statuses["3"].peers == ["2", "4"]
