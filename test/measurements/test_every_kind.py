"""Every kind of measurement, as it is and as the front end moves it, against finite differences."""

import importlib
import pkgutil

import numpy as np
import pytest

from grds_ros import measurements
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.spaces import Vector
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.bearing import Bearing
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.kinds import KINDS, MAX_NUMBERS, kind_of
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.measurements.prior import Prior
from grds_ros.measurements.range import Range
from grds_ros.measurements.range_bearing import RangeAndBearing
from grds_ros.measurements.sightline import Sightline
from trials.poses import random_poses

VARIANCES = [0.1, 0.5, 2.0, 0.3, 0.2, 0.7]
SPATIAL = {
    RelativePose: lambda pose: RelativePose.of(pose, VARIANCES),
    RelativePoint: lambda pose: RelativePoint.of(pose[:3], VARIANCES[:3]),
    RangeAndBearing: lambda pose: RangeAndBearing.of([3.0, 2.5, 0.4], VARIANCES[:3]),
    Range: lambda pose: Range.of(3.0, 0.1),
    Bearing: lambda pose: Bearing.of_elevation(2.5, 0.4, 0.1),
}
"""How to make each kind that a sensor gives, from some pose."""


def slope(function, space, x):
    steps = 1e-6 * np.eye(space.dim)
    columns = [function(space.retract(x, h)) - function(space.retract(x, -h)) for h in steps]
    return np.transpose(columns) / 2e-6


def cost(measurement, space, z):
    residual = measurement.residual(space, z).value
    return residual @ measurement.information @ residual / 2


def cases():
    rng = np.random.default_rng(0)
    for space in Vector(2), PLANE, SPACE:
        value = space.retract(space.identity(), rng.normal(size=space.dim))
        for kind in Difference, Prior:
            measurement = kind(value, np.diag(VARIANCES[: space.dim]))
            yield pytest.param(space, measurement, id=f"{kind.__name__}-{space.name}")
    for kind, make in SPATIAL.items():
        seen, mount, marker = random_poses(SPACE, rng, 3)
        yield pytest.param(SPACE, make(seen), id=kind.__name__)
        for space in PLANE, SPACE:
            moved = make(seen).mounted(mount, marker).in_space(space)
            moved = moved.attached(space, *random_poses(space, rng, 2))
            yield pytest.param(space, moved, id=f"{kind.__name__}-{space.name}")


@pytest.mark.parametrize("space, measurement", list(cases()))
def test_jacobians_agree_with_finite_differences(space, measurement):
    z = space.retract(space.identity(), np.random.default_rng(1).normal(size=space.dim))
    expected = slope(lambda x: measurement.residual(space, x).value, space, z)
    assert measurement.residual(space, z).jacobian == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("space", [PLANE, SPACE], ids=repr)
@pytest.mark.parametrize("kind", SPATIAL)
def test_a_stack_gives_what_each_gives_alone(space, kind):
    rng = np.random.default_rng(4)
    some = [
        SPATIAL[kind](seen).mounted(mount, marker).in_space(space)
        for seen, mount, marker in random_poses(SPACE, rng, 9).reshape(3, 3, -1)
    ]
    numbers = np.array([np.pad(m.numbers(), (0, MAX_NUMBERS - len(m.numbers()))) for m in some])
    z = random_poses(space, rng, 3)
    values, jacobians = KINDS[kind_of(some[0])].stacked(space, numbers).residual(space, z)
    for k, each in enumerate(some):
        assert values[k] == pytest.approx(each.residual(space, z[k]).value)
        assert jacobians[k] == pytest.approx(each.residual(space, z[k]).jacobian)


def test_no_kind_is_left_out():
    kinds = {
        kind
        for module in pkgutil.iter_modules(measurements.__path__)
        for name, kind in vars(
            importlib.import_module(f"{measurements.__name__}.{module.name}")
        ).items()
        if isinstance(kind, type) and Measurement in kind.__mro__ and name[0] != "_"
    }
    assert kinds == {Measurement, Difference, Prior, Sightline, *SPATIAL}


@pytest.mark.parametrize("kind", SPATIAL)
def test_a_mounted_measurement_costs_what_it_does_between_the_mounts(kind):
    seen, z, sensor, marker = random_poses(SPACE, np.random.default_rng(2), 4)
    raw = SPATIAL[kind](seen)
    between_mounts = SPACE.between(sensor, SPACE.compose(z, marker))
    assert cost(raw.mounted(sensor, marker), SPACE, z) == pytest.approx(
        cost(raw, SPACE, between_mounts)
    )


def test_an_unmeasured_axis_of_the_sensor_leaves_the_others_intact():
    (pose,) = random_poses(SPACE, np.random.default_rng(3), 1)
    block = RelativePose.of(pose, [1e308, 0.01, 1, 1, 1, 1]).information[:3, :3]
    east, north = SPACE.rotation(pose)[:2]
    assert [east @ block @ east, north @ block @ north] == pytest.approx([0, 100], abs=1e-12)
