"""From what a sensor reports to a factor: frames, covariances and Jacobians."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from grds_ros.errors import InputError
from grds_ros.frontend.poses.aligned import TimeAligned, time_aligned
from grds_ros.frontend.poses.condense import Drifts, condense
from grds_ros.frontend.poses.front_end import PoseFrontEnd
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.frontend.poses.track import Place
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.measurements.base import normal_forms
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


def fixed(space, **settings):
    front_end = PoseFrontEnd(space, PoseSettings(**settings))
    front_end.hear_motion("peer", [])
    return front_end


@spaces
def test_one_reading_passes_through_exactly_and_the_view_rests(space):
    reading = Difference(random_poses(space, np.random.default_rng(0), 1)[0], 3 * np.eye(space.dim))
    front_end = fixed(space, robust=False)
    front_end.add("peer", reading)
    view = front_end.view(1.0, None, {})
    assert all(map(np.array_equal, view.links["peer"], reading))
    front_end.add("peer", reading)
    assert front_end.view(2.0, None, {}) is view


@spaces
@pytest.mark.parametrize("marker_from_peer", [False, True])
def test_optical_mounts_and_markers_are_undone(space, marker_from_peer):
    truth = random_poses(space, np.random.default_rng(1), 1)[0]
    seen = np.linalg.inv(matrix(OPTICAL)) @ matrix(space.to_ros(truth)) @ matrix(TAG)
    front_end, peer = fixed(space), fixed(space)
    if marker_from_peer:
        peer.set_marker(TAG)
        front_end.hear_motion("peer", peer.motion())
    unnormalised = np.array(pose_of(seen)) * [1, 1, 1, -3, -3, -3, -3]
    marker = None if marker_from_peer else TAG
    front_end.add("peer", RelativePose.of(unnormalised).mounted(OPTICAL, marker))
    assert np.abs(space.local(front_end.view(1, None, {}).links["peer"].value, truth)).max() < 1e-12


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


@spaces
@pytest.mark.parametrize("by_source", [True, False])
def test_a_points_gradient_agrees_with_finite_differences(space, by_source):
    rng = np.random.default_rng(3)
    z, looker, other = random_poses(space, rng, 3)
    seen = RelativePoint.of([1, 2, 3], [0.1, 0.5, 2.0]).mounted(marker=TAG)
    zero = np.zeros((space.dim, space.dim))
    reading = time_aligned(
        space, seen, (Place(looker, zero), Place(other, zero)), "p", 0, by_source
    )

    def cost(z):
        relative = space.between(looker, space.compose(z if by_source else space.inverse(z), other))
        error = space.transform(relative, np.array(TAG[: space.axes])) - seen.value[: space.axes]
        return error**2 @ seen.information.diagonal()[: space.axes] / 2

    steps = 1e-6 * np.eye(space.dim)
    slope = [(cost(space.retract(z, h)) - cost(space.retract(z, -h))) / 2e-6 for h in steps]
    (residual,), (information,) = normal_forms(space, [reading.measurement], z)
    assert information @ residual == pytest.approx(slope, rel=1e-5, abs=1e-5)
    drifts = Drifts(zero, zero)
    value, information = condense(space, [reading], z, drifts, robust=False).factor(drifts)
    terms = space.identity()[None], value[None], information[None], np.array([False])
    assert -space.normal_equations(z, *terms)[1] == pytest.approx(slope, rel=1e-4, abs=1e-4)


def test_a_drifting_window_holds_what_a_kalman_filter_holds():
    rng, space = np.random.default_rng(4), SE2()
    readings, drift = [], np.zeros((3, 3))
    mean, covariance = np.zeros(3), 1e6 * np.eye(3)
    for time in range(8):
        value, (noise, step) = 1e-4 * rng.normal(size=3), rng.normal(size=(2, 3, 3))
        measurement = Difference(value, np.linalg.inv(noise @ noise.T))
        readings.append(TimeAligned("p", time, measurement, None, drift))
        gain = covariance @ np.linalg.inv(covariance + noise @ noise.T)
        mean, covariance = mean + gain @ (value - mean), covariance - gain @ covariance
        drift, covariance = drift + step @ step.T, covariance + step @ step.T
    fit = condense(space, readings, np.zeros(3), Drifts(None, drift), robust=False)
    value, information = fit.factor(Drifts(None, drift + np.eye(3)))
    assert value == pytest.approx(mean, abs=1e-7)
    assert np.allclose(np.linalg.inv(information), covariance + np.eye(3), rtol=1e-3)


def test_points_that_hardly_tell_the_heading_do_not_turn_an_estimate_that_has_shifted():
    """Their best fit is nearly a half turn away, and a neighbour uses the factor a tick late."""
    space, zero = SE2(), np.zeros((3, 3))
    pairs = np.array([[[3.0, 0.0], [3.0, 0.005]], [[3.03, 0.0], [3.0, -0.005]]])
    readings = [
        TimeAligned("p", 0.0, RelativePoint(seen, 100 * np.eye(2), marker), None, zero)
        for seen, marker in pairs
    ]
    drifts = Drifts(None, zero)
    value, information = condense(space, readings, np.zeros(3), drifts, False).factor(drifts)
    z = np.array([0.2, 0.0, 0.0])

    def cost(step):
        at = space.retract(z, step)
        return 50 * sum(((space.transform(at, marker) - seen) ** 2).sum() for seen, marker in pairs)

    slope = [(cost(h) - cost(-h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    terms = space.identity()[None], value[None], information[None], np.array([False])
    assert -space.normal_equations(z, *terms)[1] == pytest.approx(slope, abs=0.4)


def test_a_window_averages_headings_across_pi_and_a_lifetime_ends_it():
    front_end = fixed(SE2(), robust=False, window=2, lifetime=3.0)
    for yaw in (0.0, math.pi - 0.01, 0.01 - math.pi):
        front_end.add("peer", RelativePose.of([1, 0, yaw], sigma=0.5))
    value, information = front_end.view(0.0, None, {}).links["peer"]
    assert abs(value[2]) == pytest.approx(math.pi) and front_end.held() == 2
    assert np.allclose(information, 8 * np.eye(3))
    assert [len(front_end.view(now, None, {}).links) for now in range(1, 6)] == [1, 1, 1, 0, 0]


@spaces
def test_landmarks_of_known_position_place_a_device_that_faces_any_way(space):
    for truth in random_poses(space, np.random.default_rng(5), 5):
        front_end = fixed(space)
        for name, position in enumerate(np.array([[5e6, 0, 1], [5e6, 4, 0], [5e6 + 3, 1, 2]])):
            front_end.set_landmark(str(name), position)
            truth[0] = 5e6 + 1
            seen = space.transform(space.inverse(truth), position[: space.axes])
            front_end.add(str(name), RelativePoint.of(seen))
        assert np.abs(space.local(front_end.view(0, None, {}).prior.value, truth)).max() < 1e-6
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
