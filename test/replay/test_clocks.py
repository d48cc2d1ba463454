"""Wrong clocks are made up for, and latency is not taken for one."""

import numpy as np
import pytest
from synthetic_bags import START, drive, edit, fleet_of, in_order, play, rms, shift_stamps, truth

from grds_ros.frontend.poses.stamps import LeastLag
from grds_ros.sim.network import Faults
from grds_ros.sim.replay import Replay

DURATION = 16.0
END = START + DURATION


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    return fleet_of(tmp_path_factory.mktemp("fleet"))


@pytest.fixture(scope="module")
def sound():
    return drive(seed=1, duration=DURATION)


def run(fleet, messages, since, clocks=None, faults=None):
    """Return the replay, and the RMS error of each pose at the time that its odometry was taken."""
    player, squares = Replay(fleet, faults), []
    for name, offset in (clocks or {}).items():
        player.runner.hosts[name].clock_offset = offset
    taken = {}

    def noting(messages):
        for each in messages:
            if each.topic.endswith("odom"):
                taken[id(each.message.header.stamp)] = each.message.twist.covariance[0]
            yield each

    for now in player.play(noting(messages)):
        for name, held in player.estimates().items() if START + since <= now < END else ():
            then = taken[id(player.runner.estimators[name].intake.odometry.header_stamp)]
            squares.append(np.sum((held.state[:2] - truth(name, then)[:2]) ** 2))
    return player, np.sqrt(np.mean(squares))


@pytest.fixture(scope="module", autouse=True)
def true_times(sound):
    """Keep each odometry's true time in a field that nothing reads."""
    for each in sound:
        if each.topic.endswith("odom"):
            stamp = each.message.header.stamp
            each.message.twist.covariance[0] = stamp.sec + 1e-9 * stamp.nanosec


@pytest.fixture(scope="module")
def limit(fleet, sound, true_times):
    return {since: 1.3 * run(fleet, sound, since)[1] for since in (2, 10)}


def stamp_offsets(player):
    return {name: each.intake.stamp_offset() for name, each in player.runner.estimators.items()}


def is_quiet(player):
    outcome = player.outcome()
    return all(outcome.healthy.values()) and not any(outcome.warnings.values())


def delay(seconds):
    return lambda each: each._replace(time=each.time + seconds)


OFFSETS = [{"r2": 0.1, "r3": -0.1}, {"r1": -1.7, "r3": 4.0}, {"r1": 3600.0, "r2": -5e6}]


@pytest.mark.parametrize("offsets", OFFSETS)
@pytest.mark.parametrize("whose", ["stamps", "machine"])
def test_offsets_are_found_and_cost_nothing(fleet, sound, limit, offsets, whose):
    for name, offset in offsets.items():
        sound = edit(sound, f"/{name}/", shift_stamps(offset))
    player, error = run(fleet, sound, 2, offsets if whose == "machine" else None)
    assert error < limit[2] and is_quiet(player)
    expected = dict.fromkeys(fleet.members, 0.0) | offsets
    if whose == "stamps":
        assert stamp_offsets(player) == pytest.approx(expected, abs=0.01)
    else:
        found = player.runner.estimators["r2"].front_end.matcher.clock_offsets()
        ahead = {name: expected[name] - expected["r2"] for name in ("r1", "r3")}
        assert found == pytest.approx(ahead, abs=0.01)
        assert any(
            "the clock of 'r3' is" in n for n in player.runner.estimators["r2"].verdict.notes
        )


@pytest.mark.parametrize("seconds", [0.05, 0.4, 2.0])
def test_late_detections_are_no_offset(fleet, sound, seconds):
    player, error = run(fleet, edit(sound, "/seen/", delay(seconds)), 4)
    assert set(stamp_offsets(player).values()) == {0.0}
    assert error < 0.04 + 0.025 * seconds and is_quiet(player)


@pytest.mark.parametrize("topics, seconds", [("/r2/odom", 0.6), ("/r3/", 0.5), ("/r2/", 2.0)])
def test_late_odometry_is_no_offset_either(fleet, sound, limit, topics, seconds):
    late = [each for each in edit(sound, topics, delay(seconds)) if each.time < END]
    player, error = run(fleet, late, 10)
    assert set(stamp_offsets(player).values()) == {0.0}
    assert error < limit[10] + 0.01 * seconds and is_quiet(player)


def test_a_slow_network_is_no_offset_and_does_not_hide_one(fleet, sound):
    messages = edit(sound, "/r3/", shift_stamps(-2.0))
    player, error = run(fleet, messages, 6, {"r3": -2.0}, Faults(delay=4))
    found = player.runner.estimators["r1"].front_end.matcher.clock_offsets()
    assert found == pytest.approx({"r2": 0.0, "r3": -2.0}, abs=0.06) and error < 0.05


@pytest.mark.parametrize(
    "topics, offset",
    [("/r1/seen", 900.0), ("/r2/seen", -0.6), ("/r2/odom", 1.5), ("/r3/odom", -4e4)],
)
def test_a_sensor_may_have_a_clock_of_its_own(fleet, sound, topics, offset):
    player, error = run(fleet, edit(sound, topics, shift_stamps(offset)), 10)
    assert error < 0.05 and all(player.outcome().healthy.values())


@pytest.mark.parametrize("step", [-30.0, 7200.0])
def test_a_clock_that_is_set_while_driving_loses_no_pose(tmp_path, sound, step):
    start = truth("r2", START).tolist()
    fleet = fleet_of(tmp_path, nodes={"r2": {"initial_pose": start}})
    outcome, errors = play(fleet, edit(sound, "/r2/", shift_stamps(step), since=7))
    assert errors["r2"].max() < 0.2 and rms(errors) < 0.05
    assert all(outcome.healthy.values()) and not any(outcome.warnings.values())


@pytest.mark.parametrize("arrivals", ["go on", "go back"])
def test_a_bag_that_loops_starts_afresh_and_says_so(tmp_path, arrivals):
    """Only its starting pose puts this fleet in the map, so nothing else could mend it."""
    fleet = fleet_of(
        tmp_path, landmarks={}, nodes={"r1": {"initial_pose": truth("r1", START).tolist()}}
    )
    once = drive(seed=2, duration=8.0)
    again = list(map(delay(8.2), once)) if arrivals == "go on" else once
    player, errors, laps = Replay(fleet), [[], []], -1
    last = np.inf
    for now in player.play(once + again):
        time = START + (now - START) % 8.2
        laps, last = laps + (time < last), time
        if 1 < time - START < 7.9:
            held = player.estimates()
            errors[laps] += [np.hypot(*(held[n].state - truth(n, time))[:2]) for n in fleet.members]
    assert len(errors[1]) > 200 and max(errors[1]) < max(errors[0]) + 0.05 < 0.3
    outcome = player.outcome()
    assert all(outcome.healthy.values())
    assert all("started afresh" in " ".join(each) for each in outcome.warnings.values())


def test_one_stale_or_wild_stamp_changes_nothing(fleet, sound, limit):
    old = next(each for each in sound if each.topic == "/r2/odom" and each.time > START + 1)
    messages = edit(sound, "/r3/odom", shift_stamps(-500.0), since=5, until=5.04)
    player, error = run(fleet, in_order([*messages, delay(8.0)(old)]), 2)
    assert error < limit[2] and is_quiet(player)


@pytest.mark.parametrize("late", ["/r2/odom", "/r2/", "/r1/odom"])
def test_a_robot_that_starts_late_is_no_sign_of_a_wrong_clock(fleet, late):
    player = Replay(fleet)
    for _ in player.play(edit(drive(duration=22.0), late, lambda each: False, until=17)):
        assert "clocks" not in str(player.outcome().warnings)
    assert is_quiet(player)


def test_the_least_lag_ignores_a_wild_one_and_follows_a_step():
    lag, rng = LeastLag(), np.random.default_rng(0)
    for k in range(400):
        lag.add(-1.0 if k == 150 else 0.3 + 60 * (k >= 300) + rng.exponential(0.05), k / 20)
        if k in (149, 151, 299, 320):
            assert lag.value == pytest.approx(0.3 + 60 * (k >= 300), abs=0.02)
