"""The UWB tutorial and the demo, as a user runs them."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml
from radio_fleets import loops, rigid_fit_error, standing
from synthetic_bags import header, new, odometry, recorded, write_bag

from grds_ros.cli.main import main
from grds_ros.config.fleet import read_fleet
from grds_ros.sim.radios import Radios
from grds_ros.sim.world import RANGE, messages

PAGE = (Path(__file__).parents[2] / "docs" / "uwb.md").read_text()


def record(name, fleet, paths, duration):
    """Write a bag of simulated radios, whose ranges have no stamp."""
    found = []
    for time, topic, kind, message in messages(fleet, paths, duration, Radios(offset=0.1, rate=5)):
        if kind == RANGE:
            found.append(
                recorded(time, topic, new(RANGE, header=header(0, ""), range=message.range))
            )
        else:
            pose = message.pose.pose
            numbers = [*vars(pose.position).values(), *vars(pose.orientation).values()]
            frames = message.header.frame_id, message.child_frame_id
            found.append(recorded(time, topic, odometry(time, numbers, frames=frames)))
    write_bag(Path(name), found)


def turn_of(points):
    return np.sign(np.linalg.det(points[1:3] - points[0]))


def test_the_tutorial_ends_in_a_healthy_fleet(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, content in re.findall(r"Save this as\s`(.+?)`.*?```yaml\n(.*?)```", PAGE, re.DOTALL):
        Path(name).write_text(content)
    survey, drive = (shlex.split(line) for line in re.findall("^grds (replay .*)", PAGE, re.M))
    room, paths = read_fleet("radios.yaml"), loops(2, centres=[(4, 4), (8, 5)])
    record("beacons", read_fleet("beacons.yaml"), standing(room.landmarks), 12)
    record("drive", room, paths, 16)

    assert main(survey) == 0
    whole = yaml.safe_load(Path("landmarks.yaml").read_text())
    saved = whole["landmarks"]
    found, true = np.array(list(saved.values())), np.array(list(room.landmarks.values()))
    assert rigid_fit_error(found, true) < 0.4
    mirror = float(turn_of(found) * turn_of(true))
    found[:, 1] *= mirror
    for covariance in whole["landmark_covariances"].values():
        covariance[1] = covariance[2] = mirror * covariance[1]
    landmarks = whole | {"landmarks": dict(zip(saved, found.tolist(), strict=True))}
    content = yaml.safe_load(Path("radios.yaml").read_text()) | landmarks
    Path("radios.yaml").write_text(yaml.safe_dump(content))

    capsys.readouterr()
    assert main([*drive, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    found = np.vstack([found, *(report["estimates"][name][:2] for name in paths)])
    true = np.vstack([true, *(path(16)[:2] for path in paths.values())])
    assert rigid_fit_error(found, true) < 0.4 and set(report["range_bias"]) == set(paths)

    Path("radios.yaml").write_text(yaml.safe_dump(content | {"landmark_covariances": {}}))
    assert main([*drive, "--save-landmarks", "none.yaml"]) == 2
    assert "no node with a pose and no odometry" in capsys.readouterr().err


def test_the_demo_finds_the_fleet_and_the_bias_and_draws_them(tmp_path, capsys):
    assert main(["demo", "uwb", "--json", "--plot", str(tmp_path / "uwb.svg")]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["error"] < 0.15
    assert report["range_bias"]["r1"]["offset"] == pytest.approx(Radios.offset, abs=0.08)
    assert "blocked" in (tmp_path / "uwb.svg").read_text()
