"""The launch files that open RViz, under the real `ros2 launch`. A script plays rviz2."""

import os

import pytest
import yaml
from test_gazebo_launch import install
from test_launch_files import launched, pytestmark  # noqa: F401 - It skips these tests too.
from test_visualizer_node import Viewer

from grds_ros.config.fleet import read_fleet
from grds_ros.viz.rviz_config import rviz_config

FLEET = "version: 1\nnodes: {a: {anchor: 2}, b: {truth: 5, sees: [a]}}"
RVIZ = '#!/bin/sh\n[ "$1" = -d ] && cp "$2" "$HEARD/part" && mv "$HEARD/part" "$HEARD/config"\n'


@pytest.mark.parametrize(
    ("launch", "layer", "text"),
    [
        (["fleet.launch.py", "rviz:=true"], "names", "a\n2\nconverged"),
        (["rviz.launch.py"], "legend", "not heard: a, b"),
    ],
)
def test_the_visualiser_and_rviz_start(bench, tmp_path, monkeypatch, launch, layer, text):
    file, config, viewer = tmp_path / "my fleet.yaml", tmp_path / "config", Viewer(bench)
    file.write_text(FLEET)
    install(tmp_path, "rviz2", "lib/rviz2/rviz2", RVIZ)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("HEARD", str(tmp_path))
    with launched(*launch, f"fleet:={file}"):
        bench.until(lambda: config.exists() and text in viewer.texts(layer))
    assert yaml.safe_load(config.read_text()) == rviz_config(read_fleet(file))
