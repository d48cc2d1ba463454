"""What a simulated fleet estimated over time, beside the truth."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from grds_ros.config.fleet import Fleet
from grds_ros.geometry.spaces import Array
from grds_ros.sim.fleet_problem import true_states
from grds_ros.sim.scene.histories import Histories
from grds_ros.sim.scene.layout import Scene

Watch = Callable[[str, float, Array, Array], None]
"""Takes a node's id, the time, its estimate and its covariance."""


MAX_SAMPLES = 2000
"""Of one node in the fleet file's `duration`. Estimates that come faster are thinned out."""

MAX_WAITING = 20
"""Estimates of one robot that wait for the truth at their stamps."""


class Sample(NamedTuple):
    """One node at one moment. All are states of the fleet's space: for a robot, map←base."""

    time: float
    """Seconds since the run began."""
    estimate: Array
    covariance: Array
    """Of a step from the estimate, so on a pose's own axes."""
    truth: Array
    odometry: Array | None = None
    """Where a robot's odometry alone puts it, from its true start."""


@dataclass(eq=False)
class Record:
    """The samples of each node that has had an estimate, in order of time."""

    fleet: Fleet
    samples: dict[str, list[Sample]] = field(default_factory=dict)
    links: set[tuple[str, str]] = field(default_factory=set)
    """The pairs of nodes that were linked at the end."""
    anchored: set[str] = field(default_factory=set)
    """The nodes that were tied to the map at the end."""

    def add(self, name: str, sample: Sample) -> None:
        """Append a node's newest sample."""
        self.samples.setdefault(name, []).append(sample)

    def note(self, name: str, peers: Iterable[str], anchored: bool) -> None:
        """Take how a node ended."""
        self.links |= {(min(name, peer), max(name, peer)) for peer in peers}
        if anchored:
            self.anchored.add(name)


class Recorder:
    """For nodes that stay where they are."""

    def __init__(self, fleet: Fleet) -> None:
        self.record = Record(fleet)
        self._truth = true_states(fleet)
        self._first_stamp: float | None = None

    def hear(self, name: str, stamp: float, estimate: Array, covariance: Array) -> None:
        """Take a node's estimate."""
        self._add(name, Sample(stamp, estimate, covariance, self._truth[name]))

    def _add(self, name: str, sample: Sample) -> None:
        if self._first_stamp is None:
            self._first_stamp = sample.time
        time, earlier = sample.time - self._first_stamp, self.record.samples.get(name)
        spacing = self.record.fleet.simulation["duration"] / MAX_SAMPLES
        if not earlier or time - earlier[-1].time >= spacing:
            self.record.add(name, sample._replace(time=time))


class SceneRecorder(Recorder):
    """For robots too. An estimate waits for the true pose and the odometry at its stamp."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene.fleet)
        self._scene = scene
        self._truth = {name: scene.space.from_ros(d.start) for name, d in scene.devices.items()}
        self._true_paths, self._odometry = Histories(scene.space), Histories(scene.space)
        self._waiting: dict[str, deque[tuple[float, Array, Array]]] = defaultdict(
            lambda: deque(maxlen=MAX_WAITING)
        )

    def hear(self, name: str, stamp: float, estimate: Array, covariance: Array) -> None:
        if name in self._scene.robots:
            self._waiting[name].append((stamp, estimate, covariance))
            self._join(name)
        else:
            super().hear(name, stamp, estimate, covariance)

    def hear_truth(self, name: str, stamp: float, pose: Array) -> None:
        """Take a robot's map←base, as a spatial pose."""
        self._true_paths.add(name, stamp, self._scene.space.from_ros(pose))

    def hear_odometry(self, name: str, stamp: float, pose: Array) -> None:
        """Take a robot's odom←base, as a spatial pose."""
        self._odometry.add(name, stamp, self._scene.space.from_ros(pose))

    def _join(self, name: str) -> None:
        waiting = self._waiting[name]
        for stamp, estimate, covariance in list(waiting):
            truth, odometry = self._true_paths.at(name, stamp), self._odometry.at(name, stamp)
            if truth is not None and odometry is not None:
                alone = self._scene.space.compose(self._truth[name], odometry)
                self._add(name, Sample(stamp, estimate, covariance, truth, alone))
                while waiting and waiting[0][0] <= stamp:
                    waiting.popleft()
