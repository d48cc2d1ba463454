"""Follow a running fleet: its messages and the time in, snapshots out."""

import math
import textwrap
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from grds_ros.agent.guards import decode, to_matrix
from grds_ros.agent.messages import STATUS_PERIOD, Broadcast, FleetStatus, Status
from grds_ros.config.fleet import Fleet
from grds_ros.errors import InputError
from grds_ros.geometry.checks import Floats, to_state
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import check_id, key_of
from grds_ros.io.text import printable
from grds_ros.viz.shapes import short
from grds_ros.viz.snapshot import Link, Shown, Snapshot, with_truth_aligned

STATES = {
    "converged": (0.30, 0.82, 0.45),
    "updating": (0.35, 0.72, 1.00),
    "unanchored": (0.85, 0.52, 0.95),
    "unhealthy": (1.00, 0.30, 0.25),
}
"""The colours of nodes. Where no node at all has an anchor, none is singled out for that."""
MAX_NODES = 200
CAUSE_WIDTH = 60
"""Characters: about as wide as the key above it."""
TRAIL = 150
"""Snapshots."""
SILENCE = 6 * STATUS_PERIOD
"""Seconds after which a node has left, unless the fleet file's `timeout` is longer."""


@dataclass(eq=False)
class _Heard:
    status: Status
    at: float
    estimate: Array | None = None
    covariance: Array = field(default_factory=lambda: np.empty(0))
    converged: bool = False
    anchored: bool = False
    truth: Array | None = None
    broadcast: Broadcast | None = None
    path: deque[Array] = field(default_factory=lambda: deque(maxlen=TRAIL))
    true_path: deque[Array] = field(default_factory=lambda: deque(maxlen=TRAIL))


class Tracker:
    """Learns of nodes from their statuses. A bad message raises InputError and changes nothing."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._space = fleet.space
        self._silence = max(SILENCE, *(m.parameters["timeout"] for m in fleet.members.values()))
        self._nodes: dict[str, _Heard] = {}
        self._seconds = 0.0
        self._report: FleetStatus | None = None
        self._report_at = -math.inf

    def addresses(self) -> dict[str, str]:
        """Return the ROS name of each node that is alive."""
        return {name: node.status.address for name, node in self._nodes.items()}

    def hear_status(self, status: Status) -> None:
        """Take a node's status. One that has started again loses its past."""
        check_id(status.id)
        if status.space != self._space.name:
            raise InputError(f"its state is {status.space[:20]!r}, not {self._space.name!r}")
        known = self._nodes.get(status.id)
        if known and known.status.boot == status.boot:
            known.status, known.at = status, self._seconds
        elif known or len(self._nodes) < MAX_NODES:
            self._nodes[status.id] = _Heard(status, self._seconds)
        else:
            raise InputError(f"only {MAX_NODES} nodes are shown")
        if not status.revision:
            self._nodes[status.id].estimate = None

    def hear_report(self, report: FleetStatus) -> None:
        """Take a supervisor's status."""
        if report.active:
            self._report, self._report_at = report, self._seconds

    def hear_estimate(
        self, name: str, value: Floats, covariance: Floats, converged: bool, anchored: bool
    ) -> None:
        """Take the fields of an Estimate."""
        estimate = to_state(self._space, "the estimate", value)
        matrix = to_matrix(self._space, "the covariance", covariance)
        if node := self._nodes.get(name):
            if anchored != node.anchored:
                node.path.clear()  # It lies in another frame.
            node.estimate, node.covariance, node.at = estimate, matrix, self._seconds
            node.converged, node.anchored = converged, anchored

    def hear_truth(self, name: str, state: Array) -> None:
        """Take a moving node's true state."""
        truth = to_state(self._space, "the true pose", state.tolist())
        if node := self._nodes.get(name):
            node.truth = truth

    def hear_broadcast(self, broadcast: Broadcast) -> None:
        """Take a node's readings. They are checked when they are drawn, which is less often."""
        if node := self._nodes.get(broadcast.id):
            node.broadcast = broadcast

    def snapshot(self, seconds: float, simulated: bool) -> Snapshot:
        """Move on to a later time. The fleet file's `truth` counts only if it is `simulated`."""
        self._seconds = seconds
        self._nodes = {n: v for n, v in self._nodes.items() if seconds - v.at <= self._silence}
        any_anchored = any(node.anchored for node in self._nodes.values())
        shown = {}
        for name, node in sorted(self._nodes.items()):
            if node.estimate is not None:
                node.path.append(node.estimate)
                shown[name] = self._shown(name, node, any_anchored, simulated)
        links = {
            (min(name, peer), max(name, peer))
            for name in shown
            for peer in self._nodes[name].status.peers
            if peer in shown and peer != name
        }
        residuals = {link: self._residual(link) for link in sorted(links)}
        return with_truth_aligned(self._space, Snapshot(shown, residuals))

    def caption(self) -> str:
        """Sum up the fleet, and name the nodes that cannot be drawn."""
        placed = [node for node in self._nodes.values() if node.estimate is not None]
        parts = [f"{sum(node.converged for node in placed)} of {len(placed)} nodes converged"]
        if placed and not any(node.anchored for node in placed):
            parts.append("no anchor")
        if self._report and self._seconds - self._report_at <= self._silence:
            report = self._report
            regime = (
                f"lockstep ({short(report.scheme)})"
                if report.lockstep and report.scheme
                else "free-running"
            )
            if report.scheme and any(node.status.moving for node in placed):
                regime = f"correction {report.epoch} ({short(report.scheme)})"
            parts.append(regime)
        lines = [", ".join(parts)]
        ill = [n for n, node in self._nodes.items() if node in placed and not node.status.healthy]
        for title, names in (
            ("unhealthy", ill),
            ("no estimate yet", [n for n, node in self._nodes.items() if node.estimate is None]),
            ("not heard", [name for name in self._fleet.members if name not in self._nodes]),
        ):
            if names:
                more = f" and {len(names) - 4} more" if len(names) > 4 else ""
                lines.append(f"{title}: {', '.join(map(short, names[:4]))}{more}")
            if names is ill and ill:
                cause = printable(next(iter(self._nodes[ill[0]].status.warnings), ""))
                lines += textwrap.wrap(cause, CAUSE_WIDTH, max_lines=3)
        return "\n".join(lines)

    def _shown(self, name: str, node: _Heard, any_anchored: bool, simulated: bool) -> Shown:
        member, true_path = self._fleet.members.get(name), None
        if node.truth is not None:
            node.true_path.append(node.truth)
            true_path = np.array(node.true_path)
        elif simulated and member and not member.parameters["odometry_topic"]:
            true_path = None if member.truth is None else member.truth[None]
        state = "converged" if node.converged else "updating"
        if any_anchored and not node.anchored:
            state = "unanchored"
        if not node.status.healthy:
            state = "unhealthy"
        is_anchor = node.status.fixed or bool(member and member.parameters["anchor"])
        path = np.array(node.path)
        return Shown(
            path, node.covariance, STATES[state], node.anchored, is_anchor, state, true_path
        )

    def _residual(self, link: Link) -> float | None:
        """Return √(rᵀΛr / rank Λ) for the reading, of both directions, that fits worse.

        Moving nodes say that themselves, of their newest reading.
        """
        one, other = (self._nodes[name].broadcast for name in link)
        if not one or not other or one.frame != other.frame:
            return None
        try:
            ends = [
                decode(a, self._space, b.id, None).current for a, b in ((one, other), (other, one))
            ]
        except InputError:
            return None
        said = (
            dict(zip(a.misfits[::2], a.misfits[1::2], strict=False)).get(key_of(b.id))
            for a, b in ((one, other), (other, one))
        )
        sizes = [size for size in said if size is not None and 0 <= size < math.inf]
        for source, target in ends, ends[::-1]:
            if source and target and source.reading:
                value, information = source.reading
                error = self._space.local(
                    value, self._space.between(source.estimate, target.estimate)
                )
                rank = max(int(np.linalg.matrix_rank(information, hermitian=True)), 1)
                sizes.append(math.sqrt(max(float(error @ information @ error), 0) / rank))
        return max(sizes, default=None)
