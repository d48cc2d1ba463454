"""The parameters of the trajectory node. Those that it shares with the estimator mean the same."""

from dataclasses import replace

from grds_ros.config.parameter import (
    Parameter,
    flag,
    keyword,
    number,
    one_of,
    table,
    text,
    texts,
    topic_name,
    whole,
    within,
)
from grds_ros.config.parameters import ESTIMATOR

_SHARED = (
    "id",
    "fleet",
    "timeout",
    "allowed_peers",
    "state_file",
    "map_frame",
    "publish_tf",
    "transform_tolerance",
    "position_sigma",
    "angle_sigma",
)


def _topic_names(names: list[str]) -> None:
    for name in names:
        topic_name(name)


# fmt: off
TRAJECTORY = table(
    *(replace(ESTIMATOR[name], live=False) for name in _SHARED),
    Parameter("state", keyword, "se3", "The kind of pose: se2 or se3.", one_of("se2", "se3")),
    Parameter("rate", number, 10.0, "Rounds a second.", within(0.01, 1000)),
    Parameter("pose_graph_topics", texts, ["pose_graph"],
              "Topics of grds_ros/PoseGraph.", _topic_names),
    Parameter("pose_graph_tools_topics", texts, [],
              "Topics of pose_graph_tools_msgs/PoseGraph.", _topic_names),
    Parameter("robot_ids", texts, [],
              "The ids of its robots 0, 1, and so on. If empty, an id is the robot's number."),
    Parameter("robust", flag, True, "Whether false loop closures are rejected."),
    Parameter("tolerance", number, 1e-3,
              "Sweeps stop once no pose moves by more than this, in metres or radians.",
              within(0, 1e6)),
    Parameter("odom_frame", text, "odom", "The frame of the keyframes' odometry."),
    Parameter("tf_topic", text, "/tf", "Where map to odom is published.", topic_name),
    Parameter("rounds", whole, -1,
              "Unless it is -1, the node stops after so many rounds. For experiments.",
              within(-1, 1e9)),
)
# fmt: on
