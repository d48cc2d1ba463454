"""`--robots`, and pose graphs as other tools write them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from grds_ros.cli.main import main
from grds_ros.geometry.se2 import SE2
from grds_ros.io.g2o import g2o_text
from grds_ros.io.readings import read_problem
from grds_ros.sim.pose_graphs import with_false_closures
from grds_ros.viz.plots import graph
from trials.pose_graphs import city


@pytest.fixture
def grds(tmp_path, capsys):
    def run(command, problem, *options):
        path = tmp_path / "graph.g2o"
        path.write_text(problem if isinstance(problem, str) else g2o_text(problem, problem.known))
        status = main([command, str(path), *map(str, options)])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out.startswith("{") else out, err

    return run


def test_every_pose_is_reported_with_the_bytes(grds, tmp_path):
    problem, _ = city(103)
    status, result, _ = grds(
        "solve", problem, "--robots=4", "--json", "--output", tmp_path / "o.g2o"
    )
    assert status == 0 and list(result["estimates"]) == list(problem.nodes)
    assert result["robots"] == {"0": 26, "1": 26, "2": 26, "3": 25}
    assert_allclose(read_problem(tmp_path / "o.g2o").known, list(result["estimates"].values()))
    assert (
        f"4 robots broadcast {result['bytes']:,} bytes" in grds("solve", problem, "--robots=4")[1]
    )


@pytest.mark.parametrize("name", [lambda c, i: str((ord(c) << 56) + i), lambda c, i: f"{c}{i}"])
@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_gtsams_symbols_name_the_robots(grds, command, name):
    problem, _ = city(100)
    nodes = tuple(name("a", i) if i < 70 else name("b", i - 70) for i in range(100))
    status, result, _ = grds(command, replace(problem, nodes=nodes), "--json")
    assert status == 0 and result["robots"] == {"a": 70, "b": 30}
    assert set(result["estimates"]) == set(nodes)


def test_solve_says_that_it_chose_blocks(data, capsys):
    assert main(["solve", str(data / "g2o/CSAIL.g2o")]) == 0
    assert "cut into 2 blocks" in capsys.readouterr().out


def test_loss_and_delay_cost_only_ticks(data, capsys):
    options = ["--robots=5", "--loss=0.3", "--delay=2", "--json"]
    assert main(["simulate", str(data / "g2o/CSAIL.g2o"), *options]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["cost"] == pytest.approx(40.4036, rel=1e-3) and result["ticks"] < 200


def test_robots_may_join_restart_and_be_cut_off(grds):
    events = ["40:join:2", "60:restart:0", "90:partition:1", "250:heal"]
    options = [word for event in events for word in ("--event", event)]
    status, result, _ = grds(
        "simulate", city(200)[0], "--robots=4", "--json", "--loss=.1", *options
    )
    assert status == 0 and result["ticks"] >= 250


@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_false_closures_are_named(grds, command):
    clean, _ = city(200)
    problem = with_false_closures(clean, 0.1)
    status, result, _ = grds(command, problem, "--robots=3", "--robust", "--json")
    first = len(clean.nodes) + len(clean.edges) + 1
    false = list(range(first, first + len(problem.edges) - len(clean.edges)))
    assert status == 0 and [row["line"] for row in result["rejected"]] == false


@pytest.mark.parametrize(
    ("command", "options", "cause"),
    [
        ("solve", ["--robots=0"], "from 1 to 30"),
        ("solve", ["--robots=2", "--scheme=eta"], "scheme eta tunes nodes of one state"),
        ("simulate", ["--robots=2", "--event=5:crash:1"], "must leave every robot running"),
    ],
)
def test_what_does_not_suit_robots_is_refused(grds, command, options, cause):
    status, _, err = grds(command, city(30)[0], *options)
    assert status == 2 and cause in err


def test_the_plot_has_each_robot_and_the_cost(grds, tmp_path):
    assert grds("solve", city(90)[0], "--robots=3", "--plot", tmp_path / "p.svg")[0] == 0
    picture = (tmp_path / "p.svg").read_text()
    assert all(text in picture for text in ("robot 0", "robot 2", "cost", "round"))


def test_the_plot_keeps_a_last_round_that_is_exact(monkeypatch):
    figures = []
    monkeypatch.setattr(graph, "save", lambda figure, path: figures.append(figure))
    problem, truth = city(10)
    graph.plot_errors("p.png", problem.network(truth), {"matched": [1.0, 0.1, 0.0]})
    assert 0 < figures[0].axes[1].lines[0].get_ydata()[2] < 1e-12


@pytest.mark.parametrize("name", ["decimal_commas", "no_information", "weightless_edge", "prior"])
@pytest.mark.parametrize("options", [[], ["--robots=2"]])
def test_files_as_tools_write_them(data, capsys, name, options):
    assert main(["solve", str(data / "cases" / f"{name}.g2o"), "--json", *options]) == 0
    estimates = json.loads(capsys.readouterr().out)["estimates"]
    shift = np.array([10, 20, 0]) * (name == "prior")
    expected = [(2, 0, 0.5), (2, 3, 0), (-1, 2.5, 0.25)] + shift
    assert_allclose([estimates[node][:3] for node in "123"], expected, atol=1e-5)


@pytest.mark.parametrize("command", [["solve"], ["solve", "--robots=3"], ["simulate"]])
def test_point_landmarks_and_priors_give_the_least_squares_answer(grds, command):
    rng, space, weight = np.random.default_rng(0), SE2(), np.array([10.0, 3.0])
    poses = np.c_[np.arange(6), np.arange(6) ** 2 / 5, 0.9 * np.arange(6) - 2]
    marks = np.array([[1.0, 4.0], [5.0, -1.0]])

    def predicted(poses, marks):
        seen = [(marks - pose[:2]) @ space.rotation(pose) for pose in poses]
        return space.between(poses[:-1], poses[1:]), np.array(seen), poses[[0, 5], :2]

    odometry, seen, fixes = (z + rng.normal(0, 0.1, z.shape) for z in predicted(poses, marks))
    lines = [
        f"EDGE_SE2 {i + 2} {i + 3} {x} {y} {t} 25 0 0 25 0 25"
        for i, (x, y, t) in enumerate(odometry)
    ]
    lines += [
        f"EDGE_SE2_XY {i + 2} {j} {seen[i, j, 0]} {seen[i, j, 1]} 100 0 9"
        for i, j in np.ndindex(6, 2)
    ]
    lines += [
        f"EDGE_PRIOR_SE2_XY {i} {x} {y} 100 0 9" for i, (x, y) in zip((2, 7), fixes, strict=True)
    ]

    def residuals(x):
        steps, points, places = predicted(x[:18].reshape(6, 3), x[18:].reshape(2, 2))
        terms = (
            5 * space.local(odometry, steps),
            (points - seen) * weight,
            (places - fixes) * weight,
        )
        return np.concatenate([term.ravel() for term in terms])

    answer = least_squares(residuals, np.r_[poses.ravel(), marks.ravel()], xtol=1e-14, ftol=1e-14).x
    status, result, _ = grds(
        command[0], "\n".join(lines), *command[1:], "--json", "--tolerance=1e-6"
    )
    found = np.array([result["estimates"][str(node)] for node in range(8)])
    assert status == 0
    assert_allclose(np.r_[found[2:].ravel(), found[:2, :2].ravel()], answer, atol=1e-5)
