"""Reading and writing g2o files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from grds_ros.errors import InputError
from grds_ros.geometry.se2 import SE2
from grds_ros.graph.problem import Problem
from grds_ros.graph.readings import Reading
from grds_ros.io import g2o
from grds_ros.io.g2o import g2o_text, is_g2o, parse_g2o
from grds_ros.io.text import read_text

EDGE = "EDGE_SE2 0 1 1 0 0.5 4 0 0 4 0 9"
TRIANGLE = "10 1 0 0 0 2 20 0 0 0 0 30 0 0 0 40 3 0 50 0 60"
PLANAR = """\
VERTEX_SE2 10 5 6 7
VERTEX_SE2 2 1 2 3
FIX 10
EDGE_SE2 10 9 1 0 0.5 4 1 0 5 2 9
EDGE_SE2 9 2 0.1 -2 -3 4 0 0 4 0 0
"""
SPATIAL = f"EDGE_SE3:QUAT 0 1 1 2 3 0 0 -3 -4 {TRIANGLE}\n"
PLANAR_POINTS = "EDGE_SE2_XY 9 1 3 4 5 1 6\nEDGE_PRIOR_SE2_XY 2 7 8 2 0 3\n"
SPATIAL_POINTS = f"""\
PARAMS_SE3OFFSET 5 1 0 0 0 0 1 1
EDGE_SE3_TRACKXYZ 1 2 5 2 0 3 10 0 0 20 0 30
EDGE_SE3_PRIOR 0 5 4 5 6 0 0 1 1 {TRIANGLE}
"""


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, encoding="utf-8"):
        (tmp_path / "graph.g2o").write_bytes(text.encode(encoding))
        return parse_g2o(read_text(tmp_path / "graph.g2o"), "graph.g2o")

    return save_and_read


def assert_same(found, expected):
    assert (found.space, found.nodes) == (expected.space, expected.nodes)
    for name in ("edges", "values", "information", "fixed", "known", "priors"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-15)


def test_planar_graph(read):
    problem = read(PLANAR)
    assert problem.nodes == ("2", "9", "10")
    assert problem.edges.tolist() == [[2, 1], [1, 0]]
    assert problem.lines.tolist() == [4, 5]
    assert problem.fixed.tolist() == [False, False, True]
    assert_allclose(problem.known, [[1, 2, 3], [0, 0, 0], [5, 6, 7 - 2 * np.pi]])
    assert_array_equal(problem.information[0], [[4, 1, 0], [1, 5, 2], [0, 2, 9]])


def test_spatial_graph(read):
    problem = read(SPATIAL)
    assert_allclose(problem.values, [[1, 2, 3, 0, 0, 0.6, 0.8]])
    information = problem.information[0]
    assert_array_equal(information.diagonal(), [10, 20, 30, 40, 50, 60])
    assert (information[1, 0], information[5, 0], information[4, 3]) == (1, 2, 3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_untidy_file_reads_like_a_clean_one(read, encoding):
    untidy = PLANAR.lower().replace(" ", " \t").replace("\n", " # café\r\n\r\n")
    assert_same(read(f"# title\nPARAMS_SE2OFFSET 0 0 0 0\n{untidy}", encoding), read(PLANAR))


@pytest.mark.parametrize(
    "text", [PLANAR, SPATIAL, PLANAR + PLANAR_POINTS, SPATIAL + SPATIAL_POINTS]
)
def test_what_is_written_reads_back(read, text):
    problem = read(text)
    assert_same(read(g2o_text(problem, problem.known)), problem)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("EDGE_SE2 1 2 1 0 0.5 4 0 0 4 0", "11 fields in all, but has 10"),
        ("EDGE_SE2 1 2 1 0 1,000.5 4 0 0 4 0 9", "'1,000.5' is not a number"),
        ("EDGE_SE2 1 2 1 0 1_0 4 0 0 4 0 9", "not a number"),
        ("EDGE_SE2 1 2 1 0 nan 4 0 0 4 0 9", "NaN"),
        ("EDGE_SE2 1 2 1e99 0 0 4 0 0 4 0 9", "beyond"),
        ("EDGE_SE2 1 2 1 0 0 4 0 0 4 0 inf", "beyond"),
        ("EDGE_SE2 1 2 1 0 0 4 0 0 4 0 nan", "NaN"),
        ("EDGE_SE2 1 2 1 0 0 4 5 0 4 0 9", "not positive definite"),
        ("EDGE_SE2 1 2 1 0 0 4 0 4 9 0 0", "not positive definite"),
        ("EDGE_PRIOR_SE2 7 1 0 0 4 0 0 4 0 9", "unknown anchor '7'"),
        ("EDGE_SE2 1 1 1 0 0 4 0 0 4 0 9", "of itself"),
        ("EDGE_SE2 01 2 1 0 0 4 0 0 4 0 9", "also written '1'"),
        ("EDGE_BEARING_SE2_XY 1 2 1 4", "cannot read 'EDGE_BEARING_SE2_XY' lines"),
        ("EDGE_SE2_XY 2 2 1 0 4 0 4", "of itself"),
        (SPATIAL, "mixed dimensions"),
        ("VERTEX_SE2 0 1 1 1", "given twice"),
        ("VERTEX_SE2 1 inf 1 1", "beyond"),
        ("FIX", "needs an id"),
        ("FIX 7", "unknown anchor '7'"),
        ("FIX 0 1", "'1' has no vertex line"),
    ],
)
def test_a_bad_line_is_named(read, line, cause):
    with pytest.raises(InputError, match=f"graph.g2o:3: .*{cause}"):
        read(f"VERTEX_SE2 0 0 0 0\n{EDGE}\n{line}")


def test_a_zero_quaternion_is_named(read):
    with pytest.raises(InputError, match="graph.g2o:4: the quaternion is zero"):
        read(3 * SPATIAL + SPATIAL.replace("-3 -4", "0 0") + SPATIAL)


@pytest.mark.parametrize("text", ["", "VERTEX_SE2 0 0 0 0"])
def test_a_file_needs_an_edge(read, text):
    with pytest.raises(InputError, match="no readings"):
        read(text)


def test_a_file_past_the_limit_is_refused(read):
    with pytest.raises(InputError, match="limit of 500,000 lines"):
        read(EDGE + "\n" * (g2o.MAX_LINES + 1))


def test_a_pose_graph_is_known_by_its_name_or_its_first_line():
    assert is_g2o("", "A.G2O")
    assert is_g2o(f"# note\n\n  {EDGE}", "/dev/stdin")
    assert not is_g2o("from to value\nEDGE_SE2 b 1", "readings.txt")


@pytest.mark.parametrize(("space", "cause"), [(None, "holds poses"), (SE2(), "the id 'a b'")])
def test_what_g2o_cannot_hold_is_refused(space, cause):
    problem = Problem.of([Reading("a b", "c", np.ones(3), np.eye(3))], space=space)
    with pytest.raises(InputError, match=cause):
        g2o_text(problem, problem.known)


def test_toro_has_its_own_order_of_the_information(read):
    toro = "VERTEX2 0 1 2 3\nEDGE2 0 1 1 0 0.5 10 1 20 30 2 3\nEQUIV 0 1"
    assert_same(read(toro), read("VERTEX_SE2 0 1 2 3\nEDGE_SE2 0 1 1 0 0.5 10 1 2 20 3 30"))
    assert is_g2o(toro, "intel.graph")


def test_decimal_commas_read_like_points(read):
    assert_same(read(PLANAR.replace(".", ",")), read(PLANAR))


def test_an_edge_with_no_weight_is_left_out_and_named(read):
    with pytest.warns(UserWarning, match="graph.g2o:2: the information matrix is zero"):
        assert_same(read(f"{EDGE}\nEDGE_SE2 1 0 5 5 0 0 0 0 0 0 0"), read(EDGE))


def test_an_edge_with_no_information_has_unit_sigmas(read):
    with pytest.warns(UserWarning, match="graph.g2o:1: there is no information matrix"):
        assert_array_equal(read("EDGE_SE2 0 1 1 0 0.5").information, [np.eye(3)])


def test_a_sensors_offset_is_taken_out_of_points_and_priors(read):
    # The sensor is 1 m ahead of the pose, and turned left by 90 degrees.
    problem = read(SPATIAL + SPATIAL_POINTS)
    assert problem.points.tolist() == [False, False, True]
    assert_allclose(problem.values[1], [1, 2, 3, 0, 0, 0, 1], atol=1e-12)
    assert_allclose(problem.information[1], np.diag([20, 10, 30, 0, 0, 0]), atol=1e-12)
    assert_allclose(problem.known[0], [3, 5, 6, 0, 0, 0, 1], atol=1e-12)


def test_the_priors_of_one_pose_are_averaged(read):
    priors = "EDGE_PRIOR_SE2_XY 0 4 0 3 0 3\nEDGE_PRIOR_SE2 0 0 0 1 1 0 0 1 0 1"
    problem = read(f"{EDGE}\n{priors}")
    assert_allclose(problem.known[0], [3, 0, 1], atol=1e-12)
    assert_allclose(problem.priors[0], np.diag([4, 4, 1]), atol=1e-12)


def test_a_point_cannot_be_a_pose_too(read):
    with pytest.raises(InputError, match="graph.g2o:1: '1' is a pose here"):
        read(f"{EDGE}\nEDGE_SE2_XY 0 1 3 4 5 1 6")
