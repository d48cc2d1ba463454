"""Matching detections to odometry, and what neighbours say of theirs."""

import math

import numpy as np
import pytest

from grds_ros.errors import InputError
from grds_ros.frontend.poses.front_end import PoseFrontEnd
from grds_ros.frontend.poses.matching import MAX_PENDING
from grds_ros.frontend.poses.motion import HEADER
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.geometry.se2 import SE2
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose

PLANE = SE2()
OFFSET = np.array([3.0, -1.0, 3.1])


def robot():
    return PoseFrontEnd(PLANE, PoseSettings(moving=True))


def arc(time, turn):
    return PLANE.retract(PLANE.identity(), np.array([1.0, 0.0, turn]) * (time - 10))


@pytest.mark.parametrize("lateness", [-1.0, 0.0, 6.0])
@pytest.mark.parametrize("skew", [0.0, 300.0])
def test_a_detection_is_matched_at_its_stamp_though_most_messages_are_lost(lateness, skew):
    own, peer, stamp = robot(), robot(), 12.013
    seen = PLANE.between(arc(stamp, 0.5), PLANE.compose(OFFSET, arc(stamp, -0.8)))
    for tick in range(200):
        now = 10 + tick / 20
        own.add_odometry(arc(now, 0.5), now)
        peer.add_odometry(arc(now, -0.8), now + skew)
        if tick == round((2 + lateness) * 20):
            own.add("peer", RelativePose.of(seen), stamp)
        view = own.view(now, None, {})
        peer.view(now + skew, None, {})
        if tick % 15 == 0:
            own.hear_motion("peer", peer.motion())
    assert view.links["peer"].value == pytest.approx(OFFSET)
    assert len(peer.motion()) <= HEADER + 12 * 4


def test_stamps_of_zero_mean_now():
    front_end = robot()
    front_end.add_odometry([1, 0, 0])
    front_end.view(50.0, None, {})
    front_end.add_odometry([2, 0, 0])
    front_end.add_absolute(RelativePose.of([7, 0, 0]))
    assert front_end.view(51.0, None, {}).prior.value == pytest.approx([5, 0, 0])


def test_positions_of_an_antenna_tell_the_heading_too():
    front_end, antenna = robot(), np.array([0.5, 0.2, 0.0])
    for now in np.arange(10, 14, 0.5):
        front_end.add_odometry(arc(now, 0.3), now)
        position = PLANE.compose(PLANE.compose(OFFSET, arc(now, 0.3)), antenna)[:2]
        front_end.add_absolute(RelativePoint.of(position).mounted(marker=antenna), now)
        view = front_end.view(now, None, {})
    assert view.prior.value == pytest.approx(OFFSET)


def test_the_covariance_grows_as_the_settings_say_even_far_from_the_origin():
    front_end = robot()
    front_end.set_initial_pose(RelativePose.of([0, 0, 0], sigma=0.01))
    for step in range(41):
        front_end.add_odometry([1000 + step / 10, 0, 0], 1 + step / 10)
    front_end.add_odometry([1004, 0, 0], 6.5)
    value, information = front_end.view(6.5, np.array([-1000.0, 0, 0]), {}).prior
    pose, covariance = front_end.base_pose(value, np.linalg.inv(information))
    assert pose == pytest.approx([4, 0, 0])
    assert covariance.diagonal() == pytest.approx([0.04, 0.04 + 0.01 * 4**3 / 3, 0.04], rel=0.04)


def test_a_small_reset_to_the_origin_is_noticed_but_passing_it_is_not():
    front_end, zero = robot(), np.zeros((3, 3))
    for step, x in enumerate([*np.arange(-5, 6) / 10, 0.0, 0.1]):
        front_end.add_odometry([x, 0, 0], 1 + step / 10)
    assert front_end.base_pose(PLANE.identity(), zero)[0] == pytest.approx([0.6, 0, 0])


def test_detections_that_never_match_are_bounded_and_counted():
    front_end, seen = robot(), RelativePoint.of([1, 0])
    for count in range(MAX_PENDING + 5):
        front_end.add("ghost", seen, 5.0 + 1e-6 * count)
    assert front_end.held() == MAX_PENDING and front_end.peers() == ["ghost"]
    for now in range(5, 11):
        front_end.view(now, None, {})
    assert front_end.held() == 0 and front_end.unmatched == MAX_PENDING + 5


def test_a_cameras_last_detection_waits_for_a_peer_that_starts_late():
    front_end = PoseFrontEnd(PLANE, PoseSettings())
    for x in (1, 2, 3):
        front_end.add("peer", RelativePose.of([x, 0, 0]))
    assert not any(front_end.view(now, None, {}).links for now in range(60))
    assert front_end.held() == 1
    front_end.hear_motion("peer", [])
    assert front_end.view(60, None, {}).links["peer"].value == pytest.approx([3, 0, 0])


def test_detections_of_a_peer_are_dropped_when_it_restarts():
    own, peer = PoseFrontEnd(PLANE, PoseSettings()), robot()
    peer.add_odometry([1, 0, 0], 1.0)
    own.hear_motion("peer", peer.motion())
    own.add("peer", RelativePoint.of([1, 0]), 1.0)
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
        (slice(HEADER - 3, HEADER - 2), [0.0], "quaternion"),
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
