"""The robots, cameras and landmarks of a fleet file, as every simulator sees them.

Poses here are spatial, (x, y, z, qx, qy, qz, qw), whatever the fleet's state is.
"""

import math
from dataclasses import dataclass

import numpy as np

from grds_ros.config.fleet import Fleet, Member
from grds_ros.config.names import resolve, token
from grds_ros.config.parameter import Values
from grds_ros.config.pose_parameters import spatial_pose
from grds_ros.errors import InputError
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.sim.scene.wheels import RADIUS, Drive

MAX_DEVICES = 200
"""Each frame tests every camera against every target, so the work grows with its square."""
DEFAULT_ROUTE = np.array([[2.0, 0.0], [2.0, 2.0], [0.0, 2.0], [0.0, 0.0]])
"""A square, in the frame in which a robot starts."""


@dataclass(frozen=True, eq=False)
class Device:
    """A robot or a fixed camera."""

    member: Member
    start: Array
    """map←base."""
    mount: Array
    """base←sensor."""
    marker: Array
    """base←marker."""
    base_frame: str

    @property
    def sensor_frame(self) -> str:
        """The frame of its detections."""
        return str(self.member.parameters["sensor_frame"] or self.base_frame)

    @property
    def view_axis(self) -> int:
        """It looks along z in an optical frame, which REP 103 names so, and otherwise along x."""
        return 2 if "_optical" in self.sensor_frame else 0

    def topic(self, name: str) -> str:
        """Return the full name of a topic in its namespace."""
        return resolve(self.member.namespace, name)


@dataclass(frozen=True, eq=False)
class Robot(Device):
    """A device on wheels."""

    odom_frame: str
    radii: tuple[float, float]
    """The true radii of the left and the right wheel."""
    route: Array

    @property
    def model(self) -> str:
        """Its name in Gazebo."""
        return f"robot_{token(self.member.id)}"

    @property
    def command_topic(self) -> str:
        """Where it takes its geometry_msgs/Twist."""
        return self.topic("cmd_vel")

    @property
    def odometry_topic(self) -> str:
        """Where its wheels' nav_msgs/Odometry goes."""
        return self.topic(self.member.parameters["odometry_topic"])

    @property
    def truth_topic(self) -> str:
        """Where its true pose goes, also as nav_msgs/Odometry."""
        return self.topic("ground_truth")

    @property
    def tf_topic(self) -> str:
        """Where its odom→base transform goes."""
        return self.topic(self.member.parameters["tf_topic"])

    def drive(self) -> Drive:
        """Return its wheels, at rest at the start."""
        return Drive(PLANE.from_ros(self.start), self.radii)


@dataclass(frozen=True, eq=False)
class Scene:
    """Made by `scene_of`."""

    fleet: Fleet
    space: PoseSpace
    devices: dict[str, Device]
    robots: dict[str, Robot]
    """Those devices that move."""


def scene_of(fleet: Fleet) -> Scene:
    """Return a fleet's scene, or raise InputError if it cannot be simulated."""
    space = fleet.space
    if not isinstance(space, PoseSpace):
        raise InputError(
            f"{fleet.path}: state: robots and cameras need se2 or se3, not {space.name}"
        )
    if len(fleet.members) > MAX_DEVICES:
        raise InputError(f"{fleet.path}: at most {MAX_DEVICES} robots and cameras are simulated")
    rng = np.random.default_rng(fleet.simulation["seed"])
    devices: dict[str, Device] = {}
    for name, member in fleet.members.items():
        try:
            devices[name] = _device(member, _radii(fleet.simulation["wheel_error"], rng))
        except InputError as error:
            raise InputError(f"{fleet.path}: node {name!r}: {error}") from None
    robots = {name: each for name, each in devices.items() if isinstance(each, Robot)}
    _check_apart(fleet, robots)
    return Scene(fleet, space, devices, robots)


def _radii(error: float, rng: np.random.Generator) -> tuple[float, float]:
    """Return true radii: one too large by `error`, one too small by less. So a robot veers."""
    left, right = rng.permutation([1 + error, 1 - error * rng.random()]).tolist()
    return round(RADIUS * left, 6), round(RADIUS * right, 6)


def _device(member: Member, radii: tuple[float, float]) -> Device:
    values, name = member.parameters, token(member.id)
    known = values["anchor"] or values["initial_pose"]
    if member.truth is None and not known:
        raise InputError("it needs `truth`, its pose in the simulation")
    start = spatial_pose(known if member.truth is None else member.truth.tolist())
    placed = member, start, _placing(values, "sensor"), _placing(values, "marker")
    if not values["odometry_topic"]:
        return Device(*placed, values["base_frame"] or member.id)
    if math.hypot(*start[2:5]) > 1e-6:
        raise InputError("truth: a simulated robot stands level, at z = 0")
    route = member.route
    if route is None:
        route = PLANE.transform(PLANE.from_ros(start), DEFAULT_ROUTE)
    base_frame = values["base_frame"] or f"{name}/base_link"
    return Robot(*placed, base_frame, values["odom_frame"] or f"{name}/odom", radii, route)


def _placing(values: Values, mounting: str) -> Array:
    """Return base←sensor or base←marker, as `mounting` is "sensor" or "marker"."""
    if values[f"{mounting}_pose"]:
        return spatial_pose(values[f"{mounting}_pose"])
    if values[f"{mounting}_frame"] not in ("", values["base_frame"]):
        raise InputError(
            f"{mounting}_frame: a simulation has no static TF, so it needs {mounting}_pose"
        )
    return SPACE.identity()


def _check_apart(fleet: Fleet, robots: dict[str, Robot]) -> None:
    owners: dict[str, str] = {}
    for name, robot in robots.items():
        topics = robot.command_topic, robot.odometry_topic, robot.truth_topic
        frames = robot.base_frame, robot.odom_frame
        for used in (
            *(f"topic {topic}" for topic in topics),
            *(f"frame {frame!r} on {robot.tf_topic}" for frame in frames),
        ):
            if used in owners:
                raise InputError(
                    f"{fleet.path}: node {name!r}: its {used} is also used by {owners[used]!r}"
                )
            owners[used] = name
