"""Targets that are carried through a room, and cameras that see them, each at its own instants."""

import heapq
import math
from collections.abc import Iterator, Mapping

import numpy as np

from grds_ros.config.fleet import Fleet
from grds_ros.errors import InputError
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.io.bags import Recorded
from grds_ros.sim.scene.detections import Detections
from grds_ros.sim.scene.layout import Scene, scene_of
from grds_ros.sim.world import Path, sighting

LEAST_SWING = 0.4
"""Metres by which a target moves to either side on each axis."""
TILT = 0.5
"""Radians by which it turns to either side about each axis."""
RATES_DIFFER = 0.05
"""The share by which a camera's frame rate may differ from the stated one."""
LATENCY = 0.04
"""Seconds from an image to its detection."""


def room_of(fleet: Fleet) -> Scene:
    """Return the scene of a fleet with targets, or raise InputError if it cannot be simulated."""
    if fleet.has_robots or not all(m.parameters["sighting_topics"] for m in fleet.members.values()):
        raise InputError(
            f"{fleet.path}: targets are simulated only for fixed cameras with sighting_topics"
        )
    return scene_of(fleet)


def carried_paths(scene: Scene) -> dict[str, Path]:
    """Return each target's path: a Lissajous figure through the box that the cameras look at."""
    simulation, sights = scene.fleet.simulation, []
    for device in scene.devices.values():
        ahead = np.eye(3)[device.view_axis] * min(simulation["range"] / 2, 3.0)
        sights.append(SPACE.transform(SPACE.compose(device.start, device.mount), ahead))
    low, high = np.min(sights, axis=0), np.max(sights, axis=0)
    swings = np.append((high - low) / 2 + LEAST_SWING, [TILT] * 3)
    rng = np.random.default_rng([simulation["seed"], 2])

    def path() -> Path:
        rates = rng.uniform(0.7, 1.3, 6) * simulation["speed"] / np.maximum(swings, 1.0)
        phases = rng.uniform(0, 2 * math.pi, 6)

        def pose(seconds: float) -> Array:
            wave = swings * np.sin(rates * seconds + phases)
            turned = SPACE.retract(SPACE.identity(), np.append(np.zeros(3), wave[3:]))
            return np.append((low + high) / 2 + wave[:3], turned[3:])

        return pose

    return {target: path() for target in scene.fleet.targets}


def views(scene: Scene, paths: Mapping[str, Path]) -> Iterator[Recorded]:
    """Yield all cameras' detections for the scene's `duration`, in order of time."""
    simulation, detections = scene.fleet.simulation, Detections(scene)
    rng = np.random.default_rng([simulation["seed"], 3])

    def shutter(camera: str) -> Iterator[tuple[float, str]]:
        period = 1 / (simulation["rate"] * (1 + RATES_DIFFER * rng.uniform(-1, 1)))
        times = np.arange(rng.uniform(0, period), simulation["duration"], period)
        return ((seconds, camera) for seconds in times.tolist())

    for seconds, camera in heapq.merge(*map(shutter, scene.devices)):
        targets = {name: path(seconds) for name, path in paths.items()}
        for drawn in detections.draw({}, targets, camera):
            yield from (m._replace(time=m.time + LATENCY) for m in sighting(drawn, seconds))
