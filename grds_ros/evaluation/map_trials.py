"""Map a simulated world whose landmarks are withheld, and compare the result with the truth."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grds_ros.config.fleet import Fleet
from grds_ros.evaluation.room_trials import Player
from grds_ros.evaluation.score import sigma_of
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.sim.replay import Message, Outcome
from grds_ros.sim.world import START, Path


class MapRun(NamedTuple):
    """What the fleet said."""

    robots: dict[str, Array]
    """Rows of (seconds, error, sigma, x, y), for the ticks at which each was healthy."""
    landmarks: dict[str, tuple[float, float]]
    """The last error and sigma of each that was estimated."""
    outcome: Outcome


def withholding(world: Fleet, kept: Collection[str]) -> Fleet:
    """Return the fleet that is told the places of only some of its landmarks."""
    members = {}
    for name, member in world.members.items():
        pairs = zip(world.landmarks, member.parameters["landmarks"], strict=False)
        listed = [entry if landmark in kept else f"{landmark}=" for landmark, entry in pairs]
        members[name] = replace(member, parameters={**member.parameters, "landmarks": listed})
    return replace(world, members=members, landmarks={n: world.landmarks[n] for n in kept})


def run_map(
    world: Fleet,
    paths: Mapping[str, Path],
    player: Player,
    messages: Iterable[Message],
    on_tick: Callable[[float], None] = lambda seconds: None,
) -> MapRun:
    """Play the messages of a `world`, which has the true places."""
    assert isinstance(world.space, PoseSpace)
    axes = world.space.axes
    rows: dict[str, list[list[float]]] = {name: [] for name in paths}
    for now in player.play(messages):
        seconds, causes = now - START, player.causes()
        on_tick(seconds)
        for name, (state, covariance) in player.estimates().items():
            if not causes[name]:
                error = math.dist(state[:axes], paths[name](seconds)[:axes])
                rows[name].append([seconds, error, sigma_of(covariance, axes), *state[:2]])
    outcome = player.outcome()
    landmarks = {
        name: (math.dist(found.place[:axes], true[:axes]), found.sigma(axes))
        for name, true in world.landmarks.items()
        if (found := outcome.landmarks.get(name)) and found.covariance.any()
    }
    robots = {name: np.reshape(each, (-1, 5)) for name, each in rows.items()}
    return MapRun(robots, landmarks, outcome)
