"""From what a sensor reports to a factor: frames, covariances and Jacobians."""

import math

import numpy as np
import pytest
from lone_poses import device, run, see, together
from scipy.spatial.transform import Rotation

from grds_ros.errors import InputError
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.measurements.range_bearing import RangeAndBearing
from trials.poses import random_poses

spaces = pytest.mark.parametrize("space", [SE2(), SE3()], ids=repr)
OPTICAL = [0.2, 0.0, 0.5, -0.5, 0.5, -0.5, 0.5]
TAG = [-0.1, 0.05, 0.3, 0.5, -0.5, -0.5, 0.5]


def matrix(pose):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(pose[3:]).as_matrix(), pose[:3]
    return result


def pose_of(transform):
    return [*transform[:3, 3], *Rotation.from_matrix(transform[:3, :3]).as_quat()]


def fixed(space):
    return device(space).front_end


def pair(space, **settings):
    own, peer = (
        device(space, anchor=space.identity(), **settings),
        device(space, "peer", **settings),
    )
    return own, peer, together(own, peer)


@spaces
def test_one_reading_passes_through_exactly_and_the_link_rests(space):
    reading = Difference(random_poses(space, np.random.default_rng(0), 1)[0], 4 * np.eye(space.dim))
    own, peer, runner = pair(space, robust=False)
    see(own, "peer", reading)
    run(runner, 20)
    link = own.front_end.links.links["peer"]
    assert all(map(np.array_equal, link, reading))
    run(runner, 20)
    assert own.front_end.links.links["peer"] is link
    assert peer.estimate == pytest.approx(reading.value, abs=1e-12)


@spaces
@pytest.mark.parametrize("marker_from_peer", [False, True])
def test_optical_mounts_and_markers_are_undone(space, marker_from_peer):
    truth = random_poses(space, np.random.default_rng(1), 1)[0]
    seen = np.linalg.inv(matrix(OPTICAL)) @ matrix(space.to_ros(truth)) @ matrix(TAG)
    own, peer, runner = pair(space)
    if marker_from_peer:
        peer.front_end.set_marker(TAG)
    unnormalised = np.array(pose_of(seen)) * [1, 1, 1, -3, -3, -3, -3]
    marker = None if marker_from_peer else TAG
    see(own, "peer", RelativePose.of(unnormalised).mounted(OPTICAL, marker))
    run(runner, 20)
    assert np.abs(space.local(own.front_end.links.links["peer"].value, truth)).max() < 1e-12


@spaces
def test_a_covariance_is_carried_to_the_bases_as_sampling_carries_it(space):
    rng = np.random.default_rng(2)
    sigmas = 1e-3 * np.array([1, 2, 5, 3, 1, 2])
    seen = (
        np.linalg.inv(matrix(OPTICAL)) @ matrix(SE2().to_ros(np.array([2, 1, 0.7]))) @ matrix(TAG)
    )
    detection = RelativePose.of(pose_of(seen), sigmas**2)
    value, information = detection.mounted(OPTICAL, TAG).in_space(space)
    errors = []
    for noise in sigmas * rng.normal(size=(500, 6)):
        noisy = seen.copy()
        noisy[:3, 3] += noise[:3]
        noisy[:3, :3] = Rotation.from_rotvec(noise[3:]).as_matrix() @ seen[:3, :3]
        base = pose_of(matrix(OPTICAL) @ noisy @ np.linalg.inv(matrix(TAG)))
        errors.append(space.local(value, space.from_ros(np.array(base))))
    ratios = np.linalg.eigvals(np.cov(np.transpose(errors)) @ information).real
    assert ratios == pytest.approx(1, abs=0.3)


def test_range_and_bearing_agree_with_finite_differences():
    def point(polar):
        return RangeAndBearing.of(polar).as_point().value

    polar, variances = np.array([3.0, 2.5, 0.4]), np.array([0.04, 0.0001, 0.0009])
    jacobian = np.array([point(polar + h) - point(polar - h) for h in 1e-6 * np.eye(3)]).T / 2e-6
    information = RangeAndBearing.of(polar, variances).as_point().information
    assert np.allclose(np.linalg.inv(information), jacobian * variances @ jacobian.T)
    assert point([2, math.pi / 2]) == pytest.approx([0, 2, 0])


def test_a_window_averages_headings_across_pi_and_a_lifetime_ends_it():
    own, peer, runner = pair(SE2(), robust=False, window=2, lifetime=3.0)
    for yaw in (0.0, math.pi - 0.01, 0.01 - math.pi):
        see(own, "peer", RelativePose.of([1, 0, yaw], sigma=0.5))
    run(runner, 40)
    value, information = own.front_end.links.links["peer"]
    assert abs(value[2]) == pytest.approx(math.pi) and own.front_end.held() == 2
    assert np.allclose(information, 8 * np.eye(3), atol=1e-3)
    run(runner, 30)
    assert not own.front_end.links.links and not len(peer.front_end.smoother.readings.rows)


@spaces
def test_landmarks_of_known_position_place_a_device_that_faces_any_way(space):
    for truth in random_poses(space, np.random.default_rng(5), 5):
        agent = device(space)
        front_end = agent.front_end
        for name, position in enumerate(np.array([[5e6, 0, 1], [5e6, 4, 0], [5e6 + 3, 1, 2]])):
            front_end.set_landmark(str(name), position)
            truth[0] = 5e6 + 1
            seen = space.transform(space.inverse(truth), position[: space.axes])
            front_end.add(str(name), RelativePoint.of(seen))
        run(together(agent), 30)
        assert np.abs(space.local(agent.estimate, truth)).max() < 1e-6
        assert not front_end.peers()


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: RelativePose.of([1, 2, 3, 0, 0, 0, 0]), "quaternion is zero"),
        (lambda: RelativePose.of([1, 2, math.nan]), "NaN"),
        (lambda: RelativePose.of([1, 2, 3], [1, 2]), "covariance has 2 numbers"),
        (lambda: RelativePoint.of([1, 2, 3], [1, -1, 1]), "not positive definite"),
        (lambda: RelativePoint.of([1, 2]).mounted([1, 2]), "the mount has 2 numbers"),
        (lambda: RangeAndBearing.of([-1, 0]), "range must be positive"),
        (lambda: fixed(SE2()).add("peer", RelativePoint.of([1, 2]), math.nan), "the stamp"),
        (lambda: fixed(SE2()).add_odometry([0, 0, 0]), "takes no odometry"),
        (lambda: fixed(SE2()).set_landmark("door", [1, 2, 3, 4]), "has 4 numbers"),
        (lambda: PoseSettings(turn_drift=-1), "turn_drift"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
