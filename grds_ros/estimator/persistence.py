"""Save an estimator's estimate now and then, and resume from it."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from grds_ros.agent.agent import Agent
from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array
from grds_ros.graph.frames import ANCHORS_FRAME
from grds_ros.io.saved_state import SavedState, read_state, set_aside, write_state
from grds_ros.measurements.pose import RelativePose

if TYPE_CHECKING:
    from grds_ros.frontend.poses.front_end import PoseFrontEnd

SAVE_PERIOD = 5.0
"""Seconds between two writes at the most."""

STILL = 0.1
"""Odometry that differs by fewer metres and radians shows that the robot has not driven."""

RESUMED_SIGMA = 0.5
"""In metres and radians: the robot may have been pushed while it was off."""


class Persistence:
    """Does nothing if `path` is empty. Trouble with the file goes to `note`, and stops nothing."""

    def __init__(self, path: str, agent: Agent, note: Callable[[str], None]) -> None:
        self._path = os.path.expanduser(path)
        self._agent = agent
        self._note = note
        self._saved: object = None
        self._saved_at = -math.inf
        if self._path and os.path.exists(self._path):
            self._resume()

    def tick(self) -> None:
        """Save, if it is time."""
        if self._path and time.monotonic() - self._saved_at >= SAVE_PERIOD:
            self.save()

    def save(self) -> None:
        """Save, unless the file holds this estimate already: flash memory wears."""
        agent, state = self._agent, self._state()
        if not self._path or state is None:
            return
        self._saved_at = time.monotonic()
        content = state.estimate.tobytes(), state.frame.rank()
        if content != self._saved:
            try:
                write_state(self._path, agent.settings.id, agent.settings.space, state)
                self._saved = content
            except InputError as error:
                self._note(str(error))

    def clear(self) -> None:
        """Remove the file."""
        self._saved = None
        with suppress(OSError):
            os.remove(self._path)

    def _state(self) -> SavedState | None:
        agent = self._agent
        return None if agent.estimate is None else SavedState(agent.estimate, agent.frame)

    def _take(self, state: SavedState) -> None:
        self._agent.resume(state.estimate, state.frame)

    def _resume(self) -> None:
        settings = self._agent.settings
        if not os.path.isfile(self._path):
            raise InputError(f"parameter state_file: {self._path} is not a regular file")
        try:
            self._take(read_state(self._path, settings.id, settings.space))
        except InputError as error:
            try:
                self._note(f"{error}; it is set aside as {set_aside(self._path)}")
            except InputError as failure:
                self._note(f"{error}; {failure}; nothing will be saved")
                self._path = ""


class RobotPersistence(Persistence):
    """map←odom means nothing once the odometry has restarted, so it is not what is saved."""

    def __init__(
        self, path: str, agent: Agent, note: Callable[[str], None], front_end: "PoseFrontEnd"
    ) -> None:
        self._front_end = front_end
        self._found: SavedState | None = None
        super().__init__(path, agent, note)

    def resume(self, odometry: Array) -> bool:
        """Go on from the saved pose if the first odometry reads zero, or what it read then."""
        found, space = self._found, self._front_end.space
        if found is None:
            return False
        earlier = [space.identity(), *([] if found.odometry is None else [found.odometry])]
        if all(np.abs(space.local(pose, odometry)).max() > STILL for pose in earlier):
            self._note(f"{self._path} is not used: the robot has driven since it was saved")
            return False
        if found.frame.id == ANCHORS_FRAME:
            self._front_end.set_initial_pose(RelativePose.of(found.estimate, sigma=RESUMED_SIGMA))
        else:
            followed = space.compose(self._front_end.matcher.odometry.offset, odometry)
            self._agent.resume(space.compose(found.estimate, space.inverse(followed)), found.frame)
        return True

    def _state(self) -> SavedState | None:
        agent, front_end = self._agent, self._front_end
        if agent.estimate is None:
            return None
        base = agent.stated()
        if base is None:
            return None
        odometry = front_end.space.between(front_end.map_to_odom(agent.estimate), base[0])
        return SavedState(base[0], agent.frame, odometry)

    def _take(self, state: SavedState) -> None:
        self._found = state
