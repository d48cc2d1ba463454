"""Gaussian beliefs, and how to combine two that may rest on the same readings."""

from typing import NamedTuple

import numpy as np

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.point import point_jacobian

BIAS = 2
"""The radios' bias has two numbers: the offset in metres, and the scale less 1."""
BIAS_SIGMAS = np.array([0.3, 0.04])
"""Before any reading. Uncalibrated radios have read 0.4 m long (TIERS) and 7 % long (Plaza), which
are both within two of these."""
EXACT = 1e-10
"""A variance that stands for zero, and keeps a matrix invertible."""
SHARPER = 1.3
"""Two nodes that hold the same readings state variances within about this factor."""


class Belief(NamedTuple):
    """A mean and its covariance. That of a pose is on the pose's own axes."""

    mean: Array
    covariance: Array


UNKNOWN_BIAS = Belief(np.zeros(BIAS), np.diag(BIAS_SIGMAS**2))


def mixture(weights: Array, means: Array, covariances: Array) -> Belief:
    """Return the mean and the covariance of a mixture of Gaussians."""
    mean = weights @ means
    apart = means - mean
    return Belief(mean, np.einsum("k,kij->ij", weights, covariances) + (apart.T * weights) @ apart)


def inverse_of(covariance: Array) -> Array:
    """Return the information of a covariance, which may be exact on some axes."""
    information = np.linalg.inv(covariance + EXACT * np.eye(covariance.shape[-1]))
    return np.asarray(information + information.swapaxes(-1, -2)) / 2


def point_of(space: PoseSpace, pose: Belief, point: Array) -> Belief:
    """Return the belief in a point of a pose's frame, in the parent frame and on its axes."""
    slope = space.rotation(pose.mean) @ point_jacobian(point)
    return Belief(space.transform(pose.mean, point), slope @ pose.covariance @ slope.T)


def unturned(space: PoseSpace, antenna: Belief, on_base: Array) -> Belief:
    """Return the pose that stands for a radio with no heading, given where its antenna is."""
    pose, covariance = space.identity(), np.zeros((space.dim, space.dim))
    pose[: space.axes] = antenna.mean - on_base
    covariance[: space.axes, : space.axes] = antenna.covariance
    return Belief(pose, covariance)


def turn_about(point: Array) -> Array:
    """Return, as columns, the steps that turn about a point: a turn, less the point's swing."""
    swing = point_jacobian(point)[:, len(point) :]
    return np.vstack([-swing, np.eye(swing.shape[1])])


def intersect(covariance: Array, information: Array) -> tuple[Array, Array]:
    """Return the gain towards another belief's mean, and the information that it adds.

    This is covariance intersection, one direction at a time. Where the other belief holds λ times
    our information, it gets the weight ω = λ³/(1 + λ³): the sharper one prevails, and equals meet
    halfway. The result is never sharper than both, so evidence that goes round a loop of nodes
    does not count again.
    """
    root = np.linalg.cholesky(covariance + EXACT * np.eye(len(covariance)))
    ratios, directions = np.linalg.eigh(root.T @ information @ root)
    ratios = np.maximum(ratios, 0.0)
    weights = ratios**3 / (1 + ratios**3)
    total = 1 - weights + weights * ratios
    whiten = directions.T @ np.linalg.inv(root)
    gain = root @ directions * (weights * ratios / total) @ whiten
    return gain, whiten.T * np.where(ratios > SHARPER, total - 1, 0.0) @ whiten
