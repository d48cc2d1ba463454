"""Join estimates with the truth at their stamps, into a `Record`."""

from collections import defaultdict, deque

from grds_ros.core.spaces import Array
from grds_ros.files.fleet import Fleet
from grds_ros.sim.fleet_problem import true_states
from grds_ros.sim.histories import Histories
from grds_ros.sim.record import Record, Sample
from grds_ros.sim.scene import Scene

MAX_SAMPLES = 2000
"""Of one node in the fleet file's `duration`. Estimates that come faster are thinned out."""
MAX_WAITING = 20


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
