"""Simulated pose graphs of the kinds that the field's benchmarks have, with their truth."""

from dataclasses import replace

import numpy as np

from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import Problem
from grds_ros.sim.pose_graphs import measured, revisits, street_walk


def city(count: int, seed: int = 0) -> tuple[Problem, Array]:
    """Return a graph like M3500 and city10000: short streets, and about a closure a pose."""
    rng = np.random.default_rng(seed)
    truth = street_walk(count, 5, 5 * max(round(0.18 * count**0.5), 2), rng)
    return measured(SE2(), truth, revisits(truth, 1.0, rng), (0.03, 0.03, 0.01), rng), truth


def drive(count: int, seed: int = 0) -> tuple[Problem, Array]:
    """Return a graph like those of KITTI: long streets, and few closures."""
    rng = np.random.default_rng(seed)
    truth = street_walk(count, 100, 500, rng)
    return measured(SE2(), truth, revisits(truth, 0.1, rng), (0.04, 0.04, 0.002), rng), truth


def torus(count: int, seed: int = 0, ring: int = 50) -> tuple[Problem, Array]:
    """Return a spiral round a torus, with `ring` poses a turn and closures between the turns."""
    rng, steps = np.random.default_rng(seed), np.arange(count)
    minor, major = 2 * np.pi * steps[:, None] / ring, 2 * np.pi * steps / count
    outward, up = np.column_stack([np.cos(major), np.sin(major), 0 * major]), np.array([0, 0, 1.0])
    normal = np.cos(minor) * outward + np.sin(minor) * up
    ahead = np.cos(minor) * up - np.sin(minor) * outward
    rotations = np.stack([ahead, np.cross(normal, ahead), normal], axis=2)
    truth = SE3().from_rotation(max(15, count / ring / 3) * outward + 6 * normal, rotations)
    closures = [(step, (step + ring) % count) for step in range(count) if rng.random() < 0.8]
    return measured(SE3(), truth, closures, (0.1,) * 3 + (0.03,) * 3, rng), truth


def with_false_clusters(
    problem: Problem, truth: Array, clusters: int, seed: int = 0, length: int = 5
) -> Problem:
    """Add runs of closures that take one stretch of the drive for another, and so agree."""
    rng, space, steps = np.random.default_rng(seed), problem.space, np.arange(length)
    firsts = rng.choice(len(truth) // length - 1, (clusters, 2), replace=False) * length
    near, far = (first[:, None] + steps for first in firsts.T)
    mistaken = space.compose(truth[near[:, :1]], space.between(truth[far[:, :1]], truth[far]))
    return replace(
        problem,
        edges=np.vstack([problem.edges, np.column_stack([near.ravel(), far.ravel()])]),
        values=np.vstack([problem.values, *space.between(truth[near], mistaken)]),
        information=np.vstack([problem.information, problem.information[[-1] * near.size]]),
    )
