"""What is mounted where on a device: the static part of TF, without tf2_ros."""

import math

from numpy.typing import ArrayLike

from grds_ros.config.parameter import Values
from grds_ros.config.pose_parameters import spatial_pose
from grds_ros.errors import Refused
from grds_ros.geometry.checks import to_pose
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.sensors.base import frame_name

MAX_FRAMES = 20_000
"""A shared /tf_static holds the frames of a whole fleet, but must not grow without end."""

MAX_DISTANCE = 1e8
"""Metres. No frame on Earth needs more, and far larger numbers leave no precision for a fit."""

FRAME_WAIT = 2.0
"""Seconds for which an observation waits for its transform: about what discovery takes."""


def check_distance(place: Array) -> None:
    """Raise if a position, or that of a pose, is absurdly far away."""
    if math.hypot(*place[:3].tolist()) > MAX_DISTANCE:
        raise Refused("absurd number", f"the position is over {MAX_DISTANCE:g} m away")


class UnknownFrame(Refused):
    """A frame that nothing places. A static transform may yet come."""

    def __init__(self, detail: str) -> None:
        super().__init__("unknown frame", detail)


class StaticTransforms:
    """A forest of static transforms, and the names of one device's frames in it.

    A device's tree ends below the map frame. So two cameras that static TF both places in the map
    do not take each other's detections for their own.
    """

    def __init__(self, values: Values) -> None:
        self.map = frame_name(values["map_frame"])
        self.odom: str = values["odom_frame"]
        self.base: str = values["base_frame"]
        """Like `odom`, empty until the first odometry if that is to name it."""
        if not self.base and not values["odometry_topic"]:
            self.base = frame_name(values["id"])
        self._sensors = {}
        if values["sensor_pose"]:
            self._sensors[values["sensor_frame"]] = spatial_pose(values["sensor_pose"])
        self._parents: dict[str, tuple[str, Array]] = {}
        self._roots: dict[str, tuple[str, Array]] = {}

    def add(self, parent: str, child: str, pose: ArrayLike) -> None:
        """Take parent←child, in place of the child's last transform, or raise InputError."""
        if not parent or not child or child in self._lineage(parent):
            raise Refused("bad frame", f"{parent!r:.60} cannot be the parent of {child!r:.60}")
        if child not in self._parents and len(self._parents) >= MAX_FRAMES:
            raise Refused("too many frames", f"there are over {MAX_FRAMES} static frames")
        self._parents[child] = parent, to_pose(pose, f"the transform to {child!r:.60}")
        self._roots.clear()

    def in_base(self, frame: str) -> Array | None:
        """Return base←frame, or None for the base itself. Raise if no static chain joins them.

        A chain may start at the sensor that the parameters place, as a camera driver's does. For
        the frames below that sensor, the parameters count for more than static TF.
        """
        if frame and frame == self.base:
            return None
        if frame in self._sensors:
            return self._sensors[frame]
        root, in_root = self.root(frame)
        starts = [(self.base, SPACE.identity()), *self._sensors.items()]
        if not self._sensors.keys().isdisjoint(self._lineage(frame)):
            starts.reverse()
        for start, in_base in starts:
            start_root, start_in_root = self.root(start)
            if frame and start_root == root:
                return SPACE.compose(in_base, SPACE.between(start_in_root, in_root))
        base = repr(self.base) if self.base else "the base"
        raise UnknownFrame(
            f"unknown frame {frame!r:.60}: neither static TF nor sensor_pose joins it to {base}"
        )

    def is_on(self, frame: str, sensor: str) -> bool:
        """Return whether a frame would move with a sensor, if `sensor_pose` placed that anew."""
        root = self.root(frame)[0]
        is_apart = root == self.root(sensor)[0] != self.root(self.base)[0]
        return is_apart or sensor in self._lineage(frame)

    def in_map(self, frame: str) -> Array | None:
        """Return map←frame, or None for the map itself. Raise if no static chain joins them."""
        if frame == self.map:
            return None
        (root, in_root), (map_root, map_in_root) = self._climb(frame), self._climb(self.map)
        if root != map_root:
            raise UnknownFrame(
                f"unknown frame {frame!r:.60}: static TF does not join it to {self.map!r}"
            )
        return SPACE.between(map_in_root, in_root)

    def root(self, frame: str) -> tuple[str, Array]:
        """Return the top of a frame's tree, short of the map, and top←frame."""
        if frame not in self._parents:
            return frame, SPACE.identity()
        if frame not in self._roots:
            self._roots[frame] = self._climb(frame, below=self.map)
        return self._roots[frame]

    def can_be_placed(self, frame: str) -> bool:
        """Return whether TF stays a tree if the map becomes a frame's parent."""
        return frame not in self._parents and frame not in self._lineage(self.map)

    def _climb(self, frame: str, below: str = "") -> tuple[str, Array]:
        pose = SPACE.identity()
        while frame in self._parents and self._parents[frame][0] != below:
            frame, step = self._parents[frame]
            pose = SPACE.compose(step, pose)
        return frame, pose

    def _lineage(self, frame: str) -> list[str]:
        lineage = [frame]
        while lineage[-1] in self._parents:
            lineage.append(self._parents[lineage[-1]][0])
        return lineage
