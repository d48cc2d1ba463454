"""Synthetic recordings of planar robots, and ways to spoil, write and score them.

messages = drive(seed=3)                                   # A list of Recorded.
spoilt = edit(messages, "/r2/", shift_stamps(2.0))
outcome, errors = play(fleet_of(tmp_path), spoilt)         # Or write_bag(), for `grds replay`.
"""

import copy
import math
from pathlib import Path

import numpy as np
import yaml
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from grds_ros.config.fleet import read_fleet
from grds_ros.geometry.names import PLANE
from grds_ros.io.bags import Recorded
from grds_ros.sim.replay import replay
from trials.fleets import figure_of_eight

START = 1_700_000_000.0
ROBOTS = "r1", "r2", "r3"
LANDMARKS = {"door": [-4.0, 0.0, 0.0], "dock": [4.0, 1.0, 3.0]}
SIGMA = 0.03
FLEET = {
    "rate": 10,
    "odometry_topic": "odom",
    "odom_frame": "{id}/odom",
    "sighting_topics": ["seen/{peer}"],
    **dict.fromkeys(["position_sigma", "angle_sigma"], SIGMA),
    **dict.fromkeys(["position_drift", "heading_drift", "turn_drift"], 0.02),
}

TYPES = get_typestore(Stores.ROS2_JAZZY)
for file in (Path(__file__).parents[1] / "msg").glob("*.msg"):
    TYPES.register(get_types_from_msg(file.read_text(), f"grds_ros/msg/{file.stem}"))


def new(type_name, store=TYPES, **fields):
    """Return a message of any type, with zeros in the fields that are not given."""
    for name, (kind, detail) in store.fielddefs[type_name][1]:
        if name in fields:
            continue
        if kind.name == "NAME":
            fields[name] = new(detail, store)
        elif kind.name == "BASE":
            fields[name] = "" if detail[0] == "string" else 0
        else:
            (inner, of), size = detail[0], detail[1] if kind.name == "ARRAY" else 0
            numeric = inner.name == "BASE" and of[0] != "string"
            fields[name] = np.zeros(size, of[0]) if numeric else []
    return store.types[type_name](**fields)


def time_of(seconds):
    sec, nanosec = divmod(round(seconds * 1e6) * 1000, 10**9)
    return new("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)


def header(stamp, frame):
    return new("std_msgs/msg/Header", stamp=time_of(stamp), frame_id=frame)


def pose(numbers):
    """Return the geometry_msgs/Pose of (x, y, yaw) or (x, y, z, qx, qy, qz, qw)."""
    numbers = np.array(numbers, dtype=float)
    numbers = (PLANE.to_ros(numbers) if len(numbers) == 3 else numbers).tolist()
    types = TYPES.types
    return types["geometry_msgs/msg/Pose"](
        types["geometry_msgs/msg/Point"](*numbers[:3]),
        types["geometry_msgs/msg/Quaternion"](*numbers[3:]),
    )


def numbers(message):
    """Return (x, y, z, qx, qy, qz, qw) of a geometry_msgs/Pose."""
    p, q = message.position, message.orientation
    return np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w])


def recorded(time, topic, message):
    return Recorded(float(time), topic, message.__msgtype__, message)


def odometry(stamp, place, speed=0.0, turn_rate=0.0, frames=("odom", "base_link")):
    message = new(
        "nav_msgs/msg/Odometry", header=header(stamp, frames[0]), child_frame_id=frames[1]
    )
    message.pose.pose = pose(place)
    message.twist.twist.linear.x, message.twist.twist.angular.z = speed, turn_rate
    return message


def pose_stamped(stamp, frame, place):
    return new("geometry_msgs/msg/PoseStamped", header=header(stamp, frame), pose=pose(place))


def tf(stamp, *links):
    """Return a TFMessage of links (parent, child, pose)."""
    transforms = []
    for parent, child, place in links:
        each = new("geometry_msgs/msg/TransformStamped", header=header(stamp, parent))
        given = pose(place)
        each.child_frame_id, each.transform.rotation = child, given.orientation
        each.transform.translation = new("geometry_msgs/msg/Vector3", **xyz(numbers(given)))
        transforms.append(each)
    return new("tf2_msgs/msg/TFMessage", transforms=transforms)


def xyz(values):
    return dict(zip("xyz", map(float, values), strict=False))


def truth(name, time):
    """Return (x, y, yaw). Each robot drives its own figure of eight, at 0.4 to 0.9 m/s."""
    if name in LANDMARKS:
        return np.array(LANDMARKS[name])
    k = int(name[1:])
    rate = (-1) ** k * (0.2 + 0.03 * k)
    return figure_of_eight([0.5 * k - 1, k - 2, 0], 2.0 * k, rate, time - START)


def drive(seed=0, duration=20.0, robots=ROBOTS, blind=(0, 0), latency=(0.005, 0.08)):
    """Return odometry at 20 Hz and detections at 4 Hz. Only r1 sees the landmarks.

    Nobody sees anything between the two times of `blind`. `latency` is that of the odometry and
    that of the detections.
    """
    rng, found, step = np.random.default_rng(seed), [], 0.05
    for name in robots:
        place = PLANE.identity()
        targets = [*(each for each in robots if each != name), *(LANDMARKS if name == "r1" else ())]
        for k in range(round(duration / step)):
            now = START + k * step
            move = PLANE.local(truth(name, now - step), truth(name, now))
            move += rng.normal(0, FLEET["position_drift"] * math.sqrt(abs(move[0])), 3) * [1, 0, 1]
            place = PLANE.retract(place, move) if k else place
            message = odometry(now, place, move[0] / step, move[2] / step)
            found.append(recorded(now + latency[0], f"/{name}/odom", message))
            for target in targets if k % 5 == 0 and not blind[0] <= k * step < blind[1] else ():
                seen = PLANE.between(truth(name, now), truth(target, now))
                message = pose_stamped(now, "base_link", seen + rng.normal(0, SIGMA, 3))
                found.append(recorded(now + latency[1], f"/{name}/seen/{target}", message))
    return in_order(found)


def in_order(messages):
    return sorted(messages, key=lambda each: each.time)


def edit(messages, topic_part, change, since=0.0, until=math.inf):
    """Return a copy in which `change` has had each Recorded whose topic contains `topic_part`.

    It may alter the message in place, or return another Recorded, or False to drop it. `since` and
    `until` count from the first message.
    """
    found = []
    for each in messages:
        if topic_part in each.topic and since <= each.time - messages[0].time < until:
            each = each._replace(message=copy.deepcopy(each.message))
            if (changed := change(each)) is False:
                continue
            each = changed or each
        found.append(each)
    return in_order(found)


def shift_stamps(seconds):
    def change(each):
        stamp = each.message.header.stamp
        each.message.header.stamp = time_of(stamp.sec + 1e-9 * stamp.nanosec + seconds)

    return change


def write_fleet(folder, robots=ROBOTS, landmarks=LANDMARKS, nodes=None, state="se2", **estimator):
    """Write the fleet file of `drive`, with other parameters for all or for some, and name it."""
    content = {"version": 1, "state": state, "estimator": FLEET | estimator}
    content["nodes"] = {name: {} for name in robots} | (nodes or {})
    path = Path(folder) / "fleet.yaml"
    path.write_text(yaml.safe_dump(content | ({"landmarks": landmarks} if landmarks else {})))
    return path


def fleet_of(folder, **changes):
    return read_fleet(write_fleet(folder, **changes))


def play(fleet, messages, since=3.0, truth=truth):
    """Return the outcome, and each robot's position errors at the ticks from `since` seconds on."""
    errors = {name: [] for name in fleet.members}

    def score(now, estimates):
        for name, held in estimates.items() if now >= START + since else ():
            errors[name].append(math.dist(held.state[:2], truth(name, now)[:2]))

    outcome = replay(fleet, messages, score)
    return outcome, {name: np.array(each) for name, each in errors.items()}


def rms(errors):
    return math.sqrt(np.mean(np.concatenate(list(errors.values())) ** 2))


def write_bag(path, messages, storage="mcap", compression=None, store=TYPES):
    """Write a ROS 2 folder, compressed by "file" or "message"; or, for "ros1", one file."""
    if storage == "ros1":
        return _write_ros1(path, messages, compression)
    plugin = rosbag2.StoragePlugin[storage.upper()]
    writer, connections = rosbag2.Writer(path, version=9, storage_plugin=plugin), {}
    if compression:
        mode = rosbag2.CompressionMode[compression.upper()]
        writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    with writer:
        for time, topic, kind, message in messages:
            if (topic, kind) not in connections:
                connections[topic, kind] = writer.add_connection(topic, kind, typestore=store)
            raw = store.serialize_cdr(message, kind)
            writer.write(connections[topic, kind], round(time * 1e6) * 1000, raw)
    return path


def _write_ros1(path, messages, compression):
    writer, connections, noetic = rosbag1.Writer(path), {}, get_typestore(Stores.ROS1_NOETIC)
    noetic.register({k: v for k, v in TYPES.fielddefs.items() if k not in noetic.fielddefs})
    if compression:
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    with writer:
        for time, topic, kind, message in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=noetic)
            raw = TYPES.cdr_to_ros1(TYPES.serialize_cdr(message, kind), kind)
            writer.write(connections[topic], round(time * 1e6) * 1000, raw)
    return path
