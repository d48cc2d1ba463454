"""Random networks of devices that face any way, for the tests of poses and of the robust loss."""

from dataclasses import replace

import numpy as np

from grds_ros.evaluation.score import align, score
from grds_ros.graph.problem import Problem
from grds_ros.graph.readings import Reading


def random_states(space, rng, count):
    """States in a room 10 m wide."""
    states = rng.normal(size=(count, space.size)) * 10
    axes = getattr(space, "axes", space.size)
    states[:, :axes] = rng.uniform(-5, 5, (count, axes))
    return space.normalize(states)


def camera_network(space, seed, count=12, sees=4, noise=1.0):
    """Return (problem, truth). Each device sees its nearest few, with full covariances.

    Sigmas are about 2 cm and 1°, times `noise`. A `noise` of 0 gives exact readings.
    """
    rng = np.random.default_rng(seed)
    truth = random_states(space, rng, count)
    axes = getattr(space, "axes", space.size)
    gaps = np.linalg.norm(truth[:, None, :axes] - truth[:, :axes], axis=2)
    pairs = [(i, j) for i in range(count) for j in np.argsort(gaps[i])[1 : sees + 1]]
    pairs = [(i, gaps[i, :i].argmin()) for i in range(1, count)] + pairs
    readings = []
    for i, j in dict.fromkeys(pairs):
        root = 0.02 * (np.eye(space.dim) + 0.15 * rng.normal(size=(space.dim, space.dim)))
        error = noise * root @ rng.normal(size=space.dim)
        value = space.retract(space.between(truth[i], truth[j]), error)
        readings.append(Reading(str(i), str(j), value, (noise or 1) ** 2 * root @ root.T))
    problem = Problem.of(readings, space=space)
    return problem, truth[[int(node) for node in problem.nodes]]


def with_outliers(problem, seed, share=0.2):
    """Return (problem, wrong): a share of the readings are replaced by random states."""
    rng, count = np.random.default_rng([seed, 1]), len(problem.edges)
    wrong = rng.permutation(count) < share * count
    values = np.where(wrong[:, None], random_states(problem.space, rng, count), problem.values)
    return replace(problem, values=values), wrong


def position_error(space, states, truth):
    """The RMS distance between positions, after the rigid motion that makes it least."""
    axes = getattr(space, "axes", space.size)
    ours, theirs = (x[:, :axes] - x[:, :axes].mean(axis=0) for x in (states, truth))
    return score(ours if space.linear else align(ours, theirs), theirs).error
