"""Odometry as drivers really publish it."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from synthetic_bags import (
    START,
    drive,
    edit,
    fleet_of,
    header,
    in_order,
    numbers,
    odometry,
    play,
    pose,
    pose_stamped,
    recorded,
    rms,
    tf,
    truth,
)

from grds_ros.geometry.names import PLANE
from grds_ros.sim.replay import replay


@pytest.fixture(scope="module")
def alone():
    """One robot, which sees landmarks only in its first 3 s."""
    return drive(seed=4, duration=14.0, robots=["r1"], blind=(3, 99))


def fleet_of_one(folder, **changes):
    return fleet_of(folder, robots=["r1"], **changes)


def path_of(fleet, messages):
    rows = []
    outcome = replay(fleet, messages, lambda now, held: held and rows.append(held["r1"].state))
    return outcome, np.array(rows)


def from_zero():
    """Return a change that makes the odometry count from where it then is."""
    origin = []

    def change(each):
        place = PLANE.from_ros(numbers(each.message.pose.pose))
        origin.append(place)
        each.message.pose.pose = pose(PLANE.between(origin[0], place))

    return change


def gone(each):
    return False


@pytest.mark.parametrize("lost_at, gap, missed", [(4.0, 0.7, 0), (6.0, 3.5, 0), (5.0, 2.0, 3)])
def test_a_restart_at_zero_makes_no_jump_and_widens_the_covariance(
    tmp_path, alone, lost_at, gap, missed
):
    """The robot drives on meanwhile, and the first messages after it may be missed."""
    messages = edit(alone, "odom", gone, lost_at, lost_at + gap)
    messages = edit(messages, "odom", from_zero(), lost_at + gap)
    messages = edit(messages, "odom", gone, lost_at + gap, lost_at + gap + 0.05 * missed)
    outcome, path = path_of(fleet_of_one(tmp_path), messages)
    assert np.hypot(*np.diff(path[:, :2], axis=0).T).max() < 0.15
    state, covariance = outcome.estimates["r1"]
    error = PLANE.local(state, truth("r1", messages[-1].time))
    assert 0.1 < np.hypot(*error[:2]) < 3 * math.sqrt(covariance[:2, :2].trace())


@pytest.mark.parametrize("lost_at, gap", [(4.0, 0.7), (5.0, 4.0), (9.0, 3.0)])
def test_a_gap_with_no_restart_loses_nothing(tmp_path, alone, lost_at, gap):
    fleet = fleet_of_one(tmp_path)
    whole, _ = path_of(fleet, alone)
    outcome, _ = path_of(fleet, edit(alone, "odom", gone, lost_at, lost_at + gap))
    assert outcome.estimates["r1"].state == pytest.approx(whole.estimates["r1"].state, abs=0.02)


def test_odometry_that_stops_makes_its_robot_unhealthy(tmp_path):
    outcome, _ = play(fleet_of(tmp_path), edit(drive(duration=10.0), "/r2/odom", gone, since=5))
    assert not outcome.healthy["r2"] and "odometry has stopped" in outcome.warnings["r2"][0]
    assert outcome.healthy["r1"]


@pytest.mark.parametrize("blank", [[0] * 6 + [1], [0] * 7, [math.nan] * 7, [0, 0, 0.1, 0, 0, 0, 1]])
def test_a_twist_with_no_pose_is_integrated(tmp_path, alone, blank):
    def change(each):
        each.message.pose.pose = pose(blank)

    outcome, errors = play(fleet_of_one(tmp_path), edit(alone, "odom", change))
    _, with_poses = play(fleet_of_one(tmp_path), alone)
    assert rms(errors) < rms(with_poses) + 0.03 and outcome.healthy["r1"]


def test_a_twist_beside_a_pose_is_not_used(tmp_path, alone):
    def change(each):
        each.message.twist.twist.linear.x = math.nan if each.time % 1 < 0.5 else 0.7

    fleet = fleet_of_one(tmp_path)
    assert path_of(fleet, edit(alone, "odom", change))[1] == pytest.approx(path_of(fleet, alone)[1])


FLIP = Rotation.from_euler("x", math.pi)
NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
OPTICAL = Rotation.from_euler("xyz", [-math.pi / 2, 0, -math.pi / 2])


@pytest.mark.parametrize(
    "world, body, child, base",
    [
        (NED, FLIP, "base_link_frd", "base_link"),
        (FLIP, FLIP, "base_link_frd", ""),
        (OPTICAL.inv(), OPTICAL, "camera", "base_link"),
    ],
)
def test_an_odom_frame_whose_z_is_not_up_gives_the_true_path(
    tmp_path, alone, world, body, child, base
):
    def change(each):
        given = numbers(each.message.pose.pose)
        turned = world * Rotation.from_quat(given[3:]) * body
        each.message.pose.pose = pose([*world.apply(given[:3]), *turned.as_quat()])
        each.message.child_frame_id = child

    static = recorded(START, "/tf_static", tf(0, ("base_link", child, [0, 0, 0, *body.as_quat()])))
    fleet = fleet_of_one(tmp_path, base_frame=base)
    outcome, _ = path_of(fleet, [static, *edit(alone, "odom", change)])
    expected, _ = path_of(fleet, [static, *alone])
    assert outcome.estimates["r1"].state == pytest.approx(expected.estimates["r1"].state, abs=1e-6)


def test_odometry_in_utm_changes_nothing(tmp_path, alone):
    def change(each):
        position = each.message.pose.pose.position
        position.x, position.y = position.x + 448251.0, position.y + 5411932.0

    fleet = fleet_of_one(tmp_path)
    (far, _), (near, _) = path_of(fleet, edit(alone, "odom", change)), path_of(fleet, alone)
    for got, expected in zip(far.estimates["r1"], near.estimates["r1"], strict=True):
        assert got == pytest.approx(expected, abs=1e-6)


def test_odometry_with_no_stamps_or_frames_needs_only_their_names(tmp_path):
    def change(each):
        each.message.header, each.message.child_frame_id = header(0, ""), ""

    sound = drive(duration=10.0)
    bare = edit(sound, "/r2/odom", change)
    outcome, _ = play(fleet_of(tmp_path), bare)
    assert not outcome.healthy["r2"] and "base_frame" in " ".join(outcome.warnings["r2"])
    fleet = fleet_of(tmp_path, base_frame="base_link")
    outcome, errors = play(fleet, bare)
    assert all(outcome.healthy.values()) and rms(errors) < 1.1 * rms(play(fleet, sound)[1])


@pytest.mark.parametrize("w", [1.0, 0.0])
def test_an_absolute_odometry_with_no_orientation_tells_only_the_position(tmp_path, alone, w):
    fixes = []
    for now in START + np.arange(0, 13.9, 0.2):
        place = [*truth("r1", now)[:2], 0, 0, 0, 0, w]
        fixes.append(recorded(now + 0.02, "/r1/gps", odometry(now, place, frames=("map", ""))))
    fleet = fleet_of_one(tmp_path, landmarks={}, sighting_topics=[], absolute_topics=["gps"])
    outcome, _ = path_of(fleet, in_order(alone + fixes))
    error = PLANE.local(outcome.estimates["r1"].state, truth("r1", START + 13.95))
    assert np.abs(error).max() < 0.06 and outcome.healthy["r1"]


@pytest.mark.parametrize("topic, frame", [("seen/door", "r1"), ("fix", "map")])
@pytest.mark.parametrize("restamped", [False, True])
def test_one_message_sent_a_hundred_times_counts_once(tmp_path, topic, frame, restamped):
    fixed = {"odometry_topic": "", "odom_frame": "", "repeated_readings": "average"}
    fleet = fleet_of_one(tmp_path, absolute_topics=["fix"], position_sigma=0.05, **fixed)
    messages = [
        recorded(
            START + k / 20,
            f"/r1/{topic}",
            pose_stamped(START + k / 20 * restamped, frame, [0, 0, 0]),
        )
        for k in range(100)
    ]
    sigma = math.sqrt(replay(fleet, messages).estimates["r1"].covariance[0, 0])
    assert sigma < 0.012 if restamped else sigma == pytest.approx(0.05, rel=0.01)
