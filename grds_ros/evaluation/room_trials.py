"""Play a simulated room with carried targets, and compare the cameras with the truth."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from grds_ros.evaluation.score import sigma_of
from grds_ros.geometry.spaces import Array
from grds_ros.io.replay_log import Causes
from grds_ros.sim.replay import Held, Message, Outcome
from grds_ros.sim.scene.layout import Scene
from grds_ros.sim.world import START


class Player(Protocol):
    """A `Replay`, or the same on real nodes."""

    def play(self, messages: Iterable[Message]) -> Iterator[float]: ...
    def estimates(self) -> dict[str, Held]: ...
    def targets(self) -> dict[str, tuple[float, Held]]: ...
    def causes(self) -> Causes: ...
    def outcome(self) -> Outcome: ...


class RoomRun(NamedTuple):
    """What the fleet said, and when."""

    cameras: Mapping[str, Array]
    """Rows of (seconds, error, sigma), for the ticks at which each was healthy."""
    targets: Mapping[str, Array]
    """Rows of (seconds, x, y, z), for each pose that was published."""
    outcome: Outcome
    errors: Mapping[str, tuple[float, float]]
    """The last error and sigma of each camera that has an estimate."""


def run_room(
    scene: Scene,
    player: Player,
    messages: Iterable[Message],
    on_tick: Callable[[float], None] = lambda seconds: None,
) -> RoomRun:
    """Play the messages of a scene's cameras."""
    axes, errors = scene.space.axes, {}
    cameras: dict[str, list[list[float]]] = {name: [] for name in scene.devices}
    targets: dict[str, dict[float, list[float]]] = {name: {} for name in scene.fleet.targets}
    for now in player.play(messages):
        on_tick(now - START)
        causes = player.causes()
        for name, (state, covariance) in player.estimates().items():
            error = math.dist(state[:axes], scene.devices[name].start[:axes])
            errors[name] = error, sigma_of(covariance, axes)
            if not causes[name]:
                cameras[name].append([now - START, *errors[name]])
        for name, (stamp, held) in player.targets().items():
            targets[name][stamp] = [stamp - START, *held.state[:3]]
    return RoomRun(
        {name: np.reshape(rows, (-1, 3)) for name, rows in cameras.items()},
        {name: np.reshape(list(rows.values()), (-1, 4)) for name, rows in targets.items()},
        player.outcome(),
        errors,
    )
