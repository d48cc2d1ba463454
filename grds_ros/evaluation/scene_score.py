"""How far a scene's estimates, and its robots' odometry alone, were from the truth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.evaluation.record import Record, Sample
from grds_ros.evaluation.score import overconfident, rms, score, sigma_of
from grds_ros.geometry.poses import PoseSpace


class NodeScore(NamedTuple):
    """Of one node. Errors are the root mean square over the second half of the run."""

    error: float
    """In position, in metres."""
    angle_error: float
    """In radians."""
    sigma: float
    """The error in position that the node's own covariance predicts."""
    odometry_error: float | None


def scores(record: Record) -> dict[str, NodeScore]:
    """Return the score of each node that has had an estimate, in the fleet file's order."""
    half = max((samples[-1].time for samples in record.samples.values()), default=0.0) / 2
    found = {}
    for name in record.fleet.members:
        if samples := record.samples.get(name):
            late = [sample for sample in samples if sample.time >= half]
            found[name] = _score(_space(record), late or samples[-1:])
    return found


def failure(record: Record) -> str | None:
    """Return why the fleet has not found itself at the end of the run, or None if it has."""
    for name in record.fleet.members:
        if name not in record.samples:
            return f"{name!r} has no estimate: it saw nothing, and nobody saw it"
        if name not in record.anchored:
            return f"{name!r} has no link to an anchor or a landmark"
        last = _score(_space(record), record.samples[name][-1:])
        if overconfident(last.error, last.sigma):
            return (
                f"{name!r} is {last.error:.3g} m from the truth, with a sigma of {last.sigma:.3g}"
            )
    return None


def progress_line(record: Record, seconds: float) -> str:
    """Describe the newest estimates."""
    fleet = record.fleet
    now = [_score(_space(record), samples[-1:]) for samples in record.samples.values()]
    line = f"{seconds:.0f} of {fleet.simulation['duration']:g} s:"
    line += f" {len(now)} of {len(fleet.members)} nodes have a pose"
    if now:
        line += f", {rms(each.error for each in now):.2f} m from the truth"
    if alone := [each.odometry_error for each in now if each.odometry_error is not None]:
        line += f" (odometry alone: {rms(alone):.2f} m)"
    return line


def _space(record: Record) -> PoseSpace:
    assert isinstance(record.fleet.space, PoseSpace)
    return record.fleet.space


def _score(space: PoseSpace, samples: Sequence[Sample]) -> NodeScore:
    axes = space.axes
    truth = np.array([sample.truth for sample in samples])
    estimates = np.array([sample.estimate for sample in samples])
    alone = np.array([sample.odometry for sample in samples if sample.odometry is not None])
    sigmas = [sigma_of(sample.covariance, axes) for sample in samples]
    own = score(estimates[:, :axes], truth[:, :axes], sigmas)
    odometry = score(alone[:, :axes], truth[:, :axes]).error if len(alone) else None
    return NodeScore(own.error, rms(space.angle(estimates, truth)), own.sigma, odometry)
