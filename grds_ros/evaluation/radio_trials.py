"""Run a fleet on simulated radios, and compare it with the truth at every tick."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from grds_ros.config.fleet import Fleet
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Mask
from grds_ros.io.bags import Recorded
from grds_ros.sim.network import Faults
from grds_ros.sim.radios import Exchange, Radios
from grds_ros.sim.replay import Replay
from grds_ros.sim.world import START, Path, messages


class RadioRun(NamedTuple):
    """The arrays have a row for each estimate of each tick."""

    player: Replay
    paths: Mapping[str, Path]
    exchanges: list[Exchange]
    seconds: Array
    names: np.ndarray
    positions: Array
    errors: Array
    sigmas: Array
    """The root of the trace of the position's covariance: the error that the node expects."""
    healthy: Mask

    def rms(self, since: float, name: str | None = None) -> tuple[float, float]:
        """Return the RMS error and the RMS sigma, of one node or of all."""
        rows = (self.seconds >= since) & (name is None or self.names == name)
        error, sigma = (math.sqrt(np.mean(each[rows] ** 2)) for each in (self.errors, self.sigmas))
        return error, sigma


def run_radios(
    fleet: Fleet,
    paths: Mapping[str, Path],
    duration: float,
    radios: Radios,
    seed: int = 0,
    change: Callable[[Iterable[Recorded]], Iterable[Recorded]] = iter,
    faults: Faults | None = None,
    on_tick: Callable[[float], None] = lambda seconds: None,
) -> RadioRun:
    """Play simulated messages, which `change` may alter, as a replay plays a bag's."""
    assert isinstance(fleet.space, PoseSpace)
    player, axes = Replay(fleet, faults), fleet.space.axes
    exchanges: list[Exchange] = []
    rows = []
    for now in player.play(
        change(messages(fleet, paths, duration, radios, seed, exchanges.append))
    ):
        seconds = now - START
        on_tick(seconds)
        for name, (state, covariance) in player.estimates().items():
            error = math.dist(state[:axes], paths[name](seconds)[:axes])
            sigma = math.sqrt(covariance[:axes, :axes].trace())
            healthy = player.runner.estimators[name].verdict.healthy
            rows.append((seconds, name, state[:axes], error, sigma, healthy))
    kinds = float, str, float, float, float, bool
    columns: list[np.ndarray] = [np.array([r[k] for r in rows], t) for k, t in enumerate(kinds)]
    return RadioRun(player, paths, exchanges, *columns)
