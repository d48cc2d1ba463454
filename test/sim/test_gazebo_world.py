"""The generated world and bridge configuration."""

import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import read_fleet
from grds_ros.errors import InputError
from grds_ros.sim.scene import wheels
from grds_ros.sim.scene.bridge import bridge_yaml
from grds_ros.sim.scene.gazebo import is_ignition, world_sdf
from grds_ros.sim.scene.layout import scene_of

CONFIG = share_folder("config")
CHECKERS = [tool for tool in ("gz", "ign") if shutil.which(tool)]
ODD_IDS = ["world", "floor", "__model__", "7", 'a<b>&"c"', "x]]>--", "héllo wörld", "a::b"]
GZ_TYPES = {  # What each system sends or takes on each of its topics, from gz-sim 8.
    ("DiffDrive", "topic"): ("gz.msgs.Twist", "ROS_TO_GZ"),
    ("DiffDrive", "odom_topic"): ("gz.msgs.Odometry", "GZ_TO_ROS"),
    ("DiffDrive", "tf_topic"): ("gz.msgs.Pose_V", "GZ_TO_ROS"),
    ("OdometryPublisher", "odom_topic"): ("gz.msgs.Odometry", "GZ_TO_ROS"),
}
CONVERSIONS = {  # From ros_gz_bridge's table.
    ("geometry_msgs/msg/Twist", "gz.msgs.Twist"),
    ("nav_msgs/msg/Odometry", "gz.msgs.Odometry"),
    ("rosgraph_msgs/msg/Clock", "gz.msgs.Clock"),
    ("tf2_msgs/msg/TFMessage", "gz.msgs.Pose_V"),
}


def example(name):
    return scene_of(read_fleet(CONFIG / f"{name}.yaml"))


def robots_named(folder, ids, **estimator):
    nodes = {name: {"truth": [2 * k, 0, 0]} for k, name in enumerate(ids)}
    fleet = {
        "version": 1,
        "state": "se2",
        "estimator": {"odometry_topic": "odom", **estimator},
        "landmarks": {"<door>": [1, 2]},
        "nodes": nodes,
    }
    (folder / "fleet.yaml").write_text(yaml.safe_dump(fleet, sort_keys=False))
    return scene_of(read_fleet(folder / "fleet.yaml"))


def parsed(scene):
    return ElementTree.fromstring(world_sdf(scene).encode())


def check(path):
    return subprocess.run([CHECKERS[0], "sdf", "-k", path], capture_output=True, text=True)


def test_the_example_world_is_what_the_generator_gives(tmp_path):
    fresh = tmp_path / "robots.sdf"
    fresh.write_text(world_sdf(example("robots")))
    assert (CONFIG / "robots.sdf").read_text() == fresh.read_text(), f"copy {fresh} to config/"


@pytest.mark.skipif(not CHECKERS, reason="needs `ign sdf`: libsdformat-dev and ignition-tools")
def test_sdformat_accepts_the_worlds_and_refuses_a_broken_one(tmp_path):
    world = tmp_path / "world.sdf"
    for scene in example("cameras"), robots_named(tmp_path, ODD_IDS), example("robots"):
        world.write_text(world_sdf(scene), encoding="utf-8")
        result = check(world)
        assert (result.returncode, result.stdout.strip()) == (0, "Valid."), result.stderr
        assert "Warning" not in result.stderr
    world.write_text(world.read_text().replace("<child>caster", "<child>nothing"))
    assert "Valid." not in check(world).stdout


def test_the_world_downloads_nothing():
    root = parsed(example("robots"))
    assert root.get("version") == "1.9"
    assert not root.findall(".//uri") and not root.findall(".//include")


def test_world_and_bridge_agree_on_every_topic_and_type(tmp_path):
    for scene in example("robots"), robots_named(tmp_path, ODD_IDS):
        in_world = [("/clock", "gz.msgs.Clock", "GZ_TO_ROS")] + [
            (element.text, *GZ_TYPES[plugin.get("name").rpartition(":")[2], element.tag])
            for plugin in parsed(scene).iter("plugin")
            for element in plugin
            if element.tag.endswith("topic")
        ]
        bridge = yaml.safe_load(bridge_yaml(scene))
        bridged = [(row["gz_topic_name"], row["gz_type_name"], row["direction"]) for row in bridge]
        assert sorted(bridged) == sorted(in_world)
        assert len({name for name, _, _ in in_world}) == 1 + 4 * len(scene.robots)
        assert {(row["ros_type_name"], row["gz_type_name"]) for row in bridge} == CONVERSIONS


def test_fortress_gets_ignition_names_and_nothing_else_changes(tmp_path):
    scene = robots_named(tmp_path, ["gz-sim", "gz.msgs"], base_frame="{id}/base")
    world = ElementTree.fromstring(world_sdf(scene, ignition=True).encode())
    plugins = {plugin.get("name"): plugin.get("filename") for plugin in world.iter("plugin")}
    assert plugins["ignition::gazebo::systems::DiffDrive"] == "ignition-gazebo-diff-drive-system"
    assert not any("gz" in name + filename for name, filename in plugins.items())
    assert list(world.itertext()) == list(parsed(scene).itertext())
    old, new = (yaml.safe_load(bridge_yaml(scene, ignition)) for ignition in (True, False))
    for fortress, harmonic in zip(old, new, strict=True):
        assert fortress == harmonic | {"gz_type_name": "ignition" + harmonic["gz_type_name"][2:]}


@pytest.mark.parametrize(("version", "ignition"), [("6", True), ("8", False), ("10", False)])
def test_the_gazebo_version_is_read_from_its_launch_file(version, ignition):
    assert is_ignition(f"Argument('gz_version', default_value='{version}')") is ignition


def test_the_world_has_the_starts_and_wheels_of_the_builtin_simulator():
    scene = example("robots")
    for robot in scene.robots.values():
        model = parsed(scene).find(f"world/model[@name='{robot.model}']")
        x, y, yaw = robot.member.truth
        start = [x, y, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)]
        assert np.array(model.findtext("pose").split(), float) == pytest.approx(start, abs=1e-8)
        for name, side, radius in zip(("left", "right"), (1, -1), robot.radii, strict=True):
            joint = model.find(f"joint[@name='{model.findtext(f'plugin/{name}_joint')}']")
            wheel = model.find(f"link[@name='{joint.findtext('child')}']")
            assert float(wheel.findtext("collision/geometry/sphere/radius")) == radius
            centre = list(map(float, wheel.findtext("pose").split()))
            assert centre == [0, side * wheels.SEPARATION / 2, radius, 0, 0, 0]
        assert float(model.findtext("plugin/wheel_radius")) == wheels.RADIUS not in robot.radii


def test_ids_stay_text(tmp_path):
    ids = [name for name in ODD_IDS if "::" not in name]
    root = parsed(robots_named(tmp_path, ids, base_frame="{id}/base"))
    assert [frame.text for frame in root.iter("child_frame_id")] == [f"{name}/base" for name in ids]


@pytest.mark.parametrize("name", ["a::b", "bell\a", " a"])
def test_a_frame_that_gazebo_would_change_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="fleet.yaml: node .*cannot carry the frame name"):
        world_sdf(robots_named(tmp_path, [name], base_frame="{id}/base"))
