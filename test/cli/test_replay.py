"""`grds replay`, on a synthetic recording and on a real one."""

import csv
import json
import math
import shutil

import numpy as np
import pytest

from grds_ros.cli.main import main
from grds_ros.sim.mrclam import HALF_VIEW, dead_reckoning

START, DURATION = 1.3e9, 60
LANDMARKS = {4: (4.0, 0.5), 5: (-3.0, 3.0), 6: (0.0, -4.0), 7: (3.0, 4.0), 8: (-4.0, -2.0)}


def true_pose(robot, time):
    """Robots drive round one circle of radius 2 m, each in sight of the one behind."""
    angle = 0.1 * (time - START) - 0.7 * robot
    return 2 * math.cos(angle), 2 * math.sin(angle), math.remainder(angle + math.pi / 2, math.tau)


def measurements(robot, rng):
    for time in START + np.arange(0.1, DURATION, 0.4):
        x, y, yaw = true_pose(robot, time)
        others = {other: true_pose(other, time)[:2] for other in (1, 2, 3) if other != robot}
        for subject, (u, v) in (LANDMARKS | others).items():
            bearing = math.remainder(math.atan2(v - y, u - x) - yaw, math.tau)
            depth = math.hypot(u - x, v - y) * math.cos(bearing) * HALF_VIEW / math.sin(HALF_VIEW)
            if abs(bearing) < HALF_VIEW:
                named = subject if rng.random() > 0.1 else rng.integers(1, 10)
                yield time, 10 * named, depth * rng.normal(1, 0.02), rng.normal(bearing, 0.01)


@pytest.fixture
def folder(tmp_path):
    """Odometry that turns a fifth too fast, and one barcode in ten misread."""
    rng, folder = np.random.default_rng(0), tmp_path / "recording"
    folder.mkdir()
    tables = {
        "Barcodes": [(subject, 10 * subject) for subject in range(1, 9)],
        "Landmark_Groundtruth": [(subject, *place, 0, 0) for subject, place in LANDMARKS.items()],
    }
    times = START + np.arange(0, DURATION, 0.1)
    for robot in (1, 2, 3):
        tables[f"Robot{robot}_Groundtruth"] = [(time, *true_pose(robot, time)) for time in times]
        tables[f"Robot{robot}_Odometry"] = [(time, 0.21, 0.12) for time in times]
        tables[f"Robot{robot}_Measurement"] = list(measurements(robot, rng))
    for name, rows in tables.items():
        np.savetxt(folder / f"{name}.dat", rows, fmt="%.4f", delimiter=" \t ", header=name)
    return folder


def replay(capsys, folder, *options):
    assert main(["replay", str(folder), "--json", *map(str, options)]) == 0
    return json.loads(capsys.readouterr().out)


def cut(folder, pattern, end):
    for file in folder.glob(pattern):
        rows = np.loadtxt(file, ndmin=2)
        file.unlink()
        np.savetxt(file, rows[rows[:, 0] <= end], fmt="%.4f")


def test_robots_that_see_no_landmark_are_held_by_one_that_does(folder, tmp_path, capsys):
    output, plot = tmp_path / "out.csv", tmp_path / "out.png"
    result = replay(capsys, folder, "--landmarks-seen-by", 1, "--output", output, "--plot", plot)
    assert result["rms_error"] < 0.35
    assert replay(capsys, folder, "--landmarks-seen-by", "none")["rms_error"] > 1
    rows = list(csv.DictReader(output.read_text().splitlines()))
    assert list(rows[0]) == ["time", "id", "x", "y", "yaw"]
    squares = [
        math.dist(true_pose(int(r["id"]), float(r["time"]))[:2], (float(r["x"]), float(r["y"])))
        ** 2
        for r in rows
    ]
    assert len(rows) == 3 * 2 * DURATION
    assert math.sqrt(np.mean(squares)) == pytest.approx(result["rms_error"], abs=1e-3)
    verdicts = result["verdicts"]
    assert {each["id"] for each in verdicts if each["time"] == START} == {"1", "2", "3"}
    assert {each["time"] for each in verdicts} <= {START, *(float(row["time"]) for row in rows)}
    assert any(each["healthy"] and not each["causes"] for each in verdicts)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_estimates_use_neither_the_truth_nor_the_future(folder, tmp_path, capsys):
    def estimates():
        replay(capsys, folder, "--output", tmp_path / "out.csv")
        return (tmp_path / "out.csv").read_text()

    cut(folder, "Robot*", START + 20)
    whole = estimates()
    cut(folder, "Robot*_Groundtruth.dat", START + 1)
    assert estimates() == whole
    cut(folder, "Robot*", START + 10.2)
    early = estimates()
    assert whole.startswith(early) and early.count("\n") == 1 + 3 * 21


def test_the_table_names_each_robot_and_unknown_barcodes_are_reported(folder, capsys):
    cut(folder, "Robot*", START + 30)
    cut(folder, "Robot3_Measurement.dat", 0)
    assert main(["replay", str(folder), "--landmarks-seen-by", "2, 1"]) == 0
    out, err = capsys.readouterr()
    assert [line.split()[:2] for line in out.splitlines()[1:4]] == [
        ["1", "yes"],
        ["2", "yes"],
        ["3", "no"],
    ]
    assert "unknown barcodes" in err


@pytest.mark.parametrize(
    "name, text, options, cause",
    [
        ("Robot2_Odometry", "# c\n1 2 3\n1 x 3", [], "Robot2_Odometry.dat:3: 'x' is not a"),
        ("Robot2_Odometry", "1 nan 3", [], "Robot2_Odometry.dat:1: 'nan' is not a"),
        ("Robot2_Odometry", "1 2", [], "Robot2_Odometry.dat:1: expected 3 numbers, found 2"),
        ("Robot2_Odometry", "9e9 0 0", [], "more than the limit"),
        ("Robot1_Groundtruth", "", [], "no starting pose"),
        ("Robot4_Odometry", "", [], "subject 4 is a robot"),
        ("Robot12_Odometry", "", [], "Robot12_Groundtruth.dat: cannot read it"),
        ("Notes", "", ["--landmarks-seen-by", "1,9"], "there is no robot '9', only 1, 2, 3"),
        ("Notes", "", ["--plot", "plot.doc"], "must end in .png"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(folder, capsys, name, text, options, cause):
    (folder / f"{name}.dat").write_text(text)
    assert main(["replay", str(folder), *options]) == 2
    assert cause in capsys.readouterr().err


def test_a_folder_that_is_no_recording_is_refused(tmp_path, capsys):
    assert main(["replay", str(tmp_path)]) == main(["replay", str(tmp_path / "none")]) == 2
    assert "not an MRCLAM recording" in capsys.readouterr().err


def test_dead_reckoning_follows_arcs_exactly():
    poses = dead_reckoning(np.array([[1.0, 1.0, math.pi / 2], [2.0, 1.0, 0.0]]), np.arange(4.0))
    radius = 2 / math.pi
    assert poses[1] == pytest.approx([0, 0, 0])
    assert poses[3] == pytest.approx([radius, radius + 1, math.pi / 2])


def test_the_first_minutes_of_a_real_recording(data, tmp_path, capsys):
    folder = tmp_path / "mrclam6"
    folder.mkdir()
    for file in (data / "mrclam6").iterdir():
        shutil.copyfile(file, folder / file.name)
    cut(folder, "Robot*", np.loadtxt(folder / "Robot1_Groundtruth.dat")[0, 0] + 240)
    assert replay(capsys, folder, "--landmarks-seen-by", "1,2")["rms_error"] < 0.25
