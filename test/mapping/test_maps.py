"""Fleets map landmarks of unknown place. Each is judged by the simulation's truth."""

import math

import numpy as np
import pytest

from grds_ros.config.names import resolve
from grds_ros.estimator.estimator import Estimator
from grds_ros.geometry.names import SPACE
from grds_ros.sim.network import Faults
from grds_ros.sim.replay import Replay
from grds_ros.sim.world import START
from grds_ros.sim.world import messages as messages_of
from trials.fleets import fleet_from
from trials.recordings import load
from trials.scoring import scored
from trials.warehouses import map_errors, recorded_errors, unsurveyed, warehouse


def play(player, messages):
    for _ in player.play(messages):
        pass
    return player


def mapper(player, name="r1"):
    return player.runner.estimators[name].mapper


def renamed(messages, old, new, since=0.0, until=math.inf):
    return [
        each._replace(topic=each.topic.removesuffix(old) + new)
        if each.topic.endswith(f"/{old}") and since <= each.time - START < until
        else each
        for each in messages
    ]


@pytest.mark.parametrize(("kind", "state"), [("pose", "se2"), ("pose", "se3"), ("point", "se2")])
def test_a_robot_maps_a_ring_and_stays_healthy(kind, state):
    scenario = warehouse(1, kind=kind, state=state)
    given = ["t0"] if kind == "pose" else ["t0", "t1"]
    player = Replay(unsurveyed(scenario, given))
    result = scored(player, scenario.messages, scenario.truth(), scenario.since)
    found = mapper(player).landmarks()
    error, sigma = map_errors(scenario, found)
    assert found.keys() == scenario.content["landmarks"].keys() - set(given)
    assert error < 3 * sigma < 0.75
    assert result.unhealthy == 0
    assert result.score.misleading == 0
    assert result.score.error < 3 * result.score.sigma
    if kind == "pose":  # In the plane too, a tag keeps its height and stands upright.
        truth = scenario.content["landmarks"]
        assert max(SPACE.angle(each.place, truth[name]) for name, each in found.items()) < 0.1
        assert all(
            abs(each.place[2] - 1) < 3 * each.sigma(player.runner.fleet.space.axes)
            for each in found.values()
        )


def test_closing_the_loop_corrects_what_was_mapped_before():
    scenario = warehouse(2, tags=8, spacing=6.0, laps=1.1)
    player, closes = Replay(unsurveyed(scenario)), START + 44
    play(player, [each for each in scenario.messages if each.time < closes])
    before = {"t7": mapper(player).landmarks()["t7"]}
    play(player, [each for each in scenario.messages if each.time >= closes])
    error, sigma = map_errors(scenario, {"t7": mapper(player).landmarks()["t7"]})
    assert sigma < map_errors(scenario, before)[1] / 3
    assert error < min(3 * sigma, map_errors(scenario, before)[0] / 2)
    assert player.outcome().warnings == {"r1": []}


def test_beacons_are_mapped_from_ranges_alone():
    scenario = warehouse(3, tags=6, spacing=4.0, kind="range", reach=12.0, laps=1.5)
    player = play(Replay(unsurveyed(scenario, ["t0", "t2", "t4"])), scenario.messages)
    found = mapper(player).landmarks()
    error, sigma = map_errors(scenario, found)
    assert found.keys() == {"t1", "t3", "t5"}
    assert error < min(3 * sigma, 0.4)
    assert player.outcome().healthy["r1"]


def test_robots_that_never_meet_share_a_map_in_a_frame_of_its_own_despite_loss():
    scenario = warehouse(4, robots=2, laps=0.8)
    player = play(Replay(unsurveyed(scenario, ()), Faults(0.3)), scenario.messages)
    truth, maps = (
        scenario.content["landmarks"],
        [mapper(player, n).landmarks() for n in scenario.paths],
    )
    assert maps[0].keys() == maps[1].keys() == truth.keys()
    assert max(math.dist(maps[0][n].place[:2], maps[1][n].place[:2]) for n in truth) < 0.1
    held, seconds = player.estimates(), scenario.messages[-1].time - START
    for name, path in scenario.paths.items():
        for tag, landmark in maps[0].items():
            distance = math.dist(held[name].state[:2], landmark.place[:2])
            assert distance == pytest.approx(math.dist(path(seconds)[:2], truth[tag][:2]), abs=0.3)
    assert all(player.outcome().healthy.values())


def test_a_newcomer_gets_the_map_of_a_robot_that_has_left():
    scenario = warehouse(5, robots=3, laps=0.9)
    player = Replay(unsurveyed(scenario))
    runner, leaves = player.runner, START + 17
    quiet = [m for m in scenario.messages if m.topic.startswith("/r1/") and m.time < leaves]
    play(player, quiet)
    mapped = mapper(player).landmarks()
    runner.hosts["r1"].frozen = True
    runner.start("r3")
    play(player, [m for m in scenario.messages if m.topic == "/r2/odom" and m.time >= leaves])
    assert len(mapped) >= 8
    inherited = mapper(player, "r3").landmarks()
    assert max(math.dist(inherited[n].place[:2], mapped[n].place[:2]) for n in mapped) < 0.05


def test_a_false_id_makes_no_landmark_and_a_repeated_one_is_named():
    scenario = warehouse(6, tags=14)
    messages = renamed(scenario.messages, "t9", "t3")
    messages = renamed(messages, "t5", "t9", since=9.0, until=9.9)
    player = play(Replay(unsurveyed(scenario)), messages)
    found = mapper(player).landmarks()
    assert found.keys() == scenario.content["landmarks"].keys() - {"t0", "t3", "t9"}
    error, sigma = map_errors(scenario, found)
    assert error < min(2.5 * sigma, 0.2)
    (warning,) = player.outcome().warnings["r1"]
    assert warning.startswith("landmark 't3' is left out, since it was moved or its id is on")
    assert player.outcome().healthy["r1"]


def test_a_tag_that_is_moved_is_named_and_bends_nothing():
    scenario = warehouse(7, tags=20, spacing=0.8, laps=2.0, rate=3.0)
    messages = [m for m in scenario.messages if not m.topic.endswith("/t10") or m.time < START + 15]
    messages = renamed(messages, "t11", "t10", since=15.0)
    player = play(Replay(unsurveyed(scenario)), messages)
    error, sigma = map_errors(scenario, mapper(player).landmarks())
    assert error < min(2.5 * sigma, 0.1)
    assert [each[:26] for each in player.outcome().warnings["r1"]] == ["landmark 't10' is left out"]


def test_known_ground_adds_no_keyframes():
    scenario = warehouse(8, tags=4, spacing=1.0, laps=45, reach=5.0, rate=2.0)
    player, counts = Replay(unsurveyed(scenario)), []
    for _ in player.play(scenario.messages):
        counts.append(len(mapper(player).archive.keyframes))
    half = counts[len(counts) // 2]
    assert counts[-1] - half < half / 4
    assert player.outcome().healthy["r1"]


def test_a_second_drive_in_a_saved_map_states_that_map_s_error():
    first, second = warehouse(9), warehouse(10, laps=0.6)
    saved = mapper(play(Replay(unsurveyed(first)), first.messages)).landmarks()
    keys = {
        "landmarks": second.content["landmarks"] | {n: each.place for n, each in saved.items()},
        "landmark_covariances": {n: each.covariance.ravel() for n, each in saved.items()},
    }
    result = scored(Replay(unsurveyed(second, **keys)), second.messages, second.truth(), 2.0)
    assert result.unhealthy == 0
    assert result.score.error < 2 * result.score.sigma
    assert 0.5 < result.score.sigma / map_errors(first, saved)[1] < 2


def test_a_lone_robot_finds_its_map_again_after_a_restart(tmp_path):
    scenario = warehouse(11, laps=1.0)
    fleet = unsurveyed(scenario, ())
    values = fleet.members["r1"].parameters | {"state_file": str(tmp_path / "r1.json")}

    def live(messages, boot):
        player = Replay(fleet)
        estimator = Estimator(values, resolve("/r1", "estimator"), boot=boot)
        player.runner.estimators["r1"] = estimator
        player.runner.add(estimator.agent, estimator.tick).channels = estimator.channels
        return play(player, messages)

    before = live([m for m in scenario.messages if m.time < START + 16], boot=5)
    (tmp_path / "r1.json").unlink()
    with open(tmp_path / "r1.json.map", "a") as file:
        file.write('\n{"author":1,"numb')  # The power was cut.
    after = live([m for m in scenario.messages if START + 8 <= m.time < START + 16], boot=6)
    old, new = mapper(before).landmarks(), mapper(after).landmarks()
    assert len(old) >= 8
    assert max(math.dist(old[n].place[:2], new[n].place[:2]) for n in old) < 0.15
    apart = after.estimates()["r1"].state - before.estimates()["r1"].state
    assert np.abs(apart).max() < 0.15
    (warning,) = after.outcome().warnings["r1"]
    assert "r1.json.map:" in warning
    assert warning.endswith("the line is skipped")


def test_real_tags_are_mapped_along_drifting_visual_odometry(data):
    fleet, messages, _ = load(folder := data / "bags/building227")
    player = play(Replay(fleet), messages)
    found = mapper(player).landmarks()
    error, sigma = recorded_errors(folder, found, axes=3)
    assert len(found) >= 18
    assert error < 0.26
    assert error < 2 * sigma
    assert player.outcome().warnings == {"r1": []}


def test_fixed_cameras_find_each_other_by_tags_that_nobody_surveyed():
    scenario = warehouse(12, tags=6, spacing=1.0, robots=3, reach=9.0, laps=1.5)
    still = {n: lambda _, path=path: path(0.0) for n, path in scenario.paths.items()}
    content = scenario.content | {
        "estimator": scenario.content["estimator"] | {"odometry_topic": ""}
    }
    recorded = messages_of(fleet_from(**content), still, 12.0, cameras=True)
    content["nodes"]["r1"]["anchor"] = still["r1"](0.0)
    player = play(Replay(unsurveyed(scenario._replace(content=content), ())), recorded)
    assert all(player.outcome().healthy.values())
    for name in "r2", "r3":
        state, covariance = player.estimates()[name]
        sigma = covariance[:2, :2].trace() ** 0.5
        assert math.dist(state[:2], still[name](0.0)[:2]) < min(2 * sigma, 0.1)
