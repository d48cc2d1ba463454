"""Judge the robots of a pose graph by a central answer, which none of them ever sees."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.spaces import Array, Mask
from grds_ros.solver.gauge import FirstPoseGauge
from grds_ros.solver.solution import Solution, Trajectories
from grds_ros.trajectory import least_squares as lsq
from grds_ros.trajectory import screening
from grds_ros.trajectory.edges import ORIGIN, Keys, Loss, find
from grds_ros.trajectory.partition import Partition

CONVERGED_GAP = 1e-3
"""The share by which a converged cost may exceed the optimum."""

GOAL_GAP = 1e-4
"""The rounds go on to this gap, so that the verdict does not hang on the optimum's last digits."""

MAX_SWEEPS = 150
"""Robots that have not converged after so many are given up. Sound graphs take 3 to 20."""

_ZERO_COST = 1e-9
_CENTRAL_STEPS = 200
_HALVINGS = 20


class Report(NamedTuple):
    """What one robot has come to."""

    keys: Keys
    poses: Array
    frame: int
    """The key of its frame's origin."""
    sweeps: int
    at_rest: bool


class TrajectoryMonitor:
    """The aim is the optimal cost and, given a `tolerance`, every pose so near its answer.

    With `robust`, that is the optimum of the edges which the robots keep. So the verdict is that
    they solved that problem, and cannot be that they kept the right edges.
    """

    def __init__(
        self, partition: Partition, robust: bool = False, tolerance: float | None = None
    ) -> None:
        self.partition, self.robust, self._tolerance = partition, robust, tolerance
        self._space, self._edges = partition.space, partition.edges
        # Rows are the problem's nodes, and then the ORIGIN.
        keys = np.append(partition.keys, ORIGIN)
        self._order = np.argsort(keys)
        self._sorted_keys = keys[self._order]
        self._pairs = self._order[find(self._sorted_keys, self._edges.ends)[0]]
        self._poses = np.tile(self._space.identity(), (len(keys), 1))
        self._reported = keys == ORIGIN
        self._gauge = FirstPoseGauge(partition.problem)
        self._reports: dict[str, Report] = {}
        self._kept: Mask = np.ones(len(self._edges), dtype=bool)
        self._sweeps_before = 0
        self.costs: list[float] = []
        """One for each call of `see`."""
        self._answer, self._optimum = (self._poses, math.nan) if robust else self._central()

    @property
    def node_tolerance(self) -> float:
        """The `tolerance` for the robots: steps shrink to a third or less with each sweep."""
        return 1e-4 if self._tolerance is None else self._tolerance / 10

    @property
    def progress(self) -> str:
        """A line for the user."""
        return f"cost {self.costs[-1]:.6g}" if self.costs else "starting"

    def see(self, reports: Mapping[str, Report]) -> None:
        """Take the latest estimates of some robots."""
        moved = not self.costs
        for name, report in reports.items():
            if name not in self._reports or report.poses is not self._reports[name].poses:
                places, known = find(self._sorted_keys, report.keys)
                self._poses[self._order[places[known]]], moved = report.poses[known], True
                self._reported[self._order[places[known]]] = True
            self._reports[name] = report
        if moved and self.robust:
            trusted = self._edges.losses == Loss.QUADRATIC
            losses = np.where(trusted, Loss.QUADRATIC, Loss.TRUNCATED).astype(np.uint8)
            final = replace(self._edges, losses=losses)
            self._kept = lsq.weights_of(self._space, self._poses, self._pairs, final) > 0
            self._kept &= self._reported[self._pairs].all(axis=1)  # The graph may still be growing.
        self.costs.append(self._cost(self._poses) if moved else self.costs[-1])

    @property
    def at_rest(self) -> bool:
        """Whether no robot will move again."""
        reports = self._reports.values()
        return len(reports) == len(self.partition.names) and all(r.at_rest for r in reports)

    @property
    def is_hopeless(self) -> bool:
        """Whether the robots have had all the sweeps that they get."""
        return self._sweeps() > self._sweeps_before + MAX_SWEEPS

    def be_patient(self) -> None:
        """Count the sweeps from now on, as the graph or the fleet has just changed."""
        self._sweeps_before = self._sweeps()

    def _sweeps(self) -> int:
        return max((report.sweeps for report in self._reports.values()), default=0)

    def has_arrived(self) -> bool:
        """Return whether more rounds are of no use."""
        if self.robust:
            return self.at_rest and not self._apart()
        if not self._is_within(GOAL_GAP) or len(self._reports) < len(self.partition.names):
            return False
        return self._tolerance is None or self._distance() <= self._tolerance

    def solution(self, rounds: int, bytes_sent: int, trouble: str | None = None) -> Solution:
        """Return the estimates with their verdict. `trouble` is the reason, should they be off."""
        problem, cost = self.partition.problem, self.costs[-1]
        if self.robust:
            self._answer, self._optimum = self._central()
        if cost < self._optimum * (1 - GOAL_GAP):  # The robots have found a lower minimum.
            self._answer, self._optimum = self._descend(self._poses)
        distance = self._distance()
        reason = self._reason(distance, trouble)
        rejected = np.flatnonzero(~self._kept).tolist() if self.robust else None
        details = Trajectories(
            self.partition.by_robot(), cost, min(self._optimum, cost), bytes_sent, self.costs
        )
        details = replace(details, contested=self._contested())
        states, done = self._states(self._poses), reason is None
        return Solution(
            problem,
            states,
            rounds,
            done,
            math.nan,
            "sweeps",
            distance,
            reason,
            (),
            rejected,
            details,
        )

    def _reason(self, distance: float, trouble: str | None) -> str | None:
        if self.robust and self._apart():
            return trouble or "no closures that bear each other out join all of the robots"
        if not self._is_within(CONVERGED_GAP):
            advice = "" if self.robust else ": check for false closures, or use the robust loss"
            stuck = self.at_rest or self.is_hopeless
            how = f"the cost is {self.costs[-1]:.6g}, against {self._optimum:.6g} at the optimum"
            return trouble or how + advice * stuck
        if self.robust and not self.at_rest:
            return trouble or "the robots have not finished testing the closures"
        if self._tolerance is not None and distance > self._tolerance:
            return f"a pose is further from the answer than the tolerance {self._tolerance:g}"
        return None

    def _contested(self) -> int:
        lost = ~self._kept & self._reported[self._pairs].all(axis=1)
        if not lost.any():
            return 0
        ends, drift = self._poses[self._pairs[lost]], screening.drift_of(self._space, self._edges)
        return int(screening.supported(self._space, self._edges[lost], ends, drift).sum())

    def _apart(self) -> bool:
        """Return whether two robots that share a closure are still in different frames."""
        frames = {name: report.frame for name, report in self._reports.items()}
        by_robot = np.array([frames.get(name, -1) for name in self.partition.names])
        sources, targets = by_robot[self.partition.owner[self.partition.problem.edges]].T
        return bool((sources != targets).any())

    def _is_within(self, gap: float) -> bool:
        return self.costs[-1] <= self._optimum * (1 + gap) + _ZERO_COST

    def _cost(self, poses: Array) -> float:
        distances = lsq.squared_distances(self._space, poses, self._pairs, self._edges)
        return float(distances[self._kept].sum())

    def _states(self, poses: Array) -> Array:
        """Return the problem's states: in its own frame, and with landmarks not turned."""
        problem, space = self.partition.problem, self._space
        states = self._gauge.align(space.compose(self.partition.offset, poses[:-1]))
        if problem.points is not None:
            states[problem.points, space.axes :] = space.identity()[space.axes :]
        return np.where(problem.fixed[:, None], problem.known, states)

    def _distance(self) -> float:
        steps = self._space.local(self._states(self._answer), self._states(self._poses))
        return float(np.linalg.norm(steps, axis=1).max())

    def _held(self) -> Mask:
        count = len(self._poses)
        rank = (np.arange(count) < count - 1).astype(np.intp)
        return lsq.first_of_each(lsq.components(count, self._pairs[self._kept]), rank)

    def _central(self) -> tuple[Array, float]:
        """Return the minimum under the chordal start of the whole graph, and its cost."""
        pairs, edges = self._pairs[self._kept], self._edges[self._kept]
        weights = np.ones(len(pairs))
        return self._descend(
            lsq.chordal_start(self._space, self._poses, pairs, edges, weights, self._held())
        )

    def _descend(self, poses: Array) -> tuple[Array, float]:
        """Take Gauss-Newton steps, halved while they raise the cost, while they matter."""
        pairs, edges = self._pairs[self._kept], self._edges[self._kept]
        held, cost = self._held(), self._cost(poses)
        for _ in range(_CENTRAL_STEPS):
            step = lsq.linearize(self._space, poses, pairs, edges, np.ones(len(pairs))).step(held)
            before = cost
            poses, cost = _backtrack(self._space.retract, self._cost, poses, step, cost)
            if self._tolerance is None:
                if before - cost <= GOAL_GAP / 10 * cost:
                    break
            elif np.abs(step).max() <= self._tolerance / 10:
                break
        return poses, cost


def _backtrack(
    retract: Callable[[Array, Array], Array],
    cost_of: Callable[[Array], float],
    poses: Array,
    step: Array,
    cost: float,
) -> tuple[Array, float]:
    for halvings in range(_HALVINGS):
        moved = retract(poses, step / 2**halvings)
        if (new := cost_of(moved)) <= cost * (1 + 1e-9):  # Near the end, only rounding differs.
            return moved, new
    return poses, cost
