"""One node's part in the map: it records keyframes, solves all, and tells its window the result."""

import math
from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from grds_ros.agent.pose_agent import PoseAgent
from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Array
from grds_ros.graph.frames import ANCHORS_FRAME
from grds_ros.mapping.archive import Archive
from grds_ros.mapping.atlas import Atlas, root_among
from grds_ros.mapping.keyframe import Keyframe, Sightings
from grds_ros.mapping.landmark import Landmark
from grds_ros.mapping.merging import pose_row
from grds_ros.mapping.recorder import SPANS, Draft, Recorder
from grds_ros.smoother.draws import DRAWS
from grds_ros.smoother.summary import Mapped

PERIOD = 1.0
"""Seconds between two updates of the map's newest part."""
ROWS_A_SECOND = 400
"""The whole is solved less often as it grows, to take only a few per cent of a core."""
HASTE = 5
"""Both are done so many times more often to close a loop, or to catch up with the fleet."""
PATIENCE = 1.4
"""Seconds for which a robot's verdict waits for the map to take in readings that close a loop."""
AUTHORS_A_SECOND = 2**20


class Mapper:
    """Call `tick` after each of the agent's, and carry `archive`'s messages.

    `saved` are the landmarks of an earlier map. With `is_surveyed`, anchors or landmarks give the
    map its frame. The keyframes are kept in the file `path`, unless that is empty.
    """

    def __init__(
        self,
        agent: PoseAgent,
        saved: Mapping[str, Landmark],
        is_surveyed: bool,
        path: str,
        note: Callable[[str], None],
    ) -> None:
        self._agent, self._front_end = agent, agent.front_end
        self._space, self._saved, self._is_surveyed = agent.front_end.space, saved, is_surveyed
        self._is_still = not self._front_end.settings.moving
        self.archive = Archive(self._space, agent.boot, path, note)
        self.revision = 0
        """Counts the changes of the map."""
        self._recorder = Recorder(self._space, self._is_still)
        self._atlas = Atlas(self._space, saved, None)
        self._author = self._taken = self._segments = 0
        self._solved_at = self._updated_at = self._closed_at = -math.inf
        self._is_urgent = self._is_tied = self._was_settled = False
        self._jumps, self._resets, self._note = 0, self._front_end.matcher.reset_count, note
        self._front_end.listeners.append(self._recorder.see)

    def tick(self, now: float) -> None:
        """Close a keyframe and solve the map, if those are due."""
        seconds, recorder = self._front_end.matcher.seconds, self._recorder
        self._watch_for_jumps()
        recorder.drive(self._front_end.matcher.odometry.drift())
        age = seconds - min(recorder.times, default=seconds)
        misfits = self._misfits() if age >= SPANS[0] else set()
        if misfits or recorder.is_due(age):
            self._close(now, age, misfits)
        self._take_keyframes()
        self._solve_if_due(seconds)
        untaken = [self._closed_at] * self._is_urgent + recorder.times
        since = max(min(untaken, default=seconds), seconds - PATIENCE)
        self._front_end.smoother.unmapped_since = since

    def landmarks(self) -> dict[str, Landmark]:
        """Return the estimated landmarks that have one place."""
        return {
            name: self._atlas.describe(at) for name, at in sorted(self._atlas.landmarks.items())
        }

    def warnings(self) -> list[str]:
        """Name the ids that have several places."""
        poses, axes = self._atlas.graph.poses, self._space.axes
        return [
            f"landmark {name!r} is left out, since it was moved or its id is on several tags: it is"
            f" seen at {' and '.join(_spoken(poses[tag, :axes]) for tag in sorted(tags))}"
            for name, tags in sorted(self._atlas.contested.items())
        ]

    def _watch_for_jumps(self) -> None:
        """A node that had settled on its pose, and then takes another, was carried there."""
        localiser = self._front_end.localiser
        resets = self._front_end.matcher.reset_count
        if resets != self._resets or (localiser.jumps != self._jumps and self._was_settled):
            self._recorder.interrupt()
            self._segments += 1
            self._was_settled = False
        self._jumps, self._resets = localiser.jumps, resets
        self._was_settled |= self._is_placed and not localiser.is_new

    @property
    def _is_placed(self) -> bool:
        return self._agent.frame.id == ANCHORS_FRAME and not self._front_end.localiser.open

    def _misfits(self) -> set[str]:
        """Return the landmarks of which the estimate rejects most of the waiting readings."""
        smoother = self._front_end.smoother
        if (system := smoother.system) is None:
            return set()
        waiting = (system.others.slots == 0) & (system.rows.time >= min(self._recorder.times))
        votes: Counter[int] = Counter(system.rows.sources[waiting & ~system.fit.inliers].tolist())
        votes.subtract(system.rows.sources[waiting & system.fit.inliers].tolist())
        return {smoother.readings.sources[k].label for k, count in votes.items() if count > 1}

    def _close(self, now: float, age: float, misfits: set[str]) -> None:
        agent, recorder, began = self._agent, self._recorder, min(self._recorder.times)
        to_map = agent.estimate if self._is_placed else None
        draft = recorder.close(age, misfits, to_map, f"{agent.boot % 2**32:x}.{self._segments}:")
        for kept, follows, covariance in recorder.select(draft) if draft else ():
            if not self._author:
                newest = max(self.archive.by_author, default=0) // AUTHORS_A_SECOND + 1
                self._author = max(int(now), newest) * AUTHORS_A_SECOND
                self._author += agent.boot % AUTHORS_A_SECOND
            self._is_tied &= follows
            number = len(self.archive.by_author.get(self._author, ()))
            head = self._author, number, follows, self._is_surveyed, kept.cell, kept.span
            tail = kept.at.pose, sum(kept.at.variances), covariance, self._tied(kept)
            try:
                self.archive.add(Keyframe(*head, *tail))
            except InputError:
                self._note("some readings were too extreme to be mapped")
                recorder.interrupt()
            if misfits and not self._is_urgent:
                self._is_urgent, self._closed_at = True, began

    def _tied(self, draft: Draft) -> Sightings:
        """Add where the node is, if only it knows: as an anchor, or from its neighbours."""
        agent, space = self._agent, self._space
        is_anchor = agent.settings.fixed is not None
        is_stranded = self._recorder.length > 2 and not self._atlas.has_placed(self._author)
        is_sure = self._is_placed and not (agent.is_new or agent.doubted or self._atlas.is_behind)
        stated = agent.stated()
        if self._is_tied or not stated or not (is_anchor or (is_sure and is_stranded)):
            return draft.seen
        assert agent.estimate is not None
        self._is_tied, pose = True, space.compose(agent.estimate, draft.at.pose)
        back = space.inverse_adjoint(space.between(stated[0], pose))
        row = pose_row(space, pose, back @ stated[1] @ back.T * (not is_anchor), of_self=True)
        return draft.seen.then(Sightings.of(row, "map"))

    def _take_keyframes(self) -> None:
        keyframes = self.archive.keyframes
        if self._taken == len(keyframes):
            return
        for keyframe in keyframes[self._taken :]:
            self._recorder.know(keyframe)
        root = root_among([own[0] for own in self.archive.by_author.values()], self._is_surveyed)
        if root != self._atlas.root:
            if self._atlas.landmarks:  # Its pose was in the former frame.
                self._agent.reset()
                self._was_settled = False
            self._atlas, self._taken = Atlas(self._space, self._saved, root), 0
            self._agent.tracker.take_map({})
        for keyframe in keyframes[self._taken :]:
            self._atlas.add(keyframe)
        self._taken = len(keyframes)

    def _solve_if_due(self, seconds: float) -> None:
        atlas, graph = self._atlas, self._atlas.graph
        haste = HASTE if self._is_urgent or atlas.is_behind or not atlas.landmarks else 1
        wait = len(graph.rows) / ROWS_A_SECOND / haste ** (1 + self._is_urgent)
        whole = seconds - self._solved_at >= wait
        if seconds - self._updated_at < PERIOD / haste - 1e-3:
            return
        if not (atlas.is_busy or (whole and not atlas.is_solved)):
            return
        atlas.update(whole)
        self._updated_at = seconds
        if whole:
            self._solved_at, self._is_urgent = seconds, self._is_urgent and not atlas.is_solved
        self.revision += 1
        poses, errors = graph.poses.copy(), graph.errors[..., :DRAWS].copy()
        mapped = {name: Mapped(poses[at], errors[at]) for name, at in atlas.landmarks.items()}
        self._agent.tracker.take_map(mapped)


def _spoken(position: Array) -> str:
    return f"({', '.join(f'{x + 0.0:g}' for x in np.round(position, 1).tolist())})"
