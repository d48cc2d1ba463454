"""Matching detections to odometry, and what neighbours say of theirs."""

import math

import numpy as np
import pytest
from lone_poses import device, run, see, together

from grds_ros.errors import InputError
from grds_ros.frontend.poses.matching import MAX_PENDING
from grds_ros.frontend.poses.motion import HEADER
from grds_ros.geometry.se2 import SE2
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose

PLANE = SE2()
OFFSET = np.array([3.0, -1.0, 3.1])


def robot():
    return device(PLANE, moving=True).front_end


def motion(front_end):
    return front_end.matcher.motion().encode()


def arc(time, turn):
    return PLANE.retract(PLANE.identity(), np.array([1.0, 0.0, turn]) * (time - 10))


@pytest.mark.parametrize("lateness", [-1.0, 0.0, 6.0])
@pytest.mark.parametrize("skew", [0.0, 300.0])
def test_a_detection_is_matched_at_its_stamp_though_most_messages_are_lost(lateness, skew):
    own, peer, stamp = robot(), robot(), 12.013
    matched = []
    seen = PLANE.between(arc(stamp, 0.5), PLANE.compose(OFFSET, arc(stamp, -0.8)))
    for tick in range(200):
        now = 10 + tick / 20
        own.add_odometry(arc(now, 0.5), now)
        peer.add_odometry(arc(now, -0.8), now + skew)
        if tick == round((2 + lateness) * 20):
            own.add("peer", RelativePose.of(seen), stamp)
        matched += own.matcher.match(now)
        peer.view(now + skew)
        if tick % 15 == 0:
            own.matcher.hear("peer", motion(peer))
    (detection,) = matched
    assert detection.own.pose == pytest.approx(arc(stamp, 0.5))
    assert detection.other.pose == pytest.approx(arc(stamp, -0.8))
    assert len(motion(peer)) <= HEADER + 12 * 5


def test_stamps_of_zero_mean_now():
    agent = device(PLANE, moving=True)
    agent.front_end.add_odometry([1, 0, 0])
    agent.tick(50.0)
    agent.front_end.add_odometry([2, 0, 0])
    agent.front_end.add_absolute(RelativePose.of([7, 0, 0]))
    agent.tick(51.0)
    assert agent.estimate == pytest.approx([5, 0, 0])


def test_positions_of_an_antenna_tell_the_heading_too():
    agent, antenna = device(PLANE, moving=True), np.array([0.5, 0.2, 0.0])
    for now in np.arange(10, 16, 0.5).tolist():
        agent.front_end.add_odometry(arc(now, 0.3), now)
        position = PLANE.compose(PLANE.compose(OFFSET, arc(now, 0.3)), antenna)[:2]
        agent.front_end.add_absolute(RelativePoint.of(position).mounted(marker=antenna), now)
        agent.tick(now)
    assert agent.estimate == pytest.approx(OFFSET) and not agent.causes()


def test_the_covariance_grows_as_the_settings_say_even_far_from_the_origin():
    agent = device(PLANE, moving=True)
    agent.front_end.set_initial_pose(RelativePose.of([0, 0, 0], sigma=0.01))
    for step in range(41):
        agent.front_end.add_odometry([1000 + step / 10, 0, 0], 1 + step / 10)
        agent.tick(1 + step / 10)
    pose, covariance = agent.stated()
    assert pose == pytest.approx([4, 0, 0])
    assert covariance.diagonal() == pytest.approx([0.04, 0.04 + 0.01 * 4**3 / 3, 0.04], rel=0.04)


def test_a_small_reset_to_the_origin_is_noticed_but_passing_it_is_not():
    front_end = robot()
    for step, x in enumerate([*np.arange(-5, 6) / 10, 0.0, 0.1]):
        front_end.add_odometry([x, 0, 0], 1 + step / 10)
    assert front_end.matcher.odometry.pose == pytest.approx([0.6, 0, 0])


def test_detections_that_never_match_are_bounded_and_counted():
    front_end, seen = robot(), RelativePoint.of([1, 0])
    for count in range(MAX_PENDING + 5):
        front_end.add("ghost", seen, 5.0 + 0.1 * count)
    assert front_end.held() == MAX_PENDING and front_end.peers() == ["ghost"]
    for now in range(5, 11):
        front_end.view(now)
    assert front_end.held() == 0 and front_end.matcher.unmatched == MAX_PENDING + 5


def test_a_cameras_last_reading_waits_for_a_peer_that_starts_late():
    own, peer = device(PLANE, anchor=np.zeros(3), robust=False), device(PLANE, "peer")
    for x in (1, 2, 3):
        see(own, "peer", RelativePose.of([x, 0, 0]))
    runner = run(together(own, period=1.0), 60)
    assert own.front_end.held() == 1
    runner.add(peer)
    run(runner, 10)
    assert peer.estimate == pytest.approx([3, 0, 0])


def test_detections_of_a_peer_are_dropped_when_it_restarts():
    own, peer = device(PLANE), robot()
    peer.add_odometry([1, 0, 0], 1.0)
    own.front_end.matcher.hear("peer", motion(peer))
    see(own, "peer", RelativePoint.of([1, 0]), 1.0)
    own.tick(1.0)
    assert own.front_end.held() == 1
    own.front_end.matcher.hear("peer", motion(robot()))
    assert own.front_end.held() == 0


@pytest.mark.parametrize(
    "place, numbers, cause",
    [
        (slice(-1, None), [], "numbers"),
        (slice(-1, None), [math.nan], "NaN"),
        (slice(HEADER, None), [1.0] * 400, "numbers"),
        (slice(HEADER, HEADER + 1), [0.5], "do not increase"),
        (slice(-4, -3), [-1.0], "negative variance"),
        (slice(HEADER - 4, HEADER - 3), [0.0], "quaternion"),
    ],
)
def test_motion_that_makes_no_sense_is_refused(place, numbers, cause):
    peer = robot()
    for now in (1.0, 2.0):
        peer.add_odometry([now, 0, 0], now)
    damaged = motion(peer)
    damaged[place] = numbers
    with pytest.raises(InputError, match=cause):
        robot().matcher.hear("peer", damaged)
