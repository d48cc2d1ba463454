"""A replay's calibration, from a bag with static TF to the lines that are pasted."""

import json

import numpy as np
import pytest
import synthetic_bags as bags
import yaml

from grds_ros.cli.main import main
from grds_ros.geometry.names import PLANE, SPACE
from trials.wiring import OPTICAL

STATED, TRUE = np.array([0.2, 0.0, 0.0]), np.array([0.4, -0.15, 0.15])
SCALES = 1.1, 0.9


def recording():
    """The camera's optical frame hangs below `camera`, which static TF puts in the wrong place."""
    frames = ("base_link", "camera", STATED), ("camera", "optical", OPTICAL)
    found = [bags.recorded(bags.START, "/tf_static", bags.tf(bags.START, *frames))]
    optical, last, scaled = SPACE.compose(PLANE.to_ros(TRUE), OPTICAL), np.zeros(3), np.zeros(3)
    for each in bags.drive(duration=30, robots=["r1"]):
        message = each.message
        if each.topic.endswith("odom"):
            now = PLANE.from_ros(bags.numbers(message.pose.pose))
            scaled = PLANE.retract(scaled, PLANE.local(last, now) / np.repeat(SCALES, [2, 1]))
            message.pose.pose, last = bags.pose(scaled), now
        else:
            message.header.frame_id = "optical"
            message.pose = bags.pose(SPACE.between(optical, bags.numbers(message.pose)))
        found.append(each)
    return found


def test_the_printed_lines_mend_the_fleet_file(tmp_path, capsys):
    messages = recording()
    parameters = {"calibrate": ["sensor_pose", "odometry"], "sensor_frame": "camera"}
    fleet = bags.write_fleet(tmp_path, ["r1"], **parameters)
    command = ["replay", str(bags.write_bag(tmp_path / "bag", messages)), "--fleet", str(fleet)]
    assert main([*command, "--json"]) == 0
    sensor, wheels = json.loads(capsys.readouterr().out)["calibration"]["r1"].values()
    assert PLANE.from_ros(np.array(sensor["value"])) == pytest.approx(TRUE, abs=0.03)
    assert wheels["value"] == pytest.approx(SCALES, abs=0.03)
    assert list(sensor["sigmas"]) == ["x", "y", "yaw"] and not sensor["unobserved"]

    assert main([*command, "--duration", "1"]) in (0, 1)
    assert "the motion has not shown x, y, yaw" in capsys.readouterr().out
    assert main(command) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("    ")]
    pasted = yaml.safe_load("\n".join(lines))
    assert list(pasted) == ["sensor_frame", "sensor_pose", "odometry_scale"]
    outcome, errors = bags.play(bags.fleet_of(tmp_path, robots=["r1"], **pasted), messages)
    assert outcome.healthy["r1"] and not outcome.calibration and bags.rms(errors) < 0.04
