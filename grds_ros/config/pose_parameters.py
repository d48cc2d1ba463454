"""The parameters that only an estimator of a pose has."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from grds_ros.config.names import token
from grds_ros.config.parameter import (
    Check,
    Parameter,
    Values,
    flag,
    number,
    numbers,
    one_of,
    table,
    text,
    texts,
    topic_name,
    within,
)
from grds_ros.errors import InputError
from grds_ros.frontend.poses.settings import MAX_WINDOW, PoseSettings
from grds_ros.geometry.checks import MAX_VALUE
from grds_ros.geometry.names import space_named
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.se3 import SE3
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import check_id

MAX_ENTRIES = 1000
_POSE = "[x, y, yaw], [x, y, z, roll, pitch, yaw] or [x, y, z, qx, qy, qz, qw]"
_FRAMES = "base_frame", "odom_frame", "sensor_frame", "marker_frame"
_SIGMA, _DRIFT = within(1e-9, 1e9), within(0, 1e3)


def spatial_pose(values: Sequence[float]) -> Array:
    """Return (x, y, z, qx, qy, qz, qw) for a pose of 3, 6 or 7 numbers.

    Roll, pitch and yaw turn about the parent's x, y and z axes, in that order, as in URDF.

    >>> spatial_pose([0, 0, 1, -np.pi / 2, 0, -np.pi / 2]).round(3).tolist()
    [0.0, 0.0, 1.0, -0.5, 0.5, -0.5, 0.5]
    """
    space = SE3()
    within(-MAX_VALUE, MAX_VALUE)(list(values))
    if len(values) == space.size:
        return space.normalize(np.array(values))
    if len(values) == 3:
        values = [values[0], values[1], 0.0, 0.0, 0.0, values[2]]
    if len(values) != 6:
        raise InputError(f"it has {len(values)} numbers, but a pose is {_POSE}")
    pose = np.array([*values[:3], 0.0, 0.0, 0.0, 1.0])
    for axis in (5, 4, 3):
        pose = space.retract(pose, np.eye(6)[axis] * values[axis])
    return pose


def _pose_or_none(values: list[float]) -> None:
    if values:
        spatial_pose(values)


def _so_many(count: int, low: float, high: float) -> Check:
    def check(values: list[float]) -> None:
        if len(values) not in (0, count):
            raise InputError(f"it has {len(values)} numbers, not {count}")
        within(low, high)(values)

    return check


def _ids(names: list[str]) -> None:
    if len(names) > MAX_ENTRIES:
        raise InputError(f"it has {len(names)} entries, and the limit is {MAX_ENTRIES}")
    for name in names:
        check_id(name)


def _topic_pattern(pattern: str) -> None:
    try:
        topic_name(_topic(_topic(pattern, "{id}", "x"), "{peer}", "x"))
    except InputError:
        raise InputError(f"{pattern!r:.60} is no ROS topic name") from None


def _topic_patterns(patterns: list[str]) -> None:
    for pattern in patterns:
        _topic_pattern(pattern)


# fmt: off
POSES = table(
    Parameter("odometry_topic", text, "",
              "The topic of its nav_msgs/Odometry. Empty for a device that does not move.",
              _topic_pattern),
    Parameter("sighting_topics", texts, [],
              "Entries ID=TOPIC: where a sensor publishes the PoseStamped,"
              " PoseWithCovarianceStamped or PointStamped of a neighbour or landmark."
              " A topic with {peer} in it stands for one entry for each of them."),
    Parameter("tag_frames", texts, [],
              "Entries ID=FRAME: the frame as which a detector publishes a neighbour or landmark"
              " on TF, such as door=tag36h11:3. {peer} works as in sighting_topics."),
    Parameter("detection_topics", texts, [],
              "Topics whose messages hold the detections or ranges of many markers, each with its"
              " number.", _topic_patterns),
    Parameter("marker_ids", texts, [],
              "Entries ID=MARKER, such as door=3: whose marker or radio each of those is. An ID"
              " may have several."),
    Parameter("marker_poses", texts, [],
              "Entries MARKER=NUMBERS, such as 3=0.2,0,0: the pose of a marker of marker_ids, or"
              " of a frame of tag_frames, in its owner's base frame."),
    Parameter("range_topics", texts, [],
              "Entries ID=TOPIC: where a radio publishes its sensor_msgs/Range to a neighbour or"
              " landmark. {peer} works as in sighting_topics."),
    Parameter("range_sigma", number, 0.1,
              "The standard deviation, in metres, of a radio's range that comes with none.",
              _SIGMA, live=True),
    Parameter("range_offset", numbers, [],
              "The metres by which its ranges read long, if known. If empty, it is estimated.",
              _so_many(1, -1e3, 1e3)),
    Parameter("range_scale", numbers, [],
              "The factor by which its ranges read long, if known. If empty, it is estimated.",
              _so_many(1, 1e-3, 1e4)),
    Parameter("antenna_position", numbers, [],
              "Where its radio's antenna is in the base frame: [x, y, z]. If empty, at the frame"
              " that its ranges name, or else at the base.", _so_many(3, -1e3, 1e3)),
    Parameter("range_bearing_topic", text, "range_bearing",
              "The topic of its RangeBearing messages, or empty.", _topic_pattern),
    Parameter("absolute_topics", texts, [],
              "Topics with its own PoseStamped, PoseWithCovarianceStamped, PointStamped or"
              " Odometry in the map frame. They make it a soft anchor.", _topic_patterns),
    Parameter("landmarks", texts, [],
              "Entries ID=NUMBERS, such as door=5,0: the position or the pose in the map of a"
              " marker that runs no node. The place of an ID alone is estimated."),
    Parameter("landmark_covariances", texts, [],
              "Entries ID=NUMBERS: the covariance of a landmark's position or pose, row by row on"
              " the map's axes. Its place is then refined."),
    Parameter("map_markers", flag, False,
              "Whether each marker of detection_topics that marker_ids lacks is a landmark to"
              " estimate. Its id is its number."),
    Parameter("targets", texts, [],
              "The ids of things that move and run no node, such as a board. Fixed cameras that"
              " see one at about the same time are linked by it.", _ids),
    Parameter("initial_pose", numbers, [],
              f"Where its base is in the map at the start, if that is known: {_POSE}.",
              _pose_or_none),
    Parameter("initial_sigma", number, 0.1,
              "The standard deviation of initial_pose, in metres and in radians.", _SIGMA),
    Parameter("base_frame", text, "",
              "The frame whose pose is estimated. If empty, the odometry's child_frame_id, or"
              " the id of a device that does not move."),
    Parameter("odom_frame", text, "",
              "The child of the map frame on TF. If empty, the odometry's frame_id."),
    Parameter("sensor_frame", text, "", "The frame of the sensor that sensor_pose places."),
    Parameter("sensor_pose", numbers, [],
              "The pose of sensor_frame in the base frame. Other sensors' poses come from"
              " static TF.", _pose_or_none),
    Parameter("marker_frame", text, "",
              "The frame, in static TF, of the marker by which others see this device."),
    Parameter("marker_pose", numbers, [],
              "The pose of that marker in the base frame, instead of marker_frame. With"
              " neither, others see the base itself.", _pose_or_none),
    Parameter("calibrate", texts, [],
              "Which of sensor_pose, marker_pose and odometry are estimated as it drives.",
              lambda parts: list(map(one_of("sensor_pose", "marker_pose", "odometry"), parts))),
    Parameter("tf_topic", text, "/tf",
              "The TF topic. Static transforms are read from this name with _static added.",
              _topic_pattern),
    Parameter("publish_tf", flag, True,
              "Whether to publish map to odom on TF, or map to base for a fixed device.",
              live=True),
    Parameter("transform_tolerance", number, 0.5,
              "Seconds by which that transform is stamped into the future, as AMCL does.",
              within(0, 60), live=True),
    Parameter("position_sigma", number, 0.05,
              "The standard deviation, in metres, of a position or range that comes with none.",
              _SIGMA, live=True),
    Parameter("angle_sigma", number, 0.05,
              "The standard deviation, in radians, of an angle that comes with none.",
              _SIGMA, live=True),
    Parameter("robust", flag, PoseSettings.robust,
              "Whether wrong readings are rejected. If not, the answer is plain least squares."),
    Parameter("position_drift", number, PoseSettings.position_drift,
              "The odometry's standard error in position after one metre.", _DRIFT),
    Parameter("heading_drift", number, PoseSettings.heading_drift,
              "Its standard error in heading, in radians, after one metre.", _DRIFT),
    Parameter("turn_drift", number, PoseSettings.turn_drift,
              "Its standard error in heading after a turn of one radian.", _DRIFT),
    Parameter("odometry_scale", numbers, [],
              "The factors by which its odometry's distances and turns must be multiplied."
              " If empty, [1, 1].", _so_many(2, 0.01, 100)),
    Parameter("max_speed", number, PoseSettings.max_speed,
              "Odometry that jumps by more metres or radians a second was reset.",
              within(1e-3, 1e6)),
    Parameter("lost_after", number, PoseSettings.lost_after,
              "Seconds for which sightings must agree on another pose before it jumps there.",
              within(0.01, 1e6)),
)
# fmt: on


def check_poses(values: Values) -> None:
    """Raise InputError if an estimator's pose parameters do not go together."""
    space = space_named(values["state"])
    if not isinstance(space, PoseSpace):
        for name, parameter in POSES.items():
            if values[name] != parameter.default:
                raise InputError(f"{name}: it needs state se2 or se3, not {space.name}")
        return
    for one, other, advice in (
        ("anchor", "odometry_topic", "a moving robot takes initial_pose or absolute_topics"),
        ("anchor", "initial_pose", "an anchor's pose is known already"),
        ("marker_pose", "marker_frame", "both place the marker"),
    ):
        if values[one] and values[other]:
            raise InputError(f"{one}: it does not go with {other}: {advice}")
    for one, other in (
        ("sensor_pose", "sensor_frame"),
        ("odom_frame", "odometry_topic"),
        ("calibrate", "odometry_topic"),
        ("odometry_scale", "odometry_topic"),
    ):
        if values[one] and not values[other]:
            raise InputError(f"{one}: it needs {other}")
    for name in "tf_topic", "map_frame":
        if not values[name].strip("/"):
            raise InputError(f"{name}: it cannot be empty")
    if values["window"] > MAX_WINDOW:
        raise InputError(f"window: must be at most {MAX_WINDOW} for a pose")
    if values["map_markers"] and not values["detection_topics"]:
        raise InputError("map_markers: it needs detection_topics")
    covariances_of(values)
    if values["id"] in landmark_ids(values):
        raise InputError(f"landmarks: {values['id']!r} is this node's own id")
    for name in {values["id"], *landmark_ids(values)}.intersection(values["targets"]):
        raise InputError(f"targets: {name!r} is also a node or a landmark")


def landmark_ids(values: Values) -> list[str]:
    """Return those of all landmarks, whether their places are given or not."""
    return [(item.rpartition("=")[0] or item).strip() for item in values["landmarks"]]


def landmarks_of(values: Values) -> dict[str, Array]:
    """Return each given place: a position of 2 or 3 numbers, or a pose of 7."""
    # An id with "=" in it can have no value only if it ends in another.
    items = [item if "=" in item else f"{item}=" for item in values["landmarks"]]
    found: dict[str, Array] = {}
    for name, listed in _listed("landmarks", items).items():
        try:
            found |= {name: landmark(values["state"], listed)} if listed else {}
        except InputError as error:
            raise InputError(f"landmarks: {name!r}: {error}") from None
    return found


def covariances_of(values: Values) -> dict[str, Array]:
    """Return those of `landmark_covariances`, as matrices."""
    places, found = landmarks_of(values), {}
    for name, listed in _listed("landmark_covariances", values["landmark_covariances"]).items():
        try:
            found[name] = landmark_covariance(values["state"], places.get(name), listed)
        except InputError as error:
            raise InputError(f"landmark_covariances: {name!r}: {error}") from None
    return found


def landmark_covariance(state: str, place: Array | None, values: list[float]) -> Array:
    """Return the covariance of a position, or of a pose if the landmark has one."""
    space = space_named(state)
    assert isinstance(space, PoseSpace)
    if place is None:
        raise InputError("no landmark of that id has a place")
    within(-MAX_VALUE, MAX_VALUE)(values)
    sizes = {n * n: n for n in (space.axes, space.dim)[: 1 + (len(place) == SE3.size)]}
    if len(values) not in sizes:
        raise InputError(f"it has {len(values)} numbers, not {' or '.join(map(str, sizes))}")
    matrix = np.reshape(values, (sizes[len(values)], -1))
    rounding = 1e-3 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise InputError("it is no covariance: it must be symmetric and positive")
    return (matrix + matrix.T) / 2


def _listed(parameter: str, items: Sequence[str]) -> dict[str, list[float]]:
    """Return the numbers of each ID=NUMBERS, of which there may be none."""
    found: dict[str, list[float]] = {}
    for name, listed in entries(parameter, [f"{item}," for item in items]):
        try:
            if name in found:
                raise InputError("it is given twice")
            found[name] = numbers(re.findall(r"[^\s,\[\]]+", listed))
        except InputError as error:
            raise InputError(f"{parameter}: {name!r}: {error}") from None
    return found


def landmark(state: str, values: list[float]) -> Array:
    """Return a position or a spatial pose. Three numbers are a pose only in the plane."""
    within(-MAX_VALUE, MAX_VALUE)(values)
    size = 2 if state == "se2" else 3
    if len(values) == size:
        return np.array(values)
    if len(values) not in (3, 6, 7):
        raise InputError(f"it has {len(values)} numbers: a position has {size}, a pose 6 or 7")
    return spatial_pose(values)


def entries(name: str, items: Sequence[str]) -> list[tuple[str, str]]:
    """Return both sides of each ID=VALUE."""
    if len(items) > MAX_ENTRIES:
        raise InputError(f"{name}: it has {len(items)} entries, and the limit is {MAX_ENTRIES}")
    pairs = []
    for item in items:
        target, _, value = (part.strip() for part in item.rpartition("="))
        try:
            if not target or not value:
                raise InputError(f"expected ID=VALUE, not {item!r:.60}")
            check_id(target)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        pairs.append((target, value))
    return pairs


def filled_in(values: Values, peers: Collection[str]) -> dict[str, Any]:
    """Return checked parameters with {id} replaced, and {peer} by all that it may see."""
    own, filled = values["id"], dict(values)
    for name in _FRAMES:
        filled[name] = _frame(values[name], "{id}", own)
    for name in "odometry_topic", "range_bearing_topic", "tf_topic":
        filled[name] = _topic(values[name], "{id}", own)
    for name in "absolute_topics", "detection_topics":
        filled[name] = [_topic(each, "{id}", own) for each in values[name]]
    for name, fill in ("sighting_topics", _topic), ("range_topics", _topic), ("tag_frames", _frame):
        items = []
        for item in values[name]:
            if "{peer}" not in item:
                items.append(item)
            elif peers or values["targets"] or len(landmarks_of(values)) < len(values["landmarks"]):
                pattern, targets = item.removeprefix("{peer}="), [*peers, *landmark_ids(values)]
                targets += values["targets"]
                items += [f"{each}={fill(pattern, '{peer}', each)}" for each in targets]
            else:
                raise InputError(f"{name}: {{peer}} needs a fleet file or allowed_peers")
        pairs = [(target, fill(value, "{id}", own)) for target, value in entries(name, items)]
        filled[name] = _one_target_each(name, [pair for pair in pairs if pair[0] != own])
    return filled


def _one_target_each(name: str, pairs: list[tuple[str, str]]) -> list[str]:
    targets: dict[str, str] = {}
    for target, source in pairs:
        try:
            if targets.setdefault(source, target) != target:
                raise InputError(f"{source!r} is given for {targets[source]!r} and {target!r}")
            if name != "tag_frames":
                topic_name(source)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return [f"{target}={source}" for source, target in targets.items()]


def _frame(pattern: str, key: str, node_id: str) -> str:
    return pattern.replace(key, node_id).lstrip("/")


def _topic(pattern: str, key: str, node_id: str) -> str:
    """An id that cannot stand there in a ROS name is written as in its default namespace."""
    plain = pattern.replace(key, node_id)
    fits = re.fullmatch(r"\w+", node_id, re.ASCII) and not re.search(r"(^|/)\d", plain)
    return plain if fits else pattern.replace(key, token(node_id))
