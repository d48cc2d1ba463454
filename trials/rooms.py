"""Simulated rooms of cameras with a carried board, and a central solver for them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import Fleet, read_fleet
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.io.bags import Recorded
from grds_ros.sensors.base import numbers_of, seconds_of
from grds_ros.sim.carried import carried_paths, room_of, views
from grds_ros.sim.network import Faults
from grds_ros.sim.replay import Replay
from grds_ros.sim.world import START

Change = Callable[[list[Recorded]], Iterable[Recorded]]


class Calibrated(NamedTuple):
    """The arrays are of the cameras that are no anchors, in metres."""

    player: Replay
    errors: Array
    sigmas: Array


def hall(**simulation: Any) -> Fleet:
    """Return the fleet of `grds demo board`, with other keys under `simulation`."""
    fleet = read_fleet(share_folder("config") / "board.yaml")
    return replace(fleet, simulation={**fleet.simulation, **simulation})


def recording(fleet: Fleet) -> list[Recorded]:
    """Return the detections of a fleet's cameras."""
    scene = room_of(fleet)
    return list(views(scene, carried_paths(scene)))


def calibrate(fleet: Fleet, change: Change = iter, faults: Faults | None = None) -> Calibrated:
    """Play a room's recording, which `change` may spoil."""
    player = Replay(fleet, faults)
    for _ in player.play(change(recording(fleet))):
        pass
    held, axes = player.estimates(), fleet.space.axes  # type: ignore[attr-defined]
    free = [(held[n], m.truth) for n, m in fleet.members.items() if m.truth is not None]
    return Calibrated(
        player,
        np.array([math.dist(each.state[:axes], truth[:axes]) for each, truth in free]),
        np.array([math.sqrt(each.covariance[:axes, :axes].trace()) for each, _ in free]),
    )


def central_errors(fleet: Fleet) -> Array:
    """Return the errors of one least-squares fit of all cameras, and of a board's pose a frame.

    It is linearised at the truth, so it pays nothing for interpolating the board's motion.
    """
    scene, rate = room_of(fleet), fleet.simulation["rate"]
    ((_, path),) = carried_paths(scene).items()
    free = [name for name, member in fleet.members.items() if member.truth is not None]
    messages, size = (
        recording(fleet),
        len(free) + math.ceil(fleet.simulation["duration"] * rate) + 1,
    )
    jacobian, errors = sparse.lil_matrix((6 * len(messages), 6 * size)), []
    for k, (_, topic, _, message) in enumerate(messages):
        name, seconds = topic.split("/")[1], seconds_of(message.header.stamp) - START
        values = fleet.members[name].parameters
        sigmas = np.repeat([values["position_sigma"], values["angle_sigma"]], 3)
        seen = np.array(numbers_of(message.pose.position, message.pose.orientation))
        error, by_camera, by_board = SPACE.linearize(scene.devices[name].start, path(seconds), seen)
        blocks = {len(free) + round(seconds * rate): by_board}
        blocks |= {free.index(name): by_camera} if name in free else {}
        for at, block in blocks.items():
            jacobian[6 * k : 6 * k + 6, 6 * at : 6 * at + 6] = block / sigmas[:, None]
        errors.append(error / sigmas)
    rows = jacobian.tocsc()
    steps = spsolve(
        rows.T @ rows + 1e-6 * sparse.identity(6 * size), rows.T @ np.concatenate(errors)
    )
    return np.asarray(np.linalg.norm(steps.reshape(-1, 6)[: len(free), :3], axis=1))
