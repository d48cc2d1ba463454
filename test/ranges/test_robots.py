"""Robots with simulated radios, through the adapters, the agents and the network."""

import heapq
import math
from dataclasses import replace

import numpy as np
import pytest
from radio_fleets import (
    BEACONS,
    CLEAR,
    causes,
    confidently_wrong,
    fleet_of,
    loops,
    play,
    rigid_error,
    robots,
    standing,
)
from synthetic_bags import header, new, pose_stamped, recorded

from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.sim.network import Faults
from grds_ros.sim.radios import Radios
from grds_ros.sim.replay import Replay
from grds_ros.sim.world import START, messages

UTM = np.array([448251.795, 5411932.678])
NOT_MEASURED = 1e100


def assert_sound(run, since, most):
    error, sigma = run.rms(since)
    assert run.healthy[run.seconds >= since].all(), causes(run)
    assert error < most and 0.5 < sigma / error < 3, (error, sigma)
    assert not confidently_wrong(run)


def merged(extra):
    return lambda stream: heapq.merge(stream, extra, key=lambda each: each.time)


def test_robots_find_their_poses_and_the_bias_and_a_shift_of_the_map_changes_nothing(tmp_path):
    runs = []
    for shift in 0 * UTM, UTM:
        beacons = {name: np.add(place, shift).tolist() for name, place in BEACONS.items()}
        fleet = fleet_of(tmp_path, robots(2), beacons)
        runs.append(play(fleet, loops(2, shift=shift), 20, Radios(scale=1.05, multipath=0)))
    assert_sound(runs[0], 12, 0.12)
    assert runs[1].errors[-2:] == pytest.approx(runs[0].errors[-2:], abs=1e-3)
    bias = runs[1].player.outcome().range_bias["r1"]
    assert bias["offset"] == pytest.approx(0.3, abs=0.1)
    assert bias["scale"] == pytest.approx(1.05, abs=0.015)
    assert runs[1].player.runner.estimators["r1"].diagnostics()["range scale"] > 1.03


def test_a_known_bias_stays_as_given_and_antennas_are_where_they_are_put(tmp_path):
    nodes = robots(2, antenna_position=[0.6, -0.3, 0.5])
    ceiling = {name: [*place, 4, 0, 0, 0] for name, place in BEACONS.items()}
    fleet = fleet_of(tmp_path, nodes, ceiling, range_offset=2.0, range_scale=1.3)
    run = play(fleet, loops(2, 1), 16, replace(CLEAR, offset=2.0, scale=1.3))
    assert_sound(run, 10, 0.1)
    given = {"offset": 2.0, "offset_sigma": 0.0, "scale": 1.3, "scale_sigma": 0.0}
    assert run.player.outcome().range_bias["r2"] == given


def test_links_that_are_blocked_a_third_of_the_time_do_not_pull(tmp_path):
    paths = loops(2, 2)
    fleet = fleet_of(tmp_path, robots(2, ["r1", "r2"], paths), BEACONS)
    assert_sound(play(fleet, paths, 20, Radios(blocked=0.33)), 10, 0.15)
    plain = fleet_of(tmp_path, robots(2, ["r1", "r2"], paths), BEACONS, robust=False)
    assert play(plain, paths, 20, Radios(blocked=0.33)).rms(10)[0] > 0.25


def test_a_robot_does_not_jump_to_the_place_that_its_only_blocked_link_fits(tmp_path):
    paths = loops(2, 2, centres=[(0, 0), (6, 0)])
    nodes = robots(2, ["r1", "r2"], paths)
    nodes["r2"]["range_topics"] = ["r1=range/r1"]
    nodes["r1"]["range_topics"] = [f"{name}=range/{name}" for name in BEACONS]

    def block(stream):
        for each in stream:
            if each.topic == "/r2/range/r1" and 10 < each.time - START < 24:
                each.message.range += 1.5
            yield each

    run = play(fleet_of(tmp_path, nodes, BEACONS, range_topics=[]), paths, 30, change=block)
    assert run.errors.max() < 0.6 and run.healthy[-1] and not confidently_wrong(run)


def test_one_start_and_one_beacon_place_a_fleet_over_a_lossy_network(tmp_path):
    paths = loops(3, 2)
    fleet = fleet_of(tmp_path, robots(3, ["r2"], paths), {"b1": BEACONS["b1"]})
    assert_sound(play(fleet, paths, 28, faults=Faults(loss=0.2)), 20, 0.35)


def test_robots_with_no_anchor_agree_on_a_frame_of_their_own(tmp_path):
    run = play(fleet_of(tmp_path, robots(3)), loops(3), 35)
    assert not any(causes(run).values()) and rigid_error(run) < 0.3
    assert len({each.agent.frame.id for each in run.player.runner.estimators.values()}) == 1


def test_a_robot_is_unhealthy_until_a_turn_rules_out_its_mirror_image(tmp_path):
    def path(seconds):
        bend = PLANE.retract(np.array([-3.0, 3.0, 0.0]), np.array([0.5 * min(seconds, 12), 0, 0]))
        return PLANE.retract(bend, max(seconds - 12, 0) * np.array([0.5, 0.0, 0.3]))

    fleet = fleet_of(tmp_path, robots(1), {"b1": [-5, 0], "b2": [5, 0]})
    run = play(fleet, {"r1": path}, 26, replace(CLEAR, drift=0.005))
    straight = (run.seconds > 6) & (run.seconds < 12)
    assert not run.healthy[straight].any() and run.sigmas[straight].min() > 1.5
    assert run.healthy[-1] and run.errors[-1] < 0.4 and not confidently_wrong(run)


def test_a_parked_robot_has_a_position_and_says_that_its_heading_is_open(tmp_path):
    run = play(fleet_of(tmp_path, robots(1), BEACONS), standing({"r1": [1.0, 2.0]}), 8)
    assert run.errors[-1] < 0.3 and "heading" in causes(run)["r1"]
    assert run.player.estimates()["r1"].covariance[2, 2] > 1


def test_a_wrong_start_is_overruled(tmp_path):
    run = play(fleet_of(tmp_path, robots(1, initial_pose=[3, -3, 1]), BEACONS), loops(1), 20)
    assert run.healthy[-1] and run.rms(15)[0] < 0.15


@pytest.mark.parametrize("told", [[], ["r1"]])
def test_ranges_in_centimetres_make_the_node_unhealthy(tmp_path, told):
    paths = loops(1)
    fleet = fleet_of(tmp_path, robots(1, told, paths), BEACONS)
    assert causes(play(fleet, paths, 10, replace(CLEAR, scale=100)))["r1"]


def test_ranges_place_a_drone_in_space(tmp_path):
    beacons = {n: [*p, z] for (n, p), z in zip(BEACONS.items(), (0, 5, 0, 4), strict=True)}
    run = play(fleet_of(tmp_path, robots(1), beacons, "se3"), loops(1, space=SPACE), 30)
    assert_sound(run, 24, 0.35)


@pytest.mark.parametrize("space", [PLANE, SPACE], ids=str)
@pytest.mark.parametrize("measured", ["range", "bearing"])
def test_a_range_bearing_uses_only_what_it_measured(tmp_path, space, measured):
    rng, paths, extra = np.random.default_rng(0), loops(1, space=space), []
    heights = (0, 5, 0, 4) if space is SPACE else (0, 0, 0, 0)
    places = {
        n: np.array([*p, z], float) for (n, p), z in zip(BEACONS.items(), heights, strict=True)
    }
    for seconds in np.arange(0.05, 30, 0.2):
        for name, place in places.items():
            x, y, z = SPACE.transform(SPACE.inverse(space.to_ros(paths["r1"](seconds))), place)
            polar = [math.hypot(x, y, z), math.atan2(y, x), math.atan2(z, math.hypot(x, y))]
            fields = {}
            for part, value, sigma in zip(
                ("range", "bearing", "elevation"), polar, (0.05, 0.02, 0.02), strict=True
            ):
                known = (part == "range") == (measured == "range")
                fields[part] = value + rng.normal(0, sigma) if known else math.nan
                fields[f"{part}_variance"] = sigma**2 if known else NOT_MEASURED
            stamp = header(START + seconds, "r1/base_link")
            message = new("grds_ros/msg/RangeBearing", header=stamp, target=name, **fields)
            extra.append(recorded(START + seconds, "/r1/range_bearing", message))
    landmarks = {name: place[: space.axes].tolist() for name, place in places.items()}
    fleet = fleet_of(tmp_path, robots(1), landmarks, space.name, range_topics=[])
    assert_sound(play(fleet, paths, 30, change=merged(extra)), 24, 0.3)


def test_the_map_passes_along_a_chain_of_detections_and_ranges(tmp_path):
    """r1 sees a door, r2 only ranges to r1 and to one beacon, and r3 only sees r2."""
    rng, paths = np.random.default_rng(0), loops(3, 1)
    true, extra = paths | standing({"door": [5.0, 0.0]}), []
    for seconds in np.arange(0.05, 30, 0.25):
        for looker, seen in ("r1", "door"), ("r3", "r2"):
            place = PLANE.between(true[looker](seconds), true[seen](seconds))
            message = pose_stamped(
                START + seconds, f"{looker}/base_link", place + rng.normal(0, 0.02, 3)
            )
            extra.append(recorded(START + seconds, f"/{looker}/seen", message))
    nodes = robots(3, position_sigma=0.02, angle_sigma=0.02)
    nodes["r1"]["sighting_topics"], nodes["r3"]["sighting_topics"] = ["door=seen"], ["r2=seen"]
    nodes["r2"]["range_topics"] = ["r1=range/r1", "b1=range/b1"]
    fleet = fleet_of(tmp_path, nodes, {"door": [5, 0, 0], "b1": BEACONS["b1"]}, range_topics=[])
    run = play(fleet, paths, 30, change=merged(extra))
    assert set(run.names[-3:]) == set(nodes)
    assert_sound(run, 24, 0.3)


def test_what_a_node_holds_and_sends_does_not_grow_with_the_rate(tmp_path):
    paths, found = loops(2), []
    for rate in 5, 50:
        fleet = fleet_of(tmp_path, robots(2, ["r1", "r2"], paths), BEACONS)
        player, sent = Replay(fleet), 0
        for _ in player.play(messages(fleet, paths, 6, replace(CLEAR, rate=rate))):
            sent += len(player.runner.hosts["r1"].output.packet or b"")
        found.append([player.runner.estimators["r1"].front_end.held(), sent])
    assert (np.array(found[1]) < 1.3 * np.array(found[0])).all(), found
