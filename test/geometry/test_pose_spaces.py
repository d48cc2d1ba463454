"""SE(2) and SE(3) against matrix exponentials, scipy's rotations and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from grds_ros.errors import InputError
from grds_ros.geometry.names import space_named
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.geometry.spaces import Space
from grds_ros.measurements.loss import REJECTED_BELOW, cauchy_weight

ANGLES = [0.0, 1e-170, 1e-12, 1e-8, 1e-4, 0.2499, 0.2501, 1.0, 3.0, np.pi - 1e-4]


@pytest.fixture(params=[SE2(), SE3()], ids=repr)
def space(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def poses(space, rng, *shape):
    return space.normalize(3 * rng.normal(size=(*shape, space.size)))


def step_turning(space, rng, angle):
    step = rng.normal(size=space.dim)
    step[space.axes :] *= angle / np.linalg.norm(step[space.axes :])
    return step


def matrix(x):
    """The 4×4 matrix of either kind of pose, by scipy."""
    planar = len(x) == 3
    result = np.eye(4)
    turn = Rotation.from_rotvec([0, 0, x[2]]) if planar else Rotation.from_quat(x[3:])
    result[:3, :3] = turn.as_matrix()
    result[:3, 3] = [x[0], x[1], 0] if planar else x[:3]
    return result


def hat(step):
    u, v, t, a, b, c = (step[0], step[1], 0, 0, 0, step[2]) if len(step) == 3 else step
    return np.array([[0, -c, b, u], [c, 0, -a, v], [-b, a, 0, t], [0, 0, 0, 0]])


def derivative(function, dim, h=1e-6):
    return np.stack([(function(e) - function(-e)) / (2 * h) for e in h * np.eye(dim)], axis=-1)


def test_group_operations_are_those_of_matrices(space, rng):
    for x, y in poses(space, rng, 20, 2):
        assert_allclose(matrix(space.compose(x, y)), matrix(x) @ matrix(y), atol=1e-13)
        assert_allclose(matrix(space.inverse(x)), np.linalg.inv(matrix(x)), atol=1e-13)
        assert_allclose(matrix(x) @ matrix(space.between(x, y)), matrix(y), atol=1e-13)
        step = rng.normal(size=space.dim)
        assert_allclose(hat(space.adjoint(x) @ step) @ matrix(x), matrix(x) @ hat(step), atol=1e-12)


@pytest.mark.parametrize("angle", [*ANGLES, np.pi - 1e-12])
def test_exponential_and_logarithm(space, rng, angle):
    x, step = poses(space, rng), step_turning(space, rng, angle)
    y = space.retract(x, step)
    assert_allclose(matrix(y), matrix(x) @ expm(hat(step)), rtol=0, atol=1e-14)
    assert_allclose(space.local(x, y), step, rtol=0, atol=1e-14)
    assert space.angle(x, y) == pytest.approx(angle, abs=1e-14)


@pytest.mark.parametrize("angle", [np.pi, 4.0, 2 * np.pi, 20.0])
def test_half_turns_and_more_come_back_the_short_way(space, rng, angle):
    x = poses(space, rng)
    y = space.retract(x, step_turning(space, rng, angle))
    assert space.angle(x, y) <= np.pi + 1e-15
    assert_allclose(matrix(x) @ expm(hat(space.local(x, y))), matrix(y), atol=1e-13)


@pytest.mark.parametrize("angle", ANGLES)
def test_jacobians_match_finite_differences(space, rng, angle):
    source, z = poses(space, rng, 2)
    error = step_turning(space, rng, angle)
    target = space.retract(space.compose(source, z), error)
    residual, by_source, by_target = space.linearize(source, target, z)
    assert_allclose(residual, error, atol=1e-13)
    moved = derivative(lambda e: space.linearize(space.retract(source, e), target, z)[0], space.dim)
    assert_allclose(by_source, moved, atol=2e-8)
    moved = derivative(lambda e: space.linearize(source, space.retract(target, e), z)[0], space.dim)
    assert_allclose(by_target, moved, atol=2e-8)


def test_positions_in_the_millions_lose_nothing(space, rng):
    near = poses(space, rng, 2)
    near[:, : space.axes] = np.round(near[:, : space.axes] * 1024) / 1024
    far = near.copy()
    far[:, : space.axes] += 6_400_000
    z = poses(space, rng)
    for found, expected in zip(space.linearize(*far, z), space.linearize(*near, z), strict=True):
        assert_allclose(found, expected, rtol=0, atol=1e-14)


def test_operations_broadcast(space, rng):
    x, y, z = poses(space, rng, 4, 1), poses(space, rng, 3), poses(space, rng)
    steps = rng.normal(size=(3, space.dim))
    calls = [
        (space.compose, x, y),
        (space.between, z, y),
        (space.local, y, z),
        (space.angle, x, y),
        (space.retract, x, steps),
        (space.retract, x, steps[0]),
        (space.transform, x, steps[:, : space.axes]),
        (lambda *three: space.linearize(*three)[1], z, x, y),
        (lambda *three: space.linearize(*three)[1], z, z, y),
        *[(f, x) for f in (space.inverse, space.adjoint, space.rotation, space.to_ros)],
    ]
    for function, *arguments in calls:
        shape = np.broadcast_shapes(*(argument.shape[:-1] for argument in arguments))
        whole = function(*arguments)
        for index in np.ndindex(shape):
            one = [np.broadcast_to(a, (*shape, a.shape[-1]))[index] for a in arguments]
            assert_allclose(whole[index], function(*one), atol=1e-13)


@pytest.mark.parametrize("count", [0, 1, 8])
def test_normal_equations_of_one_node_match_the_general_form(space, rng, count):
    roots = rng.normal(size=(count, space.dim, space.dim))
    arguments = (
        poses(space, rng),
        poses(space, rng, count),
        poses(space, rng, count),
        roots @ roots.transpose(0, 2, 1),
        np.arange(count) % 3 == 0,
    )
    expected = Space.normal_equations(space, *arguments)
    for found, wanted in zip(space.normal_equations(*arguments), expected, strict=True):
        assert_allclose(found, wanted, atol=1e-9)


def test_rotations_points_and_ros_poses(space, rng):
    axes = space.axes
    half_turns = space.retract(space.identity(), np.pi * np.eye(space.dim)[axes:])
    for x in [*poses(space, rng, 20), *half_turns]:
        point = rng.normal(size=axes)
        rotation = matrix(x)[:axes, :axes]
        assert_allclose(space.transform(x, point), rotation @ point + x[:axes], atol=1e-13)
        assert_allclose(matrix(space.from_rotation(x[:axes], rotation)), matrix(x), atol=1e-13)
        assert_allclose(matrix(space.to_ros(x)), matrix(x), atol=1e-13)
        scaled = space.to_ros(x) * [1, 1, 1, -7, -7, -7, -7]
        assert_allclose(matrix(space.from_ros(scaled)), matrix(x), atol=1e-13)


def test_a_tilted_pose_keeps_its_heading_in_the_plane():
    quaternion = Rotation.from_euler("ZYX", [2.5, 0.3, -0.4]).as_quat()
    assert_allclose(SE2().from_ros(np.array([1, 2, 3, *quaternion])), [1, 2, 2.5])


def test_ros_covariance_is_on_the_parents_axes(space, rng):
    x, root = poses(space, rng), rng.normal(size=(space.dim, space.dim))

    def ros_error(step):
        moved, still = matrix(space.retract(x, step)), matrix(x)
        turn = Rotation.from_matrix(moved[:3, :3] @ still[:3, :3].T).as_rotvec()
        return np.concatenate([moved[:3, 3] - still[:3, 3], turn])

    own, spread = root @ root.T, derivative(ros_error, space.dim) @ root
    ros = space.covariance_to_ros(x, own)
    assert_allclose(ros, spread @ spread.T, atol=1e-7)
    assert_allclose(space.covariance_from_ros(x, ros), own, atol=1e-12)


@pytest.mark.parametrize(
    ("pose", "cause"),
    [([1, 2, 3, 0, 0, 0, 0], "zero"), ([np.nan, 0, 0, 0, 0, 0, 1], "not finite")],
)
def test_what_is_no_pose_is_refused(space, pose, cause):
    with pytest.raises(InputError, match=cause):
        space.from_ros(np.array(pose, dtype=float))


def test_a_huge_quaternion_is_a_rotation():
    pose = SE3().normalize(np.array([0, 0, 0, 0, 0, 3e200, -4e200]))
    assert_allclose(pose[3:], [0, 0, -0.6, 0.8])


def test_spaces_by_name():
    sizes = {"scalar": 1, "vector1": 1, "vector16": 16, "se2": 3, "se3": 7}
    assert {name: space_named(name).size for name in sizes} == sizes
    for name in ["vector0", "vector17", "pose", "", ["se2"]]:
        with pytest.raises(InputError, match="unknown state"):
            space_named(name)


@pytest.mark.parametrize("dof", [1, 2, 3, 6, 16])
def test_cauchy_weight_spares_gaussian_noise_and_rejects_gross_errors(dof):
    assert cauchy_weight(chi2.isf(2e-6, dof), dof) > REJECTED_BELOW > cauchy_weight(100.0, dof)
