"""From an estimator's checked parameters to its front end."""

from dataclasses import fields
from typing import TYPE_CHECKING

from grds_ros.config.parameter import Values
from grds_ros.config.parameters import prior_of, window_of
from grds_ros.config.pose_parameters import landmarks_of, spatial_pose
from grds_ros.frontend.averaging import AveragingFrontEnd
from grds_ros.frontend.base import FrontEnd
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Space

if TYPE_CHECKING:
    from grds_ros.frontend.poses.front_end import PoseFrontEnd


def front_end_of(space: Space, values: Values) -> FrontEnd:
    """Return the front end that suits the state. This is where vectors and poses part."""
    if isinstance(space, PoseSpace):
        return _pose_front_end(space, values)
    return AveragingFrontEnd(space, window_of(values), values["reading_timeout"], prior_of(values))


def _pose_front_end(space: PoseSpace, values: Values) -> "PoseFrontEnd":
    # Other nodes load none of it.
    from grds_ros.frontend.ranges.front_end import RangeFrontEnd, RangeSettings

    settings = {
        each.name: values[each.name] for each in fields(PoseSettings) if each.name in values
    }
    settings["window"] = window_of(values)
    moving = bool(values["odometry_topic"])
    ranges = RangeSettings(
        id=values["id"],
        offset=next(iter(values["range_offset"]), None),
        scale=next(iter(values["range_scale"]), None),
        antenna=values["antenna_position"] or None,
        fixed=bool(values["anchor"]) and prior_of(values) is None,
    )
    front_end = RangeFrontEnd(
        space, PoseSettings(moving=moving, lifetime=values["reading_timeout"], **settings), ranges
    )
    for name, place in landmarks_of(values).items():
        front_end.set_landmark(name, place)
    if values["marker_pose"]:
        front_end.set_marker(spatial_pose(values["marker_pose"]))
    if prior := prior_of(values):
        front_end.set_anchor(prior)
    return front_end
