"""The topics that an estimator's parameters tell it to read."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from grds_ros.config.parameter import Values
from grds_ros.config.pose_parameters import entries
from grds_ros.geometry.names import space_named
from grds_ros.geometry.poses import PoseSpace
from grds_ros.sensors import is_among, types_for


class Role(Enum):
    """What a topic's messages say."""

    DETECTION = auto()
    """Where neighbours and landmarks are, from one of this device's sensors."""
    TAGS = auto()
    """The same, on TF, which other devices' sensors may share. It serves for JOINTS too."""
    ABSOLUTE = auto()
    """Where this device is in the map."""
    INITIAL_POSE = auto()
    ODOMETRY = auto()
    STATIC_TF = auto()
    JOINTS = auto()
    """TF, which is read only if some sensor's frame is in no static transform."""


class Input(NamedTuple):
    """One topic."""

    role: Role
    topic: str
    """As the parameter has it."""
    name: str
    """In full: in the node's namespace, and remapped."""
    types: tuple[str, ...]
    """The message types that it may carry."""
    target: str | None = None
    """The id of what is seen on it, where its messages do not say."""
    expected: bool = False
    """Whether to name it while no measurement has come."""

    def takes(self, type_name: str) -> bool:
        """Return whether it may carry a type."""
        return is_among(type_name, self.types)


def inputs_of(values: Values, resolve: Callable[[str], str]) -> list[Input]:
    """Return the inputs of checked parameters. `resolve` gives a topic's full name."""
    found: list[Input] = []

    def add(role: Role, topic: str, types: tuple[str, ...], target: str | None = None) -> None:
        if topic:
            expected = role in (Role.DETECTION, Role.TAGS, Role.ABSOLUTE)
            found.append(Input(role, topic, resolve(topic), types, target, expected))

    is_pose = isinstance(space_named(values["state"]), PoseSpace)
    if is_pose:
        add(Role.STATIC_TF, values["tf_topic"] + "_static", types_for("tf_topic"))
        add(Role.INITIAL_POSE, "initialpose", ("geometry_msgs/msg/PoseWithCovarianceStamped",))
        add(Role.ODOMETRY, values["odometry_topic"], types_for("odometry_topic"))
        on_tf = Role.TAGS if values["tag_frames"] else Role.JOINTS
        add(on_tf, values["tf_topic"], types_for("tf_topic"))
        for topic in dict.fromkeys(values["detection_topics"]):
            add(Role.DETECTION, topic, types_for("detection_topics"))
        for parameter in "sighting_topics", "range_topics":
            for target, topic in entries("", values[parameter]):
                add(Role.DETECTION, topic, types_for(parameter), target)
        for topic in dict.fromkeys(values["absolute_topics"]):
            add(Role.ABSOLUTE, topic, types_for("absolute_topics"))
    # Our own topics are there by default, so silence on them is news only if there is no other.
    configured = len(found) if any(each.expected for each in found) else None
    add(Role.DETECTION, values["readings_topic"], types_for("readings_topic"))
    if is_pose:
        add(Role.DETECTION, values["range_bearing_topic"], types_for("range_bearing_topic"))
    if configured is not None:
        found[configured:] = [each._replace(expected=False) for each in found[configured:]]
    return found
