"""Moving robots on standard topics."""

import json

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from pose_rig import Rig, inv, matrix, odometry, pose_stamped, read, transforms, with_covariance
from rclpy.duration import Duration
from rclpy.time import Time

START = matrix(3, 1, yaw=3.0)


@pytest.fixture
def rig(session):
    return Rig(session)


class Wheels:
    """Publishes the odometry of a robot that drives round a circle."""

    def __init__(self, rig, name, start, speed, child="base", child_pose=None):
        self.start, self.speed, self.origin = start, speed, start
        self._zero = rig.now()
        child_pose = np.eye(4) if child_pose is None else child_pose

        def make():
            now = rig.now()
            pose = inv(self.origin) @ self.at(now) @ child_pose
            return odometry(f"{name}/odom", f"{name}/{child}", pose, now.to_msg())

        rig.repeat(f"/{name}/odom", make, period=0.04)

    def at(self, time):
        turn = self.speed * (time - self._zero).nanoseconds * 1e-9
        return self.start @ matrix(np.sin(turn), 1 - np.cos(turn), yaw=turn)


def tracks(rig, name, wheels, tolerance=0.01):
    def near():
        stamp = Time.from_msg(rig.poses[name].header.stamp)
        return rig.error(name, wheels.at(stamp)) < tolerance

    return lambda: name in rig.poses and near()


def test_late_sightings_place_a_robot_which_then_survives_an_odometry_reset(rig):
    footprint = matrix(0.3, 0, -0.1)
    rig.latch("/tf_static", transforms(("b/base", "b/footprint", footprint)))
    common = {"odometry_topic": "odom", "base_frame": "{id}/base"}
    rig.start("a", "se2", initial_pose=[3, 1, 3], sighting_topics=["b=seen"], **common)
    rig.start("b", "se2", **common)
    a = Wheels(rig, "a", START, 0.0)
    b = Wheels(rig, "b", matrix(-2, 0, yaw=1), 0.5, "footprint", footprint)

    def sighting():
        then = rig.now() - Duration(seconds=0.7)
        return pose_stamped("a/base", inv(a.at(then)) @ b.at(then), stamp=then.to_msg())

    sightings = rig.repeat("/a/seen", sighting, period=0.1)
    rig.wait(tracks(rig, "b", b))
    rig.wait(lambda: ("map", "b/odom") in rig.tf)
    rig.wait(lambda: np.allclose(rig.transform("map", "b/odom"), b.origin, atol=0.01))
    assert Time.from_msg(rig.tf["map", "b/odom"].header.stamp) > Time.from_msg(
        rig.poses["b"].header.stamp
    ) + Duration(seconds=0.3)
    sightings.cancel()
    rig.wait(lambda: np.abs(inv(b.origin) @ b.at(rig.now()) - np.eye(4)).max() > 1)
    b.origin = b.at(rig.now()) @ footprint
    rig.wait(lambda: np.allclose(rig.transform("map", "b/odom"), b.origin, atol=0.3))
    rig.poses.clear()
    rig.wait(tracks(rig, "b", b, tolerance=0.3))


def test_initialpose_moves_a_robot_and_unstamped_odometry_counts_as_now(rig):
    rig.start("a", "se2", odometry_topic="odom", odom_frame="wheels", initial_pose=[0, 0, 0])
    rig.repeat("/a/odom", odometry("odom", "base_link", matrix(5, 5, yaw=1)))
    rig.wait_for_pose("a", np.eye(4))
    rig.repeat("/a/initialpose", with_covariance("map", START, np.zeros(36)), period=0.5)
    rig.wait_for_pose("a", START, 1e-3)
    assert rig.poses["a"].header.stamp.sec > 0
    expected = START @ inv(matrix(5, 5, yaw=1))
    rig.wait(lambda: np.allclose(rig.transform("map", "wheels"), expected, atol=1e-2))


def test_missing_odometry_and_a_wrong_clock_are_reported(rig):
    rig.start("a", "se2", odometry_topic="odom", landmarks=["door=1,0,0"], absolute_topics=["fix"])
    rig.start("b", "se2", odometry_topic="odom", initial_pose=[0, 0, 0])
    Wheels(rig, "a", START, 0.0)
    rig.repeat("/a/fix", pose_stamped("map", START, stamp=Time(seconds=5).to_msg()), period=0.3)
    rig.wait(lambda: rig.says("a", "no odometry at their stamps"))
    assert int(rig.value("a", "unmatched readings")) > 0
    rig.wait(lambda: rig.says("b", "no odometry on /b/odom"))
    assert not rig.poses and not rig.tf


def test_a_saved_pose_is_resumed_only_if_the_robot_has_not_driven(rig, tmp_path):
    path, reading = tmp_path / "state.json", matrix(7, 2, yaw=-1)
    common = {"odometry_topic": "odom", "state_file": str(path), "id": "robot"}
    rig.start("first", "se2", initial_pose=[3, 1, 3], fleet="first", **common)
    rig.repeat("/first/odom", odometry("odom", "base", reading))
    rig.wait(path.exists)
    assert np.allclose(json.loads(path.read_text())["estimate"], [3, 1, 3])
    lives = {"restarted": np.eye(4), "continued": reading, "drove": matrix(9, 2, yaw=-1)}
    for name, pose in lives.items():
        copy = tmp_path / name
        copy.write_text(path.read_text())
        values = common | {"state_file": str(copy), "initial_pose": [-1, 0, 0]}
        rig.start(name, "se2", fleet=name, **values)
        rig.repeat(f"/{name}/odom", odometry("odom", "base", pose))
    rig.wait_for_pose("restarted", START)
    rig.wait_for_pose("continued", START)
    assert rig.poses["restarted"].pose.covariance[0] == pytest.approx(0.25, rel=0.01)
    rig.wait_for_pose("drove", matrix(-1))
    rig.wait(lambda: rig.says("robot", "the robot has driven since it was saved"))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_robot_outlives_extreme_readings_and_never_publishes_nan(rig):
    rng, poses = np.random.default_rng(0), []
    rig.start("a", "se3", odometry_topic="odom", absolute_topics=["fix"], robust=False, rate=100.0)
    rig.node.create_subscription(PoseWithCovarianceStamped, "/a/pose", poses.append, 100)
    Wheels(rig, "a", START, 0.5)

    def extreme():
        pose = matrix(*rng.choice([1, -9e6, 5e7], 3), *rng.uniform(-3, 3, 3))
        return with_covariance("map", pose, np.diag(rng.choice([1e-29, 1, 1e99, 1e308], 6)))

    rig.repeat("/a/fix", extreme, period=0.02)
    rig.wait(lambda: len(poses) > 60)
    for message in poses:
        assert np.isfinite(read(message.pose.pose.position, message.pose.pose.orientation)).all()
        assert np.isfinite(message.pose.covariance).all()
