"""The saved state of a robot: where its base was, and what its odometry read there."""

import numpy as np

from grds_ros.core.spaces import Array
from grds_ros.files.saved_state import SavedState
from grds_ros.nodes.reporter import Reporter
from grds_ros.nodes.state_keeper import StateKeeper
from grds_ros.protocol.agent import Agent
from grds_ros.protocol.frames import ANCHORS_FRAME
from grds_ros.protocol.poses import sightings
from grds_ros.protocol.poses.sensing import PoseSensing

STILL = 0.1
"""Odometry that differs by fewer metres and radians shows that the robot has not driven."""
RESUMED_SIGMA = 0.5
"""In metres and radians: the robot may have been pushed while it was off."""


class RobotKeeper(StateKeeper):
    """map←odom means nothing once the odometry has restarted, so it is not what is saved."""

    def __init__(self, path: str, agent: Agent, reporter: Reporter, sensing: PoseSensing) -> None:
        self._sensing = sensing
        self._found: SavedState | None = None
        super().__init__(path, agent, reporter)

    def resume(self, odometry: Array) -> bool:
        """Go on from the saved pose if the first odometry reads zero, or what it read then."""
        found, space = self._found, self._sensing.space
        if found is None:
            return False
        earlier = [space.identity(), *([] if found.odometry is None else [found.odometry])]
        if all(np.abs(space.local(pose, odometry)).max() > STILL for pose in earlier):
            self._reporter.note(
                f"{self._path} is not used: the robot has driven since it was saved"
            )
            return False
        if found.frame.id == ANCHORS_FRAME:
            self._sensing.set_initial_pose(sightings.pose(found.estimate, sigma=RESUMED_SIGMA))
        else:
            self._agent.resume(space.compose(found.estimate, space.inverse(odometry)), found.frame)
        return True

    def _state(self) -> SavedState | None:
        agent, sensing = self._agent, self._sensing
        if agent.estimate is None:
            return None
        base = sensing.base_pose(agent.estimate, agent.covariance)
        if base is None:
            return None
        odometry = sensing.space.between(sensing.map_to_odom(agent.estimate), base[0])
        return SavedState(base[0], agent.frame, odometry)

    def _take(self, state: SavedState) -> None:
        self._found = state
