"""Sensors on moving joints: the last seconds of /tf, without tf2_ros."""

import bisect
import math
from collections import deque

from grds_ros.estimator.transforms import FRAME_WAIT, StaticTransforms, UnknownFrame
from grds_ros.frontend.poses.track import HISTORY, MAX_SAMPLES, REWIND
from grds_ros.geometry.checks import to_pose
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.sensors.base import Transform

MAX_JOINTS = 200
"""Frames of /tf that are followed. A robot with an arm has about 20."""


class NotYet(UnknownFrame):
    """A frame that moving joints do join to the base, only not at the stamp."""


class Joints:
    """Places a frame in the base, through static transforms and moving ones.

    It only climbs from the sensor towards the root. So a path never leads through the odometry or
    the map down to another robot, though all may share /tf.
    """

    def __init__(self, frames: StaticTransforms) -> None:
        self._frames = frames
        self._samples: dict[str, deque[Transform]] = {}

    def add(self, transform: Transform) -> None:
        """Take a transform of /tf. Its numbers are checked when they are used."""
        samples = self._samples.get(transform.child)
        if not math.isfinite(transform.stamp) or transform.child == self._frames.base:
            return
        if samples is None:
            if len(self._samples) >= MAX_JOINTS:
                del self._samples[min(self._samples, key=lambda k: self._samples[k][-1].stamp)]
            samples = self._samples[transform.child] = deque(maxlen=MAX_SAMPLES)
        elif transform.parent != samples[-1].parent or transform.stamp < samples[-1].stamp - REWIND:
            samples.clear()
        elif transform.stamp <= samples[-1].stamp and transform.stamp:
            return
        samples.append(transform)
        while samples[0].stamp < transform.stamp - HISTORY:
            samples.popleft()

    def in_base(self, frame: str, stamp: float) -> Array | None:
        """Return base←frame at a stamp, of which 0 means the newest. Or raise UnknownFrame."""
        try:
            return self._frames.in_base(frame)
        except UnknownFrame:
            if not (found := self._chain(frame)):
                raise
        pose, steps = found
        for joint, in_joint in reversed(steps):
            pose = SPACE.compose(pose, SPACE.compose(self._at(joint, stamp), in_joint))
        return pose

    def is_new(self, stamp: float) -> bool:
        """Return whether a stamp is from just before some joint was first heard."""
        firsts = (samples[0].stamp for samples in self._samples.values())
        return any(0 < first - stamp <= 2 * FRAME_WAIT for first in firsts)

    def _chain(self, frame: str) -> tuple[Array, list[tuple[str, Array]]] | None:
        """Return base←the last joint's parent, and each joint with joint←the frame below it."""
        steps: dict[str, Array] = {}
        while True:
            joint, in_joint = self._frames.root(frame)
            if joint not in self._samples or joint in steps:
                return None
            steps[joint], frame = in_joint, self._samples[joint][-1].parent
            try:
                pose = self._frames.in_base(frame)
            except UnknownFrame:
                continue
            return SPACE.identity() if pose is None else pose, list(steps.items())

    def _at(self, joint: str, stamp: float) -> Array:
        samples, name = self._samples[joint], f"the transform to {joint!r:.60}"
        if not stamp or not samples[-1].stamp:
            return to_pose(samples[-1].pose, name)
        if not samples[0].stamp <= stamp <= samples[-1].stamp:
            raise NotYet(f"TF does not have the joint {joint!r:.60} at the detection's stamp")
        index = bisect.bisect_left(samples, stamp, key=lambda each: each.stamp)
        after = to_pose(samples[index].pose, name)
        if stamp == samples[index].stamp:
            return after
        before = samples[index - 1]
        share = (samples[index].stamp - stamp) / (samples[index].stamp - before.stamp)
        return SPACE.retract(after, share * SPACE.local(after, to_pose(before.pose, name)))
