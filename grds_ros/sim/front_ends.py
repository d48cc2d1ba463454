"""SLAM front ends that report a known pose graph bit by bit, and the drive of `grds demo slam`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import Problem
from grds_ros.sim.pose_graphs import measured, revisits, street_walk, with_false_closures
from grds_ros.trajectory.edges import ORIGIN, Edges, Keys, find
from grds_ros.trajectory.partition import Partition, by_symbols

_STARTS = {"a": 0.0, "b": 0.0, "c": 0.0, "d": 5.0}
"""Seconds. The last robot joins a fleet that has a map already."""
_KEYFRAMES, _PERIOD = 200, 0.05
_BLOCK, _SIDE = 10, 40
_SIGMAS = 0.03, 0.03, 0.01
_FALSE_SHARE = 0.1


class News(NamedTuple):
    """What one robot's front end reports at one time."""

    time: float
    robot: str
    keyframes: Keys
    edges: Edges


class Drive(NamedTuple):
    """Robots, and for each of their poses the truth and when it is reached."""

    partition: Partition
    truth: Array
    times: Array
    false: int
    """How many closures are false. They are the problem's last readings."""


def news_of(partition: Partition, times: Array | None = None) -> list[News]:
    """Return the reports in order of time. An edge comes with the later of its two poses.

    `times` has one for each node. Without it, each robot reports all at once.
    """
    keys = np.append(partition.keys, ORIGIN)
    order = np.argsort(keys)
    seconds = np.append(np.zeros(len(keys) - 1) if times is None else times, 0.0)[order]

    def reports(name: str) -> Iterator[News]:
        edges, own = partition.share(name)
        reached, measured = (seconds[find(keys[order], some)[0]] for some in (own, edges.ends))
        measured = measured.max(axis=1)
        for time in np.union1d(reached, measured).tolist():
            yield News(time, name, own[reached == time], edges[measured == time])

    return sorted(
        (news for name in partition.names for news in reports(name)), key=lambda n: n.time
    )


def demo_drive(seed: int = 0) -> Drive:
    """Return four robots that drive the streets of a small town, from places unknown to them."""
    rng = np.random.default_rng(seed)
    truth = np.vstack([street_walk(_KEYFRAMES, _BLOCK, _SIDE, rng) for _ in _STARTS])
    joined = measured(SE2(), truth, revisits(truth, 0.5, rng), _SIGMAS, rng)
    # No odometry leads from one robot's last pose to the next one's first.
    real = np.delete(
        np.arange(len(joined.edges)), np.arange(_KEYFRAMES, len(truth), _KEYFRAMES) - 1
    )
    clean: Problem = replace(
        joined,
        nodes=tuple(f"{name}{index}" for name in _STARTS for index in range(_KEYFRAMES)),
        edges=joined.edges[real],
        values=joined.values[real],
        information=joined.information[real],
    )
    problem = with_false_closures(clean, _FALSE_SHARE, seed)
    partition = by_symbols(problem)
    assert partition is not None
    times = np.add.outer(list(_STARTS.values()), _PERIOD * np.arange(_KEYFRAMES)).ravel()
    return Drive(partition, truth, times, len(problem.edges) - len(clean.edges))
