"""From an estimator's checked parameters to the sensing of its pose, with or without ROS."""

from dataclasses import fields

from grds_ros.core.poses import PoseSpace
from grds_ros.files.parameter import Values
from grds_ros.files.parameters import prior_of, window_of
from grds_ros.files.pose_parameters import landmarks_of, spatial_pose
from grds_ros.protocol.poses import sightings
from grds_ros.protocol.poses.sensing import PoseSensing
from grds_ros.protocol.poses.settings import PoseSettings


def pose_sensing(space: PoseSpace, values: Values) -> PoseSensing:
    """Return the sensing that an estimator's parameters describe."""
    settings = {
        each.name: values[each.name] for each in fields(PoseSettings) if each.name in values
    }
    settings["window"] = window_of(values)
    moving = bool(values["odometry_topic"])
    sensing = PoseSensing(
        space, PoseSettings(moving=moving, lifetime=values["reading_timeout"], **settings)
    )
    for name, place in landmarks_of(values).items():
        sensing.set_landmark(name, **{"position" if len(place) <= 3 else "pose": place})
    if values["marker_pose"]:
        sensing.set_marker(spatial_pose(values["marker_pose"]))
    if prior := prior_of(values):
        sensing.set_anchor(prior)
    return sensing


def set_initial_pose(sensing: PoseSensing, values: Values) -> None:
    """Give the sensing `initial_pose`, if there is one."""
    if values["initial_pose"]:
        pose = spatial_pose(values["initial_pose"])
        sensing.set_initial_pose(sightings.pose(pose, sigma=values["initial_sigma"]))
