"""Matching sightings to odometry, and what neighbours say of theirs."""

import math

import numpy as np
import pytest

from grds_ros.core.errors import InputError
from grds_ros.core.se2 import SE2
from grds_ros.protocol.poses import sightings
from grds_ros.protocol.poses.matching import MAX_PENDING
from grds_ros.protocol.poses.motion import HEADER
from grds_ros.protocol.poses.sensing import PoseSensing
from grds_ros.protocol.poses.settings import PoseSettings

PLANE = SE2()
OFFSET = np.array([3.0, -1.0, 3.1])


def robot():
    return PoseSensing(PLANE, PoseSettings(moving=True))


def arc(time, turn):
    return PLANE.retract(PLANE.identity(), np.array([1.0, 0.0, turn]) * (time - 10))


@pytest.mark.parametrize("lateness", [-1.0, 0.0, 6.0])
@pytest.mark.parametrize("skew", [0.0, 300.0])
def test_a_sighting_is_matched_at_its_stamp_though_most_messages_are_lost(lateness, skew):
    own, peer, stamp = robot(), robot(), 12.013
    seen = PLANE.between(arc(stamp, 0.5), PLANE.compose(OFFSET, arc(stamp, -0.8)))
    for tick in range(200):
        now = 10 + tick / 20
        own.add_odometry(arc(now, 0.5), now)
        peer.add_odometry(arc(now, -0.8), now + skew)
        if tick == round((2 + lateness) * 20):
            own.add("peer", sightings.pose(seen), stamp)
        view = own.view(now, None, {})
        peer.view(now + skew, None, {})
        if tick % 15 == 0:
            own.hear_motion("peer", peer.motion())
    assert view.links["peer"].value == pytest.approx(OFFSET)
    assert len(peer.motion()) <= HEADER + 12 * 4


def test_stamps_of_zero_mean_now():
    sensing = robot()
    sensing.add_odometry([1, 0, 0])
    sensing.view(50.0, None, {})
    sensing.add_odometry([2, 0, 0])
    sensing.add_absolute(sightings.pose([7, 0, 0]))
    assert sensing.view(51.0, None, {}).prior.value == pytest.approx([5, 0, 0])


def test_positions_of_an_antenna_tell_the_heading_too():
    sensing, antenna = robot(), np.array([0.5, 0.2, 0.0])
    for now in np.arange(10, 14, 0.5):
        sensing.add_odometry(arc(now, 0.3), now)
        position = PLANE.compose(PLANE.compose(OFFSET, arc(now, 0.3)), antenna)[:2]
        sensing.add_absolute(sightings.point(position, marker=antenna), now)
        view = sensing.view(now, None, {})
    assert view.prior.value == pytest.approx(OFFSET)


def test_the_covariance_grows_as_the_settings_say_even_far_from_the_origin():
    sensing = robot()
    sensing.set_initial_pose(sightings.pose([0, 0, 0], sigma=0.01))
    for step in range(41):
        sensing.add_odometry([1000 + step / 10, 0, 0], 1 + step / 10)
    sensing.add_odometry([1004, 0, 0], 6.5)
    value, information = sensing.view(6.5, np.array([-1000.0, 0, 0]), {}).prior
    pose, covariance = sensing.base_pose(value, np.linalg.inv(information))
    assert pose == pytest.approx([4, 0, 0])
    assert covariance.diagonal() == pytest.approx([0.04, 0.04 + 0.01 * 4**3 / 3, 0.04], rel=0.04)


def test_a_small_reset_to_the_origin_is_noticed_but_passing_it_is_not():
    sensing, zero = robot(), np.zeros((3, 3))
    for step, x in enumerate([*np.arange(-5, 6) / 10, 0.0, 0.1]):
        sensing.add_odometry([x, 0, 0], 1 + step / 10)
    assert sensing.base_pose(PLANE.identity(), zero)[0] == pytest.approx([0.6, 0, 0])


def test_sightings_that_never_match_are_bounded_and_counted():
    sensing, seen = robot(), sightings.point([1, 0])
    for _ in range(MAX_PENDING + 5):
        sensing.add("ghost", seen, 5.0)
    assert sensing.held() == MAX_PENDING and sensing.peers() == ["ghost"]
    for now in range(5, 11):
        sensing.view(now, None, {})
    assert sensing.held() == 0 and sensing.unmatched == MAX_PENDING + 5


def test_a_cameras_last_sighting_waits_for_a_peer_that_starts_late():
    sensing = PoseSensing(PLANE, PoseSettings())
    for x in (1, 2, 3):
        sensing.add("peer", sightings.pose([x, 0, 0]))
    assert not any(sensing.view(now, None, {}).links for now in range(60))
    assert sensing.held() == 1
    sensing.hear_motion("peer", [])
    assert sensing.view(60, None, {}).links["peer"].value == pytest.approx([3, 0, 0])


def test_sightings_of_a_peer_are_dropped_when_it_restarts():
    own, peer = PoseSensing(PLANE, PoseSettings()), robot()
    peer.add_odometry([1, 0, 0], 1.0)
    own.hear_motion("peer", peer.motion())
    own.add("peer", sightings.point([1, 0]), 1.0)
    assert own.view(1.0, None, {}).links
    own.hear_motion("peer", robot().motion())
    assert not own.view(2.0, None, {}).links


@pytest.mark.parametrize(
    "place, numbers, cause",
    [
        (slice(-1, None), [], "numbers"),
        (slice(-1, None), [math.nan], "NaN"),
        (slice(HEADER, None), [1.0] * 400, "numbers"),
        (slice(-4, -3), [0.5], "do not increase"),
        (slice(HEADER - 1, HEADER), [-1.0], "negative variance"),
        (slice(10, 11), [0.0], "quaternion"),
    ],
)
def test_motion_that_makes_no_sense_is_refused(place, numbers, cause):
    peer = robot()
    for now in (1.0, 2.0):
        peer.add_odometry([now, 0, 0], now)
    motion = peer.motion()
    motion[place] = numbers
    with pytest.raises(InputError, match=cause):
        robot().hear_motion("peer", motion)
