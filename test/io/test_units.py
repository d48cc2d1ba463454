"""Units in a table's header are converted."""

import math
import warnings

import pytest

from grds_ros.api import InputError, assess, read_problem, solve

METRES = "from,to,value,sigma\na,b,1.204,0.002\nb,c,-0.517,0.003\n"
MILLIMETRES = "a,b,1.204,2\nb,c,-0.517,3\n"


@pytest.fixture
def read(tmp_path):
    def read(readings, anchors=None, name="readings.csv"):
        (tmp_path / name).write_text(readings, "utf-8")
        (tmp_path / "anchors.csv").write_text(anchors or "", "utf-8")
        return read_problem(tmp_path / name, anchors and tmp_path / "anchors.csv")

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield read


@pytest.mark.parametrize(
    "text",
    [
        "from,to,dh (m),sigma (mm)\n" + MILLIMETRES,
        "from,to,dh（m）,sigma（㎜）\n" + MILLIMETRES,
        "from,to,dh [Metres],sigma_mm\n" + MILLIMETRES,
        "from,to,dh,sigma\n,,m,mm\n" + MILLIMETRES,
        "from,to,dh,sigma\n-,-,[m],(mm)\n" + MILLIMETRES,
        "from,to,offset_s,sigma_ms\n" + MILLIMETRES,
        "from,to,dh (m),sigma (µm)\na,b,1.204,2000\nb,c,-0.517,3000\n",
        "from,to,dh (m),variance (mm²)\na,b,1.204,4\nb,c,-0.517,9\n",
    ],
)
def test_sigmas_are_converted_to_the_unit_of_the_values(read, text):
    found, clean = read(text), read(METRES)
    assert found.values == pytest.approx(clean.values)
    assert found.information == pytest.approx(clean.information)


def test_values_with_no_unit_are_taken_for_metres_with_a_warning(read):
    with pytest.warns(UserWarning, match=r"readings.csv:1: sigma is in mm, but the values name no"):
        found = read("from,to,value,sigma_mm\n" + MILLIMETRES)
    assert found.information == pytest.approx(read(METRES).information)


def test_the_answer_is_in_the_unit_of_the_anchors(read):
    problem = read("from,to,dh (mm),sigma (mm)\na,b,1204,2\n", "id,height (m)\na,100\n")
    assert solve(problem).estimates["b"] == pytest.approx([101.204])
    assert assess(problem).sigmas[1] == pytest.approx([0.002])
    with pytest.warns(UserWarning, match="the anchors name no unit"):
        read("from,to,dh (mm)\na,b,1204\n", "id,height\na,100\n")
    with pytest.raises(InputError, match="the anchors are in 's', but the readings in 'm'"):
        read("from,to,dh (m)\na,b,1\n", "id,value (s)\na,100\n")


def test_poses_are_converted_to_metres_and_radians(read):
    edge = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"
    problem = read(edge, "id,x (cm),y (ft),yaw (deg)\n0,150,10,90\n", "graph.g2o")
    assert problem.known[0] == pytest.approx([1.5, 3.048, math.pi / 2])


@pytest.mark.filterwarnings("ignore:.*the values name no unit")
@pytest.mark.parametrize("name", ["level_units.csv", "level_sigma_mm.csv"])
def test_levelling_as_surveyors_write_it(data, name):
    problem = read_problem(data / "cases" / name, data / "cases" / "level_anchors.csv")
    heights = solve(problem).estimates
    assert heights["BM2"] + heights["P2"] == pytest.approx([101.50583, 100.68406], abs=1e-5)
    assert assess(problem).sigmas[problem.nodes.index("P2")] == pytest.approx([0.00296], abs=1e-5)
