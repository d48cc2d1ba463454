"""Play a recording through one agent a robot."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from grds_ros.core.se2 import SE2
from grds_ros.files.mrclam import Recording
from grds_ros.protocol.poses import sightings
from grds_ros.protocol.poses.settings import PoseSettings
from grds_ros.sim.devices import Devices
from grds_ros.sim.replay_score import Paths
from grds_ros.sim.replay_stream import (
    ODOMETRY_PERIOD,
    SETTINGS,
    START_SIGMA,
    Moved,
    Saw,
    start_pose,
)

TICK = 2 * ODOMETRY_PERIOD
"""The robots drive 4 cm in a tick."""


def replay(
    recording: Recording,
    events: Iterable[Moved | Saw],
    settings: PoseSettings = SETTINGS,
    on_tick: Callable[[float], None] = lambda time: None,
) -> Paths:
    """Return the estimate that each robot held after each tick, from the events until then."""
    fleet = _switch_on(recording, settings)
    rows: dict[int, list[list[float]]] = {robot: [] for robot in recording.robots}
    end = recording.end
    for now, due in by_tick(recording, events):
        for event in due:
            name = str(event.robot)
            if isinstance(event, Moved):
                fleet.sensing[name].add_odometry(event.pose, event.time)
            else:
                seen = sightings.range_bearing(event.value, event.variances)
                fleet.see(name, str(event.subject), seen, event.time)
        fleet.tick(now)
        for robot, path in rows.items():
            if now <= end and (held := fleet.base_pose(str(robot))):
                path.append([now, *held[0].tolist()])
        on_tick(now)
    return {robot: np.array(path).reshape(-1, 4) for robot, path in rows.items()}


def by_tick(
    recording: Recording, events: Iterable[Moved | Saw]
) -> Iterator[tuple[float, list[Moved | Saw]]]:
    """Yield the time of each tick, with the events since the one before."""
    start, ticks = recording.start, 0
    due: list[Moved | Saw] = []
    for event in events:
        while event.time > start + ticks * TICK:
            yield start + ticks * TICK, due
            ticks, due = ticks + 1, []
        due.append(event)
    yield start + ticks * TICK, due


def _switch_on(recording: Recording, settings: PoseSettings) -> Devices:
    fleet = Devices(SE2())
    for robot, log in recording.robots.items():
        sensing = fleet.start(str(robot), settings)
        sensing.set_initial_pose(sightings.pose(start_pose(log), sigma=START_SIGMA))
        for subject, position in recording.landmarks.items():
            sensing.set_landmark(str(subject), position=position)
    return fleet
