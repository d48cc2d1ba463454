"""`grds demo --plot`, with the agents in one process."""

from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from grds_ros.cli.commands import demo
from grds_ros.cli.main import main
from grds_ros.viz.plots import graph as plot

ROBOT = """\
version: 1
state: se2
landmarks: {door: [4, 0, 3]}
estimator: {sighting_topics: ["seen/{peer}"], rate: 5}
simulation: {duration: 4}
nodes:
  rover: {odometry_topic: odom, truth: [0, 0, 0], route: [[3, 0]]}
"""


@pytest.fixture(autouse=True)
def no_ros(monkeypatch, tmp_path):
    monkeypatch.setattr(demo, "why_no_ros", lambda: "ROS is missing")
    monkeypatch.chdir(tmp_path)


def run(text, picture):
    with open("fleet.yaml", "w", encoding="utf-8") as file:
        file.write(text)
    return main(["demo", "fleet.yaml", "--plot", picture])


@pytest.fixture
def figures(monkeypatch):
    saved, save = [], plot.save
    monkeypatch.setattr(
        plot, "save", lambda figure, path: (saved.append(figure), save(figure, path))
    )
    return saved


def test_vectors_are_drawn_where_they_are(figures):
    assert main(["demo", "positions", "--plot", "a.PNG"]) == 0
    plan, curves = figures[0].axes
    assert Image.open("a.PNG").format == "PNG"
    places = {text.get_text(): text.xy for text in plan.texts}
    assert places["base"] == (0, 0) and places["drone4"] == pytest.approx((12, -4), abs=0.2)
    assert len(curves.lines) == 5 and all(c.get_ydata()[-1] <= 1e-6 for c in curves.lines)


def test_scalars_show_their_values_and_odd_ids_stay_text(figures):
    nodes = "{'$\\frac$ <&': {anchor: 1}, _机器: {truth: 3.5, sees: ['$\\frac$ <&']}}"
    assert run(f"version: 1\nsimulation: {{sigma: 1e-9}}\nnodes: {nodes}", "a.svg") == 0
    plan, curves = figures[0].axes
    assert {t.get_text() for t in plan.texts} == {
        "$\\frac$ <&\n1\ntruth 1",
        "_机器\n3.5\ntruth 3.5",
    }
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")


def test_a_robots_paths_and_errors_are_drawn(figures):
    assert run(ROBOT, "a.pdf") == 0
    plan, curves = figures[0].axes
    keys = {text.get_text() for text in plan.get_legend().get_texts()}
    assert keys >= {"truth", "landmark", "estimated path", "true path", "odometry alone"}
    (estimate,), (truth,) = (
        [line.get_xydata()[0] for line in plan.lines if line.get_gid() == layer]
        for layer in ("nodes", "truth")
    )
    assert curves.lines[0].get_ydata()[-1] == pytest.approx(np.linalg.norm(estimate - truth))


@pytest.mark.parametrize(("field_of_view", "seen"), [(1.5, 1), (6.3, 2)])
def test_a_line_goes_to_each_landmark_in_view(figures, field_of_view, seen):
    text = ROBOT.replace("[4, 0, 3]}", "[4, 0, 3], behind: [-1, 0, 0]}")
    text = text.replace("duration: 4", f"duration: 2, range: 9, field_of_view: {field_of_view}")
    assert run(text, "a.png") == 0
    (lines,) = (c for c in figures[0].axes[0].collections if c.get_gid() == "detections")
    assert [tuple(path.vertices[-1]) for path in lines.get_paths()] == [(4, 0), (-1, 0)][:seen]


def test_no_arrow_strikes_through_its_name(figures):
    nodes = {f"camera{k}": {"anchor": [k % 4 * 3, k // 4 * 3, k * 0.4 - 3]} for k in range(16)}
    run(
        f"version: 1\nstate: se2\nlandmarks: {{a: [4, 4]}}\nsimulation: {{duration: 1}}\n"
        f"estimator: {{sighting_topics: ['seen/{{peer}}']}}\nnodes: {nodes}",
        "a.png",
    )
    plan = figures[0].axes[0]
    renderer = FigureCanvasAgg(figures[0]).get_renderer()
    boxes = [text.get_window_extent(renderer) for text in plan.texts]
    (arrows,) = (c for c in plan.collections if c.get_gid() == "headings")
    strokes = [path.transformed(plan.transData) for path in arrows.get_paths()]
    assert len(boxes) == 17 and len(strokes) >= 16
    assert not any(line.intersects_bbox(box, filled=False) for line in strokes for box in boxes)


def test_in_an_animation_the_robot_moves():
    assert run(ROBOT, "a.gif") == 0
    fronts = []
    with Image.open("a.gif") as gif:
        for frame in gif.n_frames // 3, 2 * gif.n_frames // 3, gif.n_frames - 1:
            gif.seek(frame)
            plan = np.asarray(gif.convert("RGB"), dtype=int)[:, : gif.width // 2]
            fronts.append(np.nonzero(plan[..., 2] - plan[..., 0] > 100)[1].max())
    assert fronts[0] < fronts[1] < fronts[2]


def test_a_run_that_fails_still_gets_its_picture(figures):
    assert run(ROBOT.replace("[4, 0, 3]", "[400, 0, 3]"), "a.png") == 1
    assert [text.get_text() for text in figures[0].axes[0].texts] == ["door"]


@pytest.mark.parametrize(
    ("name", "cause"), [("a.jpg", ".png, .svg, .pdf or .gif"), ("missing/a.gif", "missing")]
)
def test_a_bad_name_is_refused_before_the_run(name, cause, capsys):
    assert main(["demo", "--plot", name]) == 2
    out, error = capsys.readouterr()
    assert not out and cause in error and len(error.splitlines()) == 1
