"""Every kind of measurement, as it is and as the front end moves it, against finite differences."""

import importlib
import pkgutil

import numpy as np
import pytest

from grds_ros import measurements
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.spaces import Vector
from grds_ros.measurements.base import Measurement, normal_forms
from grds_ros.measurements.bearing import Bearing
from grds_ros.measurements.difference import Difference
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
            yield pytest.param(
                space, moved.reversed(space), id=f"{kind.__name__}-{space.name}-back"
            )
    # The chain rule that a kind with no closed forms inherits.
    polar = SPATIAL[RangeAndBearing](None)
    moved = Measurement.attached(polar, SPACE, *random_poses(SPACE, rng, 2))
    yield pytest.param(PLANE, moved.in_space(PLANE).reversed(PLANE), id="inherited")


@pytest.mark.parametrize("space, measurement", list(cases()))
def test_jacobians_agree_with_finite_differences(space, measurement):
    rng = np.random.default_rng(1)
    source, target = space.retract(space.identity(), rng.normal(size=(2, space.dim)))
    _, by_source, by_target = measurement.linearize(space, source, target)
    expected = slope(lambda x: measurement.linearize(space, x, target)[0], space, source)
    assert by_source == pytest.approx(expected, abs=1e-6)
    expected = slope(lambda x: measurement.linearize(space, source, x)[0], space, target)
    assert by_target == pytest.approx(expected, abs=1e-6)
    (offset, _), (information, _) = normal_forms(space, [measurement] * 2, target, exact=True)
    expected = slope(lambda z: cost(measurement, space, z), space, target)
    assert information @ offset == pytest.approx(expected, rel=1e-5, abs=1e-5)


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


@pytest.mark.parametrize("method", ["attached", "reversed"])
@pytest.mark.parametrize("kind", [RelativePoint, Range, Bearing])
def test_closed_forms_cost_what_the_chain_rule_costs(kind, method):
    seen, z, *ends = random_poses(SPACE, np.random.default_rng(2), 4)
    point, arguments = SPATIAL[kind](seen), ends if method == "attached" else []
    closed = getattr(point, method)(SPACE, *arguments)
    general = getattr(Measurement, method)(point, SPACE, *arguments)
    assert cost(closed, SPACE, z) == pytest.approx(cost(general, SPACE, z))


def test_an_unmeasured_axis_of_the_sensor_leaves_the_others_intact():
    (pose,) = random_poses(SPACE, np.random.default_rng(3), 1)
    block = RelativePose.of(pose, [1e308, 0.01, 1, 1, 1, 1]).information[:3, :3]
    east, north = SPACE.rotation(pose)[:2]
    assert [east @ block @ east, north @ block @ north] == pytest.approx([0, 100], abs=1e-12)
