"""Play the same messages through a fleet and through the central filter, and score both alike."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from grds_ros.config.fleet import Fleet
from grds_ros.config.names import resolve
from grds_ros.estimator.inputs import Role, inputs_of
from grds_ros.evaluation.score import Score, align, associate, score, sigma_of
from grds_ros.geometry.names import PLANE
from grds_ros.geometry.spaces import Array
from grds_ros.io.bags import Recorded
from grds_ros.sensors import adapter_for
from grds_ros.sim.replay import Replay
from trials.central import CentralFilter

Truth = Mapping[str, Array]
"""By id, rows of a time and a position, as `read_truth` gives them."""

STARTING = 5.0
"""Seconds for which a sound node may be unhealthy at first."""
FIRST_STRETCH = 1.0
"""Metres of a path that show which way a robot faced at its start."""


class Result(NamedTuple):
    """Of all nodes that have a truth, over the ticks that count."""

    score: Score
    unhealthy: float
    """The share of their ticks after STARTING on which they were unhealthy or had no estimate."""
    seconds: float
    """CPU time of the whole run, less that of scoring it."""


def scored(
    player: Replay | CentralFilter,
    messages: Iterable[Recorded],
    truth: Truth,
    since: float = 0.0,
    aligned: bool = False,
) -> Result:
    """Score each tick from `since` seconds on. If `aligned`, the fleet has a frame of its own."""
    axes = next(iter(truth.values())).shape[1] - 1
    rows: dict[str, list[list[float]]] = {name: [] for name in truth}
    ticks: list[float] = []
    first, seconds, resumed = math.inf, 0.0, time.process_time()
    for now in player.play(messages):
        seconds += time.process_time() - resumed
        first = min(first, now)
        if now >= first + since:
            ticks.append(now)
            for name, (state, covariance) in player.estimates().items():
                if name in rows:
                    sigma = sigma_of(covariance, axes)
                    rows[name].append([now, sigma, _is_healthy(player, name), *state[:axes]])
        resumed = time.process_time()
    tables = {name: np.reshape(each, (-1, 3 + axes)) for name, each in rows.items()}
    true = np.vstack([associate(truth[name], table[:, 0]) for name, table in tables.items()])
    table = np.vstack(list(tables.values()))
    positions = align(table[:, 3:], true, mirror=True) if aligned else table[:, 3:]
    period = float(np.median(np.diff(ticks)))
    found = score(positions, true, table[:, 1], table[:, 2] > 0, period)
    due = len(truth) * sum(tick >= first + STARTING for tick in ticks)
    return Result(found, 1 - table[table[:, 0] >= first + STARTING, 2].sum() / due, seconds)


HEADING = f"{'case':28} seed error (m) central ratio sigma/error unhealthy misleading (s) CPU (s)"


def row(case: str, seed: int, fleet: Result, central: Result) -> str:
    """Return a line under HEADING."""
    own, best = fleet.score, central.score.error
    return (
        f"{case:28} {seed:4} {own.error:9.3f} {best:7.3f} {own.error / best:5.2f}"
        f" {own.sigma / own.error:11.2f} {fleet.unhealthy:9.1%} {own.misleading:14.1f}"
        f" {fleet.seconds:7.1f}"
    )


def planar_starts(fleet: Fleet, messages: Sequence[Recorded], truth: Truth) -> dict[str, Array]:
    """Return each node's first pose from true positions, by turning its odometry onto them."""
    starts = {}
    for name, rows in truth.items():
        member = fleet.members[name]
        inputs = inputs_of(member.parameters, partial(resolve, member.namespace))
        topics = {source.name for source in inputs if source.role is Role.ODOMETRY}
        own = (each for each in messages if each.topic in topics)
        odometry = [t for each in own for t in adapter_for(each.type_name).transforms(each.message)]
        if not odometry:
            starts[name] = np.array([*rows[0, 1:3], 0.0])
            continue
        poses = PLANE.from_ros(np.array([each.pose for each in odometry]))
        driven = PLANE.between(poses[0], poses)[:, :2] @ [1, 1j]
        count = np.searchsorted(np.cumsum(abs(np.diff(driven))), FIRST_STRETCH) + 2
        stamps = [each.stamp for each in odometry[:count]]
        x, y = (np.interp(stamps, rows[:, 0], rows[:, axis]) for axis in (1, 2))
        heading = np.angle(np.vdot(driven[:count], x - x[0] + 1j * (y - y[0])))
        starts[name] = np.array([x[0], y[0], heading])
    return starts


def _is_healthy(player: Replay | CentralFilter, name: str) -> bool:
    return not isinstance(player, Replay) or player.runner.estimators[name].verdict.healthy
