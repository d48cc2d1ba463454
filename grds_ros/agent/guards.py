"""The guards on what arrives from other nodes."""

from collections import Counter
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from grds_ros.agent.messages import MAX_EPOCH, MAX_ROUND, Broadcast
from grds_ros.errors import InputError, Refused
from grds_ros.geometry.checks import Floats, check_numbers, to_state
from grds_ros.geometry.spaces import Array, Space
from grds_ros.graph.ids import MAX_NEIGHBOURS
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.noise import MIN_VARIANCE

MAX_MATRIX = 1e15 / MIN_VARIANCE
MAX_MOTION = 4096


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
    reading: Difference | None


class Heard(NamedTuple):
    """A broadcast that passed the guards, with the parts that concern this node as arrays."""

    message: Broadcast
    place: int | None
    """Where this node is among the sender's peers."""
    current: Round | None
    previous: Round | None
    covariance: Array | None
    arrays: dict[Hashable, Array]
    """Each of those arrays, by the numbers that it was made from."""

    def safe_round(self) -> Round | None:
        """Return the newest round that the sender has checked for divergence."""
        return self.previous or self.current


def to_matrices(name: str, numbers: Floats, count: int, dim: int) -> Array:
    """Return `numbers` as `count` symmetric positive semidefinite matrices."""
    check_numbers(name, numbers, count * dim * dim, MAX_MATRIX)
    blocks = np.array(numbers, dtype=float).reshape(count, dim, dim)
    slack = 1e-6 * np.abs(blocks).max(axis=(1, 2))
    asymmetry = np.abs(blocks - blocks.transpose(0, 2, 1)).max(axis=(1, 2))
    if ((asymmetry > slack) | (np.linalg.eigvalsh(blocks)[:, 0] < -slack)).any():
        raise Refused("bad matrix", f"{name} is not symmetric positive semidefinite")
    return blocks


def to_matrix(space: Space, name: str, numbers: Floats) -> Array:
    """Return `numbers` as one symmetric positive semidefinite matrix."""
    dim = space.dim
    check_numbers(name, numbers, dim * dim, MAX_MATRIX)
    rows = [list(numbers[k * dim : (k + 1) * dim]) for k in range(dim)]
    if all(
        row == list(numbers[k::dim]) and 2 * row[k] >= sum(map(abs, row))
        for k, row in enumerate(rows)
    ):
        return np.array(rows, dtype=float)  # Symmetric and diagonally dominant: the quick proof.
    return np.asarray(to_matrices(name, numbers, 1, dim)[0])


def decode(message: Broadcast, space: Space, listener: str, last: Heard | None) -> Heard:
    """Check a broadcast, and pick out what concerns `listener`.

    Most of it is as in the sender's `last`, whose arrays are then used again, unchecked.
    """
    _check_header(message, space)
    place = message.peers.index(listener) if listener in message.peers else None
    if not message.frame and not message.measured:
        return Heard(message, place, None, None, None, {})
    known = last.arrays if last else {}
    arrays: dict[Hashable, Array] = {}

    def parse(kind: Callable[[Space, str, Floats], Array], name: str, numbers: Floats) -> Array:
        key = kind, *numbers
        array = arrays[key] = known[key] if key in known else kind(space, name, numbers)
        return array

    def round_of(estimate: Floats, values: Floats) -> Round:
        state = parse(to_state, "the estimate", estimate)
        if place is None or place >= message.measured:
            return Round(state, None)
        size, block = space.size, space.dim**2
        value = parse(to_state, "the reading", values[place * size : (place + 1) * size])
        numbers = message.information[place * block : (place + 1) * block]
        return Round(state, Difference(value, parse(to_matrix, "the information", numbers)))

    current, previous = round_of(message.estimate, message.values), None
    if message.lockstep and message.round and not message.correction:
        previous = round_of(message.previous_estimate, message.previous_values)
    covariance = parse(to_matrix, "the covariance", message.covariance)
    return Heard(message, place, current, previous, covariance, arrays)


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
        or len(message.estimate) + len(message.previous_estimate) > 2 * space.size
        or len(message.covariance) > space.dim**2
    ):
        raise Refused("wrong length", "its arrays do not fit its list of peers")
