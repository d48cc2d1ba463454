"""From an estimator's checked parameters to its agent."""

import os
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING

from grds_ros.agent.agent import Agent
from grds_ros.agent.settings import Settings
from grds_ros.config.parameter import Values
from grds_ros.config.parameters import knows_map, prior_of, window_of
from grds_ros.config.pose_parameters import covariances_of, landmark_ids, landmarks_of, spatial_pose
from grds_ros.frontend.averaging import AveragingFrontEnd
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.geometry.poses import PoseSpace

if TYPE_CHECKING:
    from grds_ros.agent.pose_agent import PoseAgent
    from grds_ros.mapping.mapper import Mapper


def agent_of(settings: Settings, values: Values, boot: int | None) -> Agent:
    """Return the agent that suits the state. This is where vectors and poses part."""
    space, window, lifetime = settings.space, window_of(values), values["reading_timeout"]
    if not isinstance(space, PoseSpace):
        return Agent(settings, AveragingFrontEnd(space, window, lifetime, prior_of(values)), boot)
    # Other nodes load none of these.
    from grds_ros.agent.pose_agent import PoseAgent
    from grds_ros.frontend.poses.front_end import PoseFrontEnd

    given = {each.name: values[each.name] for each in fields(PoseSettings) if each.name in values}
    given |= {name: next(iter(values[name]), None) for name in ("range_offset", "range_scale")}
    given |= {"window": window, "lifetime": lifetime, "moving": bool(values["odometry_topic"])}
    front_end = PoseFrontEnd(space, PoseSettings(**given), settings.id)
    places, uncertain = landmarks_of(values), covariances_of(values)
    for name in landmark_ids(values):
        front_end.set_landmark(name, None if name in uncertain else places.get(name))
    if values["marker_pose"]:
        front_end.set_marker(spatial_pose(values["marker_pose"]))
    if prior := prior_of(values):
        front_end.set_anchor(prior)
    return PoseAgent(settings, front_end, boot)


def mapper_of(agent: "PoseAgent", values: Values, note: Callable[[str], None]) -> "Mapper | None":
    """Return what estimates the landmarks, unless all are known."""
    places, covariances = landmarks_of(values), covariances_of(values)
    if len(places) == len(values["landmarks"]) and not (covariances or values["map_markers"]):
        return None
    from grds_ros.mapping.landmark import Landmark
    from grds_ros.mapping.mapper import Mapper

    saved = {name: Landmark(places[name], each) for name, each in covariances.items()}
    path = values["state_file"] and os.path.expanduser(values["state_file"]) + ".map"
    return Mapper(agent, saved, values["expect_anchor"] or knows_map(values), path, note)
