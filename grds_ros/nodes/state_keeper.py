"""Save an estimator's estimate now and then, and resume from it."""

import math
import os
import time
from contextlib import suppress

from grds_ros.core.errors import InputError
from grds_ros.files.saved_state import SavedState, read_state, set_aside, write_state
from grds_ros.nodes.reporter import Reporter
from grds_ros.protocol.agent import Agent

SAVE_PERIOD = 5.0


class StateKeeper:
    """Does nothing if `path` is empty. No trouble with the file stops the node."""

    def __init__(self, path: str, agent: Agent, reporter: Reporter) -> None:
        self._path = os.path.expanduser(path)
        self._agent = agent
        self._reporter = reporter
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
                self._reporter.note(str(error))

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
                self._reporter.note(f"{error}; it is set aside as {set_aside(self._path)}")
            except InputError as failure:
                self._reporter.note(f"{error}; {failure}; nothing will be saved")
                self._path = ""
