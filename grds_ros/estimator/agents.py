"""From an estimator's checked parameters to its agent."""

from dataclasses import fields

from grds_ros.agent.agent import Agent
from grds_ros.agent.settings import Settings
from grds_ros.config.parameter import Values
from grds_ros.config.parameters import prior_of, window_of
from grds_ros.config.pose_parameters import landmarks_of, spatial_pose
from grds_ros.frontend.averaging import AveragingFrontEnd
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.geometry.poses import PoseSpace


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
    for name, place in landmarks_of(values).items():
        front_end.set_landmark(name, place)
    if values["marker_pose"]:
        front_end.set_marker(spatial_pose(values["marker_pose"]))
    if prior := prior_of(values):
        front_end.set_anchor(prior)
    return PoseAgent(settings, front_end, boot)
