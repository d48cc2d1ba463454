"""The pose keys of a fleet file."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from grds_ros.config.fleet import read_fleet
from grds_ros.config.pose_parameters import filled_in, landmarks_of, spatial_pose
from grds_ros.errors import InputError

PAGE = Path(__file__).parents[2] / "docs" / "sensors-and-frames.md"


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        path = tmp_path / "fleet.yaml"
        path.write_text(text)
        return read_fleet(path)

    return read_text


def test_roll_pitch_yaw_turn_about_fixed_axes():
    for angles in np.random.default_rng(0).uniform(-7, 7, (20, 3)):
        pose = spatial_pose([1, 2, 3, *angles])
        assert np.allclose(pose[:3], [1, 2, 3])
        turn = Rotation.from_quat(pose[3:]).inv() * Rotation.from_euler("xyz", angles)
        assert turn.magnitude() < 1e-12


def test_one_section_serves_every_node(read):
    fleet = read("""
version: 1
state: se2
landmarks: {a=b: [5, 0], 9: [1, 2, 3]}
estimator:
  odometry_topic: /robot{id}/odom
  base_frame: /robot{id}/base
  sighting_topics: ["/{id}/seen/{peer}"]
  tag_frames: ["tag36h11:{peer}"]
nodes: {1: {sees: 2, tag_frames: [1=own, 3=other]}, 2: , 3: }
""")
    one, two = fleet.members["1"].parameters, fleet.members["2"].parameters
    assert (one["odometry_topic"], one["base_frame"]) == ("/robot1/odom", "robot1/base")
    assert one["sighting_topics"][::2] == ["2=/id_1/seen/id_2", "9=/id_1/seen/id_9"]
    assert one["tag_frames"] == ["3=other"]
    assert two["tag_frames"] == [f"{name}=tag36h11:{name}" for name in ("1", "3", "a=b", "9")]
    assert filled_in(two, []) == two
    landmarks = landmarks_of(two)
    assert landmarks["a=b"].tolist() == [5, 0]
    assert np.allclose(landmarks["9"], [1, 2, 0, 0, 0, np.sin(1.5), np.cos(1.5)])


def test_the_examples_of_the_manual_are_valid(read):
    cameras, robots = map(read, re.findall(r"```yaml\n(.*?)```", PAGE.read_text(), re.DOTALL))
    assert cameras.members["gate"].parameters["tag_frames"] == ["hall=tag36h11:1"]
    assert "door=seen/door" in robots.members["r1"].parameters["sighting_topics"]


@pytest.mark.parametrize(
    ("state", "line", "words"),
    [
        ("vector2", "odometry_topic: odom", "needs state se2 or se3"),
        ("se2", "odometry_topic: a b", "no ROS topic name"),
        ("se2", "sighting_topics: [seen]", "expected ID=VALUE"),
        ("se2", "sighting_topics: [b=no such]", "no ROS topic name"),
        ("se2", "tag_frames: [b=tag, c=tag]", "given for 'b' and 'c'"),
        ("se3", "marker_pose: [1, 2]", "it has 2 numbers"),
        ("se3", "marker_pose: [0, 0, 0, 0, 0, 0, 0]", "quaternion"),
        ("se3", "sensor_pose: [0, 0, 0]", "it needs sensor_frame"),
        ("se2", "anchor: [0, 0, 0]\n    odometry_topic: odom", "takes initial_pose"),
        ("se2", "window: 5000", "at most 1000"),
    ],
)
def test_a_bad_key_is_named_with_its_line(read, state, line, words):
    with pytest.raises(InputError, match=rf"fleet.yaml:5: .*{line.partition(':')[0]}: .*{words}"):
        read(f"version: 1\nstate: {state}\nnodes:\n  a:\n    {line}\n")


@pytest.mark.parametrize(
    ("state", "line", "words"),
    [
        ("scalar", "door: [1]", "needs state se2"),
        ("se3", "door: [1, 2]", "it has 2 numbers"),
        ("se2", "a: [1, 2]", "a node has the same id"),
    ],
)
def test_a_bad_landmark_is_named_with_its_line(read, state, line, words):
    with pytest.raises(InputError, match=rf"fleet.yaml:4: landmark .*{words}"):
        read(f"version: 1\nstate: {state}\nlandmarks:\n  {line}\nnodes:\n  a:\n")
