"""Run a fleet as processes until a convergence monitor has its verdict."""

import itertools
import time
from collections.abc import Callable, Sequence

import numpy as np
from builtin_interfaces.msg import Time

from grds_ros.bootstrap.processes import run_nodes
from grds_ros.config.fleet import Fleet
from grds_ros.config.names import resolve
from grds_ros.config.nodes import fleet_nodes
from grds_ros.evaluation.monitor import ConvergenceMonitor
from grds_ros.evaluation.record import Watch
from grds_ros.graph.readings import Reading
from grds_ros.msg import Estimate
from grds_ros.ros.process.session import ros_session
from grds_ros.ros.trials.sensor_topics import SensorTopics
from grds_ros.ros.trials.watcher import Watcher
from grds_ros.ros.wire import best_effort
from grds_ros.solver.solution import Solution

POLL = 0.02
FEED_PERIOD = 0.2
FEED_BURST = 200


def run_fleet(
    fleet: Fleet,
    monitor: ConvergenceMonitor,
    readings: Sequence[Reading] | None,
    show: Callable[[str], None],
    watch: Watch | None = None,
) -> Solution:
    """Feed the fleet `readings`, or else start its simulated sensors. `show` gets the progress."""
    specs = fleet_nodes(fleet, sensors=readings is None)
    rate = min(member.parameters["rate"] for member in fleet.members.values())

    def hear(estimate: Estimate) -> None:
        place = (estimate.epoch, estimate.round) if estimate.lockstep else None
        monitor.see(estimate.id, estimate.value, place)
        if watch:
            covariance = np.reshape(estimate.covariance, (fleet.space.dim, -1))
            watch(estimate.id, time.monotonic(), np.array(estimate.value), covariance)

    with run_nodes(specs, log_level="error") as processes, ros_session() as session:
        show(f"started {len(specs)} nodes in {len(processes.children)} processes")
        watcher = session.add(Watcher, fleet.name)
        for member in fleet.members.values():
            topic = resolve(member.namespace, "estimate")
            watcher.create_subscription(Estimate, topic, hear, best_effort(1))
        if readings:
            _feed(watcher, fleet, monitor, readings)
        started = time.monotonic()
        while True:
            session.spin(POLL)
            processes.check()
            seconds = time.monotonic() - started
            if solution := monitor.verdict(watcher.statuses, watcher.report, seconds, rate):
                return solution
            show(monitor.progress)


def _feed(
    watcher: Watcher, fleet: Fleet, monitor: ConvergenceMonitor, readings: Sequence[Reading]
) -> None:
    """Publish each node's readings over and over, until its status says that it has them all."""
    topics = SensorTopics(watcher, fleet)
    numbered = itertools.cycle(enumerate(readings, start=1))

    def lacking(name: str) -> bool:
        return name in watcher.statuses and not monitor.is_fed(watcher.statuses[name])

    def publish() -> None:
        sweep = itertools.islice(numbered, len(readings))
        due = (pair for pair in sweep if lacking(pair[1].source))
        for number, reading in itertools.islice(due, FEED_BURST):
            topics.publish(reading, Time(sec=number))

    watcher.create_timer(FEED_PERIOD, publish)
