"""A problem validates what it is given, and gives it back."""

import numpy as np
import pytest

from grds_ros.errors import InputError
from grds_ros.graph.problem import Problem, invert_covariances
from grds_ros.graph.readings import Anchor, Reading
from grds_ros.measurements.noise import IGNORED_VARIANCE, information_of

GOOD = Reading("b", "a", np.array([1.0, 2.0]), np.array([[2.0, 0.5], [0.5, 1.0]]))


def test_readings_and_anchors_come_back():
    partial = Reading("a", "c", np.zeros(2), np.diag([4.0, 1e308]))
    problem = Problem.of([GOOD, partial], [Anchor("c", [1, 1], 0.25), Anchor("b", [3, 4])])
    first, second = problem.readings()
    fixed, soft = problem.anchors()
    assert (problem.nodes, first.source, first.target) == (("b", "a", "c"), "b", "a")
    np.testing.assert_allclose(first.covariance, GOOD.covariance)
    np.testing.assert_allclose(second.covariance, np.diag([4, IGNORED_VARIANCE]))
    assert (fixed.node, fixed.value.tolist(), fixed.covariance) == ("b", [3, 4], None)
    np.testing.assert_allclose(soft.covariance, np.eye(2) / 4)
    np.testing.assert_allclose(problem.network().priors[2], 2 * np.eye(2))


def test_covariances_invert_together_as_they_do_alone():
    roots = np.random.default_rng(0).normal(size=(20, 3, 3))
    covariances = roots @ roots.swapaxes(1, 2)
    covariances[3, 0, 1] *= 1.0001
    covariances[5, 2, 2] = np.inf
    expected = [information_of(covariance) for covariance in covariances]
    np.testing.assert_allclose(invert_covariances(covariances, str), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("reading", "cause"),
    [
        (Reading("a", "a", [1, 2], 1), "reading of itself"),
        (Reading("a", "c", [1], 1), "mixed dimensions"),
        (Reading("a", "c", [1, np.nan], 1), "is NaN"),
        (Reading("a", "c", [1, 2], np.eye(3)), "must be 2 by 2"),
        (Reading("a", "c", [1, 2], 0), "not positive definite"),
        (Reading("a", "c", [1, 2], np.nan), "holds NaN"),
    ],
)
def test_bad_reading_is_named(reading, cause):
    with pytest.raises(InputError, match=f"^reading 2 .*{cause}"):
        Problem.of([GOOD, reading])
