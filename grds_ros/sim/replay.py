"""Play a recording through one agent a robot."""

from collections.abc import Callable, Iterable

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
    start, end, ticks = recording.start, recording.end, 0

    def tick() -> None:
        now = start + ticks * TICK
        fleet.tick(now)
        for robot, path in rows.items():
            if now <= end and (held := fleet.base_pose(str(robot))):
                path.append([now, *held[0].tolist()])
        on_tick(now)

    for event in events:
        while event.time > start + ticks * TICK:
            tick()
            ticks += 1
        name = str(event.robot)
        if isinstance(event, Moved):
            fleet.sensing[name].add_odometry(event.pose, event.time)
        else:
            seen = sightings.range_bearing(event.value, event.variances)
            fleet.see(name, str(event.subject), seen, event.time)
    tick()
    return {robot: np.array(path).reshape(-1, 4) for robot, path in rows.items()}


def _switch_on(recording: Recording, settings: PoseSettings) -> Devices:
    fleet = Devices(SE2())
    for robot, log in recording.robots.items():
        sensing = fleet.start(str(robot), settings)
        sensing.set_initial_pose(sightings.pose(start_pose(log), sigma=START_SIGMA))
        for subject, position in recording.landmarks.items():
            sensing.set_landmark(str(subject), position=position)
    return fleet
