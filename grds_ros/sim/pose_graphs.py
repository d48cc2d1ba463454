"""The parts of a simulated pose graph: a drive, its closures, their noise, and false ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.spaces import Array
from grds_ros.graph.problem import Problem

_HEADINGS = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])


def street_walk(count: int, block: int, side: int, rng: np.random.Generator) -> Array:
    """Return `count` planar poses, 1 m apart, of a random drive on a square grid of streets."""
    place, heading, poses = rng.integers(0, side // block + 1, 2) * block, 0, []
    for step in range(count):
        if step % block == 0:  # Straight on is twice as likely as either turn.
            ways = np.array([heading, heading, heading + 1, heading - 1]) % 4
            ahead = place + block * _HEADINGS[ways]
            heading = int(rng.choice(ways[((ahead >= 0) & (ahead <= side)).all(axis=1)]))
        poses.append((*place, heading * np.pi / 2))
        place = place + _HEADINGS[heading]
    return SE2().normalize(np.array(poses, dtype=float))


def revisits(truth: Array, share: float, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Return a `share` of the pairs of a pose and one of the last two before it at its place."""
    visits: dict[tuple[float, ...], list[int]] = {}
    pairs = []
    for index, place in enumerate(map(tuple, truth[:, :2].tolist())):
        earlier = visits.setdefault(place, [])
        pairs += [(before, index) for before in earlier[-2:] if rng.random() < share]
        earlier.append(index)
    return pairs


def measured(
    space: PoseSpace,
    truth: Array,
    closures: Sequence[tuple[int, int]],
    sigmas: Sequence[float],
    rng: np.random.Generator,
) -> Problem:
    """Return the odometry along `truth` and then some closures, all with Gaussian noise."""
    pairs = np.array([*((step, step + 1) for step in range(len(truth) - 1)), *closures])
    noise = rng.normal(size=(len(pairs), space.dim)) * sigmas
    values = space.retract(space.between(*truth[pairs.T]), noise)
    information = np.tile(np.diag(np.asarray(sigmas) ** -2.0), (len(pairs), 1, 1))
    sources, targets = (list(map(str, column)) for column in pairs.T.tolist())
    return Problem.from_arrays(space, sources, targets, values, information, str)


def with_false_closures(problem: Problem, share: float, seed: int = 0) -> Problem:
    """Add closures that say two random poses are close, until they are `share` of all closures."""
    rng, space, count = np.random.default_rng(seed), problem.space, len(problem.nodes)
    false = round((len(problem.edges) - count + 1) * share / (1 - share))
    sources = rng.integers(0, count, false)
    pairs = np.column_stack([sources, (sources + rng.integers(2, count - 1, false)) % count])
    values = space.retract(space.identity(), rng.uniform(-1, 1, (false, space.dim)))
    return replace(
        problem,
        edges=np.vstack([problem.edges, pairs]),
        values=np.vstack([problem.values, values]),
        information=np.vstack([problem.information, problem.information[[-1] * false]]),
        lines=None,
    )
