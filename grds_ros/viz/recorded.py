"""Snapshots and errors of a recorded run."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from grds_ros.evaluation.record import Record
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Space
from grds_ros.viz.in_view import LandmarksInView
from grds_ros.viz.snapshot import Colour, Shown, Snapshot, with_truth_aligned


class Recorded:
    """A record as arrays. `last` holds the whole paths, and `times` a time for each row."""

    def __init__(self, record: Record, colours: Mapping[str, Colour]) -> None:
        fleet = self.fleet = record.fleet
        self.times: dict[str, Array] = {}
        self._covariances: dict[str, list[Array]] = {}
        self._in_view = LandmarksInView(fleet)
        nodes = {}
        for name, member in fleet.members.items():
            if samples := record.samples.get(name):
                self.times[name] = np.array([sample.time for sample in samples])
                self._covariances[name] = [sample.covariance for sample in samples]
                odometry = [sample.odometry for sample in samples if sample.odometry is not None]
                nodes[name] = Shown(
                    np.array([sample.estimate for sample in samples]),
                    samples[-1].covariance,
                    colours[name],
                    anchored=name in record.anchored,
                    is_anchor=bool(member.parameters["anchor"]),
                    true_path=np.array([sample.truth for sample in samples]),
                    odometry_path=np.array(odometry) if odometry else None,
                )
        links = dict.fromkeys(link for link in sorted(record.links) if nodes.keys() >= set(link))
        self.last = with_truth_aligned(fleet.space, Snapshot(nodes, links))
        self.duration = max((times[-1] for times in self.times.values()), default=0.0)

    def at(self, time: float) -> Snapshot:
        """Return the fleet at a time. The links of moving robots are known only at the end."""
        nodes = {}
        for name, node in self.last.nodes.items():
            if count := int(np.searchsorted(self.times[name], time, side="right")):
                truth, odometry = node.true_path, node.odometry_path
                nodes[name] = replace(
                    node,
                    path=node.path[:count],
                    covariance=self._covariances[name][count - 1],
                    note=_true_value(truth),
                    true_path=None if truth is None else truth[:count],
                    odometry_path=None if odometry is None else odometry[:count],
                )
        known = {} if self.fleet.has_robots and time < self.duration else self.last.links
        links = {link: value for link, value in known.items() if nodes.keys() >= set(link)}
        return self._in_view.added_to(Snapshot(nodes, links))


def distances(space: Space, one: Array, other: Array) -> Array:
    """Return the distances between two paths: for poses, between their positions."""
    axes = space.axes if isinstance(space, PoseSpace) else space.size
    return np.asarray(np.linalg.norm((one - other)[:, :axes], axis=1))


def _true_value(path: Array | None) -> str:
    """A scalar's truth has no place of its own on a flat stage."""
    return f"truth {path[-1, 0]:.6g}" if path is not None and path.shape[1] == 1 else ""
