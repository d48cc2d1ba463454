"""The guards on what arrives from other nodes."""

import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np

from grds_ros.core.errors import InputError
from grds_ros.core.readings import MAX_VALUE, MIN_VARIANCE, Factor
from grds_ros.core.spaces import Array, Space
from grds_ros.protocol.messages import (
    MAX_EPOCH,
    MAX_ID_LENGTH,
    MAX_NEIGHBOURS,
    MAX_ROUND,
    Broadcast,
    Floats,
)

MAX_STATE = 1e3 * MAX_VALUE
MAX_MATRIX = 1e15 / MIN_VARIANCE
MAX_MOTION = 4096


class Refused(InputError):
    """A message that is dropped. `reason` comes from a small set, so that it can be counted."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Drops:
    """Counts dropped messages by reason, and keeps the latest detail of each."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._latest: dict[str, tuple[float, str]] = {}

    def note(self, error: InputError, sender: str, seconds: float) -> None:
        """Count one drop."""
        reason = error.reason if isinstance(error, Refused) else "invalid value"
        self.counts[reason] += 1
        self._latest[reason] = seconds, f"dropped a message from {sender}: {error}"

    def since(self, seconds: float) -> list[str]:
        """Describe the kinds of drop that happened at `seconds` or later."""
        return [text for at, text in self._latest.values() if at >= seconds]


class Round(NamedTuple):
    """A neighbour's estimate, and its reading of this node, in one round."""

    estimate: Array
    reading: Factor | None


class Heard(NamedTuple):
    """A broadcast that passed the guards, with the parts that concern this node as arrays."""

    message: Broadcast
    place: int | None
    """Where this node is among the sender's peers."""
    current: Round | None
    previous: Round | None
    covariance: Array | None

    def safe_round(self) -> Round | None:
        """Return the newest round that the sender has checked for divergence."""
        return self.previous or self.current


def check_id(name: str) -> None:
    """Raise unless `name` can be the id of a node."""
    if not 0 < len(name) <= MAX_ID_LENGTH:
        raise Refused("bad id", f"an id must have 1 to {MAX_ID_LENGTH} characters")
    if not name.isprintable() and any(unicodedata.category(c) == "Cs" or c == "\0" for c in name):
        raise Refused("bad id", f"the id {name!r} is not text")


def check_numbers(name: str, numbers: Floats, length: int, limit: float) -> None:
    """Raise unless there are `length` numbers, all finite and within `limit`."""
    if len(numbers) != length:
        raise Refused("wrong length", f"{name} has {len(numbers)} numbers, not {length}")
    if not sum(map(abs, numbers)) <= limit * length:
        raise Refused("absurd number", f"{name} holds NaN, infinity or an absurd number")


def to_state(space: Space, name: str, numbers: Floats, limit: float = MAX_STATE) -> Array:
    """Return `numbers` as a state."""
    check_numbers(name, numbers, space.size, limit)
    return space.normalize(np.array(numbers, dtype=float))


def to_matrices(name: str, numbers: Floats, count: int, dim: int) -> Array:
    """Return `numbers` as `count` symmetric positive semidefinite matrices."""
    check_numbers(name, numbers, count * dim * dim, MAX_MATRIX)
    blocks = np.array(numbers, dtype=float).reshape(count, dim, dim)
    slack = 1e-6 * np.abs(blocks).max(axis=(1, 2))
    asymmetry = np.abs(blocks - blocks.transpose(0, 2, 1)).max(axis=(1, 2))
    if ((asymmetry > slack) | (np.linalg.eigvalsh(blocks)[:, 0] < -slack)).any():
        raise Refused("bad matrix", f"{name} is not symmetric positive semidefinite")
    return blocks


def decode(message: Broadcast, space: Space, listener: str, last: Heard | None) -> Heard:
    """Check a broadcast, and pick out what concerns `listener`.

    Matrices seldom change, so those that equal the ones in `last` are not checked again.
    """
    _check_header(message, space)
    place = message.peers.index(listener) if listener in message.peers else None
    if not message.frame and not message.measured:
        return Heard(message, place, None, None, None)
    block = space.dim**2
    information = covariance = None
    if place is not None and place < message.measured:
        numbers = message.information[place * block : (place + 1) * block]
        if last and last.current and last.current.reading and last.place == place:
            information = last.current.reading.information
        if information is None or list(numbers) != information.ravel().tolist():
            information = to_matrices("the information", numbers, 1, space.dim)[0]
    if last and message.covariance == last.message.covariance:
        covariance = last.covariance
    if covariance is None:
        covariance = to_matrices("the covariance", message.covariance, 1, space.dim)[0]

    def round_of(estimate: Floats, values: Floats) -> Round:
        state = to_state(space, "the estimate", estimate)
        if place is None or information is None:
            return Round(state, None)
        value = values[place * space.size : (place + 1) * space.size]
        return Round(state, Factor(to_state(space, "the reading", value), information))

    previous = None
    if message.lockstep and message.round:
        previous = round_of(message.previous_estimate, message.previous_values)
    return Heard(message, place, round_of(message.estimate, message.values), previous, covariance)


def _check_header(message: Broadcast, space: Space) -> None:
    if message.space != space.name:
        raise Refused(
            "other dimension", f"its state is {message.space[:20]!r}, and ours {space.name!r}"
        )
    if message.epoch > MAX_EPOCH or message.round > MAX_ROUND:
        raise Refused("from the future", f"epoch {message.epoch}, round {message.round}")
    if not (0 <= message.scale < 1e100 and 0 <= message.frame_age < 1e12):
        raise Refused("absurd number", "the scale or the frame's age is NaN or absurd")
    if (
        not message.measured <= message.sensed <= len(message.peers) <= MAX_NEIGHBOURS
        or len(message.values) != message.measured * space.size
        or len(message.information) != message.measured * space.dim**2
        or len(message.motion) > MAX_MOTION
    ):
        raise Refused("wrong length", "its arrays do not fit its list of peers")
