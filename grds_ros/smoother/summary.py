"""What a node tells its neighbours of its window, as two lists of numbers.

Each list begins with a tag, so that a neighbour uses draws only with the keyframes that they belong
to. Differences along the window are small, and are rounded to half precision, which packets then
send in two bytes each.
"""

from typing import NamedTuple

import numpy as np

from grds_ros.errors import Refused
from grds_ros.geometry.checks import MAX_STATE, Floats, check_numbers, rounded
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.smoother.calibration import RADIO, Advice, Mountings
from grds_ros.smoother.draws import DRAWS, KNOTS, knots_of
from grds_ros.smoother.factors import STILL
from grds_ros.smoother.window import MAX_KEYFRAMES, Track, Window


class Tag(NamedTuple):
    """It changes whenever a window moves as a whole."""

    frame: float
    """The low bits of its id."""
    jumps: float
    epoch: float
    """The last whose correction was applied."""

    @classmethod
    def of(cls, frame: int, jumps: float, epoch: float) -> "Tag":
        """Return it in numbers that take few bytes."""
        return cls(frame % 2**24, jumps % 2**11, epoch % 2**11)


class State(NamedTuple):
    """How far a node's pose can be built on."""

    depth: float
    """How far it is from the map: see `integrity.route`. Of two nodes the lower is the surer."""
    is_new: float
    doubted: float
    spread: float
    """0, unless its pose is still open. Then it is the metres within which it may lie."""


_HEAD = len(Tag._fields) + len(State._fields) + 2


class Summary:
    """A neighbour's window. Without keyframes, its one pose is the estimate that it broadcasts."""

    def __init__(self, space: PoseSpace, numbers: Floats) -> None:
        """Raise InputError unless the numbers are what `summarise` gives."""
        fixed = _HEAD + 5 + space.axes + space.size
        count = min(max(len(numbers) - fixed, 0) // (space.dim + 1), MAX_KEYFRAMES - 1)
        length = _HEAD if len(numbers) == _HEAD else fixed + count * (space.dim + 1)
        check_numbers("its window", numbers, length, MAX_STATE)
        self.tag, self.state = Tag(*numbers[:3]), State(*numbers[3:7])
        flat = np.array(numbers)
        self.bias = flat[7:9]
        self.has_keyframes = length > _HEAD
        self.since, self.mix, self.drifts = STILL, np.zeros(2), np.array([STILL])
        self.origin, self.head = np.zeros(space.axes), space.identity()
        self.steps = np.zeros((count + 1, space.dim))
        """Each keyframe is `head`, moved by its step on the left about `origin`."""
        if self.has_keyframes:
            self.since, newest, span = numbers[_HEAD : _HEAD + 3]
            self.mix, self.origin = (
                flat[_HEAD + 3 : _HEAD + 5],
                flat[_HEAD + 5 : fixed - space.size],
            )
            self.head = space.normalize(flat[fixed - space.size : fixed])
            older = flat[fixed:].reshape(count, space.dim + 1)
            self.steps[:-1], self.drifts = (
                older[:, 1:],
                np.append(newest - span * older[:, 0], newest),
            )
            if min(self.mix) < 0:
                raise Refused("bad motion", "its odometry has a negative variance")


def summarise(window: Window, tag: Tag, state: State, with_keyframes: bool) -> list[float]:
    """Return the numbers of a `Summary`."""
    head = [*map(float, (*tag, *state)), *rounded(window.bias[:RADIO], np.float32).tolist()]
    if not with_keyframes:
        return head
    poses, drifts, mix = window.track()
    span = float(np.float32(drifts[-1] - drifts[0]))
    steps = window.space.local_left(poses[-1], poses[:-1], window.origin)
    older = rounded(np.column_stack([(drifts[-1] - drifts[:-1]) / span, steps]), np.float16)
    parts = [window.since, drifts[-1], span], rounded(mix, np.float16), window.origin, poses[-1]
    return head + np.concatenate([*parts, older.ravel()]).tolist()


class Draws:
    """A neighbour's draws of its error, at its knots."""

    def __init__(self, space: PoseSpace, numbers: Floats) -> None:
        """Raise InputError unless the numbers are what `summarise_draws` gives."""
        start, block = len(Tag._fields) + space.axes, space.dim * DRAWS
        count = min(max((len(numbers) - start - 2 * DRAWS) // block, 1), KNOTS)
        check_numbers("its draws", numbers, start + 2 * DRAWS + count * block, MAX_STATE)
        flat = np.array(numbers)
        self.tag, self.origin = Tag(*numbers[:3]), flat[3:start]
        self.bias = flat[start : start + 2 * DRAWS].reshape(2, DRAWS)
        self.knots = flat[start + 2 * DRAWS :].reshape(count, space.dim, DRAWS)
        self.knots[:-1] += self.knots[-1]


def summarise_draws(window: Window, tag: Tag, ranges: bool) -> list[float]:
    """Return the numbers of `Draws`. Those of the bias are zero, unless it has `ranges`."""
    knots = window.errors[knots_of(len(window), min(len(window), KNOTS))[0]]
    parts = ranges * window.bias_errors[:RADIO], knots[:-1] - knots[-1], knots[-1]
    numbers = rounded(np.concatenate([each.ravel() for each in parts]), np.float16)
    return np.concatenate([tag, window.origin, numbers]).tolist()


class Neighbour(NamedTuple):
    """All that a smoother knows of a neighbour."""

    frame: int
    summary: Summary
    draws: Draws
    head: Array
    """Its newest keyframe."""
    mountings: Mountings | None = None
    advice: Advice | None = None
    """On this node's mountings."""

    @property
    def state(self) -> State:
        """That of its summary."""
        return self.summary.state


class Mapped(NamedTuple):
    """A landmark whose place is estimated. A window holds it where the map has it."""

    pose: Array
    draws: Array
    """(dim, K) of its error, on its own axes."""


def tracks_of(space: PoseSpace, neighbours: list[Neighbour]) -> list[Track]:
    """Return the keyframes of all neighbours, which are unpacked in one go."""
    if not neighbours:
        return []
    counts = [len(each.summary.drifts) for each in neighbours]
    poses = np.repeat([each.head for each in neighbours], counts, axis=0)
    if max(counts) > 1:
        origins = np.repeat([each.summary.origin for each in neighbours], counts, axis=0)
        steps = np.concatenate([each.summary.steps for each in neighbours])
        poses = space.retract_left(poses, steps, origins)
    ends = np.cumsum(counts).tolist()
    return [
        Track(poses[end - count : end], each.summary.drifts, each.summary.mix)
        for each, end, count in zip(neighbours, ends, counts, strict=True)
    ]
