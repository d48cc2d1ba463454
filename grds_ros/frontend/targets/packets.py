"""What a camera tells the fleet of one target: its new views, and its own pose.

A packet is `_HEAD`, the camera's and the target's ids in UTF-8, and then rows of `_ROW`. The
first row is the camera's own pose, if its frame is not NO_FRAME.
"""

import struct
from typing import NamedTuple

import numpy as np

from grds_ros.errors import Refused
from grds_ros.frontend.targets.track import Views
from grds_ros.geometry.checks import MAX_STATE
from grds_ros.geometry.spaces import Array
from grds_ros.graph.frames import NO_FRAME
from grds_ros.graph.ids import check_id

VERSION = 1
BATCH = 6
"""Views in a packet, so that it fits one datagram."""
_HEAD = struct.Struct("<BQQHH")
_ROW = np.dtype([("stamp", "<f8"), ("place", "<f8", 3), ("turn", "<f4", 4), ("root", "<f4", 21)])
_LOWER = np.tril_indices(6)
"""A covariance travels as its Cholesky factor, so rounding leaves it positive."""


class Packet(NamedTuple):
    """One message of the channel."""

    camera: str
    target: str
    reset: int
    """A number that is drawn anew when the camera is reset, and 0 until then."""
    frame: int
    """That of `place`, or NO_FRAME while the camera is unhealthy."""
    place: Views
    """The camera's own pose, as one row or none."""
    views: Views

    def encode(self) -> bytes:
        """Return the bytes."""
        stamps, poses, covariances = map(np.concatenate, zip(self.place, self.views, strict=True))
        rows = np.zeros(len(stamps), _ROW)
        rows["stamp"], rows["place"], rows["turn"] = stamps, poses[:, :3], poses[:, 3:]
        rows["root"] = np.linalg.cholesky(covariances)[:, _LOWER[0], _LOWER[1]]
        camera, target = self.camera.encode(), self.target.encode()
        head = _HEAD.pack(VERSION, self.reset, self.frame, len(camera), len(target))
        return head + camera + target + rows.tobytes()


def decode(data: bytes) -> Packet:
    """Check a packet, or raise InputError."""
    if data[:1] != bytes([VERSION]):
        raise Refused("other version", "it runs another release")
    try:
        _, reset, frame, first, second = _HEAD.unpack_from(data)
        body = data[_HEAD.size :]
        camera, target = body[:first].decode(), body[first : first + second].decode()
        rows = np.frombuffer(body, _ROW, offset=first + second)
    except (struct.error, ValueError):
        raise Refused("wrong length", "its views are damaged") from None
    check_id(camera)
    placed = int(frame != NO_FRAME)
    if not placed <= len(rows) <= BATCH + placed:
        raise Refused("wrong length", f"it has {len(rows)} views")
    if not all((np.abs(rows[name]) <= MAX_STATE).all() for name in _ROW.names or ()):
        raise Refused("absurd number", "a view is NaN or absurd")
    roots, turns = np.zeros((len(rows), 6, 6)), rows["turn"].astype(float)
    roots[:, _LOWER[0], _LOWER[1]] = rows["root"]
    norms = np.linalg.norm(turns, axis=1, keepdims=True)
    if (np.abs(norms - 1) > 1e-3).any():
        raise Refused("invalid value", "a view has no rotation")
    poses = np.hstack([rows["place"], turns / norms])
    views = Views(rows["stamp"].astype(float), poses, definite(roots @ roots.swapaxes(1, 2)))
    is_place = np.arange(len(rows)) < placed
    return Packet(camera, target, reset, frame, views.pick(is_place), views.pick(~is_place))


def definite(covariances: Array) -> Array:
    """Return covariances that are safe to factorise: no axis is surer than a micrometre."""
    floors = 1e-12 * (1 + np.einsum("...ii->...", covariances))
    return np.asarray(covariances + floors[..., None, None] * np.eye(6))
